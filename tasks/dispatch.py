"""Doing an agenda's jobs as tasks: on this machine's cores, or on a Dask cluster."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from prefect.context import FlowRunContext
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from dikeopt_core.errors import InputError
from dikeopt_core.solving.work import Agenda, Job, JobFailed
from dikeopt_core.store.artifacts import Artifact
from prefect_dikeopt.tasks.ledger import Ledger
from prefect_dikeopt.tasks.processes.requests import Request
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.solve import packed, solve_batch, solver_processes, stage_task

# A task costs tens of milliseconds on threads and about 400 on Dask, so one task takes one in so
# many of the jobs that are waiting, for each slot.
_THREAD_TASKS_PER_SLOT, _DASK_TASKS_PER_SLOT = 50, 2
_Batch = dict[Job[Any], Request]


class Dispatcher:
    """Keeps `slots` tasks going. A part moves on as soon as its own jobs are done."""

    def __init__(self, runner: Any, slots: int, remote: bool) -> None:
        self._runner, self._slots, self._remote = runner, slots, remote

    def _next_batch(self, agenda: Agenda[Any], ledger: Ledger) -> _Batch:
        """Jobs whose results are in the store are finished on the spot."""
        per_slot = _DASK_TASKS_PER_SLOT if self._remote else _THREAD_TASKS_PER_SLOT
        size, batch = math.ceil(len(agenda) / (per_slot * self._slots)), _Batch()
        while agenda and len(batch) < size:
            job = agenda.take()
            request = ledger.request(job, agenda.labels[job])
            if stored := request.recall():
                agenda.finish(job, ledger.result(job, stored))
            else:
                batch[job] = request
        return batch

    def _submit(self, batch: _Batch) -> Any:
        first, *others = batch.values()
        if not (others or self._remote):
            return self._runner.submit(stage_task(first.stage), {"request": quote(first)})
        label = f"{first.stage} {first.label}" + (f" and {len(others)} more" if others else "")
        parameters = {"label": label, "requests": packed([first, *others])}
        return self._runner.submit(solve_batch, parameters)

    def carry_out(self, agenda: Agenda[Any], ledger: Ledger) -> None:
        ended: SimpleQueue[tuple[Any, _Batch]] = SimpleQueue()
        running = 0
        progress().begin("Solving", agenda.parts)
        while agenda or running:
            progress().reach(agenda.parts_done)
            if agenda and running < self._slots:
                if batch := self._next_batch(agenda, ledger):
                    future, running = self._submit(batch), running + 1
                    future.add_done_callback(lambda _, own=(future, batch): ended.put(own))
                continue
            (future, batch), running = ended.get(), running - 1
            for job, outcome in zip(batch, _outcomes(future, len(batch)), strict=True):
                failed = isinstance(outcome, str)
                agenda.finish(job, JobFailed(outcome) if failed else ledger.result(job, outcome))
        progress().reach(agenda.parts_done)


def _outcomes(future: Any, count: int) -> list[Any]:
    """For each job its artifact, or as text why it failed."""
    try:
        result: Artifact | list[Artifact | str] = future.result()
    except JobFailed as failure:
        return [str(failure)] * count
    return result if isinstance(result, list) else [result]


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
    return Dispatcher(runner, max(threads, 1), remote=True)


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
        slots = workers or available_cores()
        threads: Any = ThreadPoolTaskRunner(max_workers=slots)
        # The processes end first, so that the threads need not wait for them after Ctrl-C.
        with threads, solver_processes():
            yield Dispatcher(threads, slots, remote=False)
