"""Running one stage's requests in parallel: on this machine's cores, or on a Dask cluster."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from prefect.context import FlowRunContext
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import Artifact
from prefect_dikeopt.tasks.processes.pool import SolverFailure
from prefect_dikeopt.tasks.processes.requests import Request
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.solve import STAGE_TASKS, as_json, solve_batch, solver_processes

# A task costs tens of milliseconds on threads and about 400 on Dask.
_MOST_THREAD_TASKS = 400
_DASK_TASKS_PER_WORKER = 3


class Dispatcher:
    def __init__(self, runner: Any, most_tasks: int, always_batch: bool) -> None:
        self._runner, self._most_tasks, self._always_batch = runner, most_tasks, always_batch

    def _submit(self, requests: list[Request], batch: bool) -> Any:
        first = requests[0]
        if not batch:
            return self._runner.submit(STAGE_TASKS[first.stage], {"request": quote(first)})
        label = f"{first.stage} {first.label} and {len(requests) - 1} more"
        return self._runner.submit(solve_batch, {"label": label, "requests": as_json(requests)})

    def each(self, title: str, requests: Sequence[Request]) -> list[Artifact | str]:
        """Results in the order of the requests. Text in place of one says why it failed."""
        if not requests:
            return []
        progress().begin(title, len(requests))
        count = min(len(requests), self._most_tasks)
        batch = self._always_batch or count < len(requests)
        futures = {self._submit(list(requests[at::count]), batch): at for at in range(count)}
        results: list[Artifact | str] = [""] * len(requests)
        for future in as_completed(list(futures)):
            try:
                done = future.result() if batch else [future.result()]
            except SolverFailure as failure:
                done = [str(failure)]
            results[futures[future] :: count] = done
            progress().advance(len(done))
        return results


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dask_runner(address: str) -> Any:
    try:
        from distributed import Client
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError("A Dask cluster needs the dask extra: install '.[dask]'.") from None
    try:
        Client(address, timeout=10, set_as_default=False).close()
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Check the address.") from None
    return DaskTaskRunner(address=address)


def _cluster_dispatcher(runner: Any) -> Dispatcher:
    threads = sum(runner.client.nthreads().values()) if hasattr(runner, "client") else 1
    return Dispatcher(runner, math.ceil(_DASK_TASKS_PER_WORKER * max(threads, 1)), True)


@contextmanager
def dispatcher(workers: int | None, dask_address: str | None) -> Iterator[Dispatcher]:
    """A flow that was given another task runner through `with_options` uses that one."""
    context = FlowRunContext.get()
    if dask_address:
        with _dask_runner(dask_address) as runner:
            yield _cluster_dispatcher(runner)
    elif context and not isinstance(context.task_runner, ThreadPoolTaskRunner):
        yield _cluster_dispatcher(context.task_runner)
    else:
        threads: Any = ThreadPoolTaskRunner(max_workers=workers or available_cores())
        # The processes end first, so that the threads need not wait for them after Ctrl-C.
        with threads, solver_processes():
            yield Dispatcher(threads, _MOST_THREAD_TASKS, False)
