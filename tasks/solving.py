"""The solving stage: for each part, in parallel, bound → discretize → partition solves → refine."""

from typing import Any

from dikeopt_core.analysis.solver import Solver
from dikeopt_core.solving.warm_up import COMPILING, is_compiled
from dikeopt_core.solving.work import Agenda
from dikeopt_core.store.drafts import Draft
from dikeopt_core.store.manifest import PartLineage
from prefect_dikeopt.tasks.dispatch import dispatcher
from prefect_dikeopt.tasks.ledger import Ledger
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot
from prefect_dikeopt.tasks.validate import Validated


class Solutions:
    """Not a dataclass, which Prefect would search through whenever it is passed to a task."""

    def __init__(self, results: list[Any], solver: Solver, lineage: list[PartLineage]) -> None:
        self.results, self.solver, self.lineage = results, solver, lineage


def solve_all(
    draft: Draft,
    snapshot: Snapshot,
    validated: Validated,
    workers: int | None,
    dask_address: str | None,
) -> Solutions:
    analysis, solver = validated.analysis, validated.analysis.solver()
    agenda = Agenda(analysis.work(validated.validation, solver))
    ledger = Ledger(draft.results, solver.options.hard_limit_seconds)
    if agenda:
        if not is_compiled():
            progress().note(COMPILING)
        with dispatcher(workers, dask_address) as dispatch:
            dispatch.carry_out(agenda, ledger)
    solved = solver.solved_parts
    lineage = [
        ledger.lineage(part, jobs, snapshot.origin)
        for part, jobs in agenda.jobs_by_part.items()
        if part in solved
    ]
    return Solutions(agenda.result, solver, lineage)
