"""Handing requests to solver processes, with a hard time limit.

These are plain subprocesses rather than a multiprocessing pool: they start inside Dask's daemon
workers, and do not import the user's main module, which would bring Prefect along.
"""

import json
import logging
import subprocess
import threading
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import Artifact
from prefect_dikeopt.tasks.lifeline import kill, start_child
from prefect_dikeopt.tasks.processes.requests import Request

# HiGHS hangs with several solves in one process, so each has one process and one thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_SECONDS = 900  # includes compiling
_REQUESTS, _ARTIFACTS = TypeAdapter(Request), TypeAdapter(Artifact)
_log = logging.getLogger("prefect_dikeopt")


class SolverFailure(Exception):
    """The process died, hung or failed. Another try may well succeed."""


class PoolClosed(Exception):
    """The run is being stopped."""


class _Worker:
    def __init__(self) -> None:
        self.process = start_child(
            "prefect_dikeopt.tasks.processes.worker",
            env=_ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if _log.isEnabledFor(logging.INFO) else subprocess.DEVNULL,
        )
        self._ready = False

    def _reply(self, seconds: float) -> Any:
        overdue = threading.Event()

        def stop() -> None:
            overdue.set()
            kill(self.process)

        timer = threading.Timer(seconds, stop)
        timer.daemon = True
        timer.start()
        line = self.process.stdout.readline()
        timer.cancel()
        if line.endswith(b"\n"):
            return json.loads(line)
        if overdue.is_set():
            raise SolverFailure(f"The solver was stopped at its hard limit of {seconds:g} s.")
        raise SolverFailure(f"The solver process died with exit status {self.process.wait()}.")

    def wait_until_ready(self) -> None:
        self._ready = self._ready or self._reply(_START_SECONDS)["ready"]

    def ask(self, request: Request) -> Any:
        self.wait_until_ready()
        with suppress(OSError, ValueError):  # a dead process shows in the reply
            self.process.stdin.write(_REQUESTS.dump_json(request) + b"\n")
            self.process.stdin.flush()
        return self._reply(request.options.hard_limit_seconds)

    def close_pipes(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()


class SolverPool:
    """Starts a process whenever none is idle, so there are as many as there are callers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise PoolClosed
            self._idle = [worker for worker in self._idle if worker.process.poll() is None]
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
            return worker

    def run(self, request: Request) -> Artifact:
        worker = self._take()
        try:
            reply = worker.ask(request)
        except BaseException:
            kill(worker.process)
            worker.close_pipes()
            if self._closed:
                raise PoolClosed from None
            raise
        finally:
            with self._lock:
                self._busy.discard(worker)
                self._idle.append(worker)
        if "input_error" in reply:
            raise InputError(reply["input_error"])
        if "os_error" in reply:
            raise OSError(*reply["os_error"])
        if "failure" in reply:
            raise SolverFailure(f"The solver failed with {reply['failure']}")
        return _ARTIFACTS.validate_python(reply["artifact"])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in (*self._idle, *self._busy):
                kill(worker.process)
            for worker in self._idle:
                worker.close_pipes()
