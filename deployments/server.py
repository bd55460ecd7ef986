"""Having a Prefect server to talk to: the one that is configured, or else a local one."""

import logging
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from dikeopt_core.errors import InputError
from prefect_dikeopt.tasks.lifeline import kill, start_child

_START_SECONDS = 180


class ServerUnavailable(Exception):
    pass


def configured_url() -> str | None:
    if url := os.environ.get("PREFECT_API_URL"):
        return url
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _answers() -> bool:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        return client.api_healthcheck() is None


@contextmanager
def _local_server(port: int | None, meanwhile: Callable[[], object]) -> Iterator[str]:
    from prefect.settings import PREFECT_API_URL, PREFECT_LOGGING_TO_API_ENABLED, temporary_settings

    # Otherwise an office proxy would be asked for the loopback address.
    for name in ("NO_PROXY", "no_proxy"):
        exempt = os.environ.get(name) or os.environ.get(name.swapcase())
        os.environ[name] = ",".join(filter(None, [exempt, "127.0.0.1"]))
    verbose = logging.getLogger("prefect_dikeopt").isEnabledFor(logging.INFO)
    with ExitStack() as stack:
        arguments = [str(port or 0)]
        if port is None:
            folder = tempfile.TemporaryDirectory(prefix="dikeopt-", ignore_cleanup_errors=True)
            arguments.append(stack.enter_context(folder))
        streams = {"stdout": subprocess.PIPE, "stderr": None if verbose else subprocess.DEVNULL}
        server = start_child(
            "prefect_dikeopt.deployments.server_process", *arguments, env={}, **streams
        )
        stack.callback(kill, server)
        meanwhile()
        url = server.stdout.readline().decode().strip()
        if not url and port:
            raise InputError(
                f"Port {port} is in use. Choose another with --port, or set PREFECT_API_URL."
            )
        stack.enter_context(
            temporary_settings(
                {PREFECT_API_URL: url, PREFECT_LOGGING_TO_API_ENABLED: port is not None}
            )
        )
        deadline = time.monotonic() + _START_SECONDS
        while server.poll() is not None or not _answers():
            if server.poll() is not None or time.monotonic() > deadline:
                raise ServerUnavailable(
                    "The local Prefect server did not start. --verbose shows why."
                )
            time.sleep(0.1)
        stack.callback(_flush_events)
        yield url


def _flush_events() -> None:
    """While the server is still there; otherwise Prefect keeps trying at exit."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=10)


@contextmanager
def prefect_server(
    port: int | None = None, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Yields the API's URL. Without a `port`, a local server is temporary and has no UI.

    `meanwhile` is called while the server starts.
    """
    url = configured_url()
    if url is None:
        with _local_server(port, meanwhile) as url:
            yield url
    elif _answers():
        yield url
    else:
        raise ServerUnavailable(
            f"No Prefect server answers at {url}. Start it, or unset PREFECT_API_URL."
        )
