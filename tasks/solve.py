"""The tasks of solving. Each reuses a stored result, or has a solver process compute it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any

from prefect import task
from pydantic import TypeAdapter

from dikeopt_core.store.artifacts import Artifact
from prefect_dikeopt.tasks.policy import RETRIES, RETRYABLE
from prefect_dikeopt.tasks.processes.pool import SolverFailure, SolverPool
from prefect_dikeopt.tasks.processes.requests import Request

_BATCHES = TypeAdapter(list[Request])
# A Dask worker has no run of its own, so it keeps one pool for as long as it lives.
_WORKER_POOL = SolverPool()
_run_pool: ContextVar[SolverPool | None] = ContextVar("pool", default=None)


@contextmanager
def solver_processes() -> Iterator[None]:
    """Tasks submitted inside share solver processes, which are ended on the way out."""
    with closing(SolverPool()) as pool:
        token = _run_pool.set(pool)
        try:
            yield
        finally:
            _run_pool.reset(token)


def reuse_or_compute(request: Request) -> Artifact:
    stored = request.results.recall(request.key, request.stage, request.inputs)
    return stored or (_run_pool.get() or _WORKER_POOL).run(request)


def _stage_task(name: str, description: str) -> Any:
    run_name = f"{name} {{request.label}}"
    options = {"name": name, "description": description, "task_run_name": run_name, **RETRYABLE}
    return task(**options)(reuse_or_compute)


STAGE_TASKS = {
    "discretize": _stage_task("discretize", "Choose the time grid and the promising partitions."),
    "bound": _stage_task("bound", "Prove a lower bound, and refine the plans that it suggests."),
    "partition": _stage_task("solve-partition", "Solve the paper's model for one partition."),
    "refine": _stage_task("refine", "Refine the best plans, and keep the cheapest."),
}


def as_json(requests: list[Request]) -> bytes:
    """A batch as one value, which Prefect and Dask pass on without looking inside."""
    return _BATCHES.dump_json(requests)


def _attempt(request: Request, retries: int) -> Artifact | str:
    try:
        return reuse_or_compute(request)
    except SolverFailure as failure:
        return _attempt(request, retries - 1) if retries else str(failure)


@task(name="solve-batch", task_run_name="{label}", **RETRYABLE)
def solve_batch(label: str, requests: bytes) -> list[Artifact | str]:
    """Many requests in one task. Text in place of a result says why that one failed."""
    return [_attempt(request, RETRIES) for request in _BATCHES.validate_json(requests)]
