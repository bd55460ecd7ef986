"""A solver process: one request as a line of JSON in, one reply out."""

import json
import os
import sys
import traceback

from prefect_dikeopt.tasks.lifeline import end_with_parent


def main() -> None:
    end_with_parent()
    # Native code may print, so the replies get standard output to themselves.
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)

    from pydantic import TypeAdapter

    from dikeopt_core.errors import InputError
    from dikeopt_core.solving.warm_up import compile_kernels
    from prefect_dikeopt.tasks.processes.requests import Request, carry_out

    compile_kernels(announce=False)
    requests = TypeAdapter(Request)
    print(json.dumps({"ready": True}), file=replies)
    for line in sys.stdin.buffer:
        reply: dict[str, object]
        try:
            reply = {"artifact": vars(carry_out(requests.validate_json(line)))}
        except InputError as error:
            reply = {"input_error": str(error)}
        except OSError as error:
            reply = {"os_error": [error.errno, error.strerror, error.filename]}
        except Exception as error:
            traceback.print_exc()
            reply = {"failure": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies)


if __name__ == "__main__":
    main()
