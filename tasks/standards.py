"""The standards stage: from solutions to the run's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from prefect import task

from dikeopt_core.analysis.outcomes import Outcome, Solved, Solver, only, solve_parts
from dikeopt_core.analysis.tables import result_tables
from dikeopt_core.store.artifacts import Artifact, checksums
from dikeopt_core.store.certificates import certificate_table
from dikeopt_core.store.drafts import Draft
from dikeopt_core.store.manifest import Origin, PartLineage, Step
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot
from prefect_dikeopt.tasks.solutions import Solutions
from prefect_dikeopt.tasks.validate import selected_parts


@dataclass(frozen=True)
class Tables:
    """`failed` gives the reason for each part whose solve failed."""

    files: dict[str, Artifact]
    lineage: list[PartLineage] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def _lineage(part: str, chain: Sequence[Artifact], origin: Origin) -> PartLineage:
    def earlier(artifact: Artifact) -> str | None:
        return None if artifact.run_id == origin.run_id else artifact.run_id

    # The first step, the model, is built from the snapshot's tables in every run.
    steps = [
        Step(
            sha256=artifact.sha256,
            stage=artifact.stage,
            made_from=list(artifact.made_from or [origin.database_sha256]),
            reused_from=earlier(artifact),
        )
        for artifact in dict.fromkeys(chain)
    ]
    solved_now = any(not step.reused_from for step in steps if step.stage == "refine")
    return PartLineage(
        part=part, reused_from=None if solved_now else earlier(chain[-1]), steps=steps
    )


def write_tables(
    draft: Draft,
    snapshot: Snapshot,
    solutions: Solutions,
    frames: Mapping[str, pd.DataFrame],
    outcomes: Sequence[Outcome],
) -> Tables:
    chains: dict[str, list[Artifact]] = {}
    failed = {}
    for outcome in outcomes:
        if isinstance(outcome, Solved):
            for problem in outcome.problems:
                chains.setdefault(outcome.part.id, []).extend(
                    only(Artifact, solutions.chain_of(problem))
                )
        elif outcome.status == "failed":
            failed[outcome.id] = outcome.reason
    made_from = checksums([*snapshot.files, *solutions.finals])
    return Tables(
        {name: draft.write_table(name, f, "standards", made_from) for name, f in frames.items()},
        [_lineage(part, chain, snapshot.origin) for part, chain in chains.items()],
        failed,
    )


def solve_selected(snapshot: Snapshot, solver: Solver) -> list[Outcome]:
    settings = snapshot.study.settings
    return solve_parts([(part, settings) for part in selected_parts(snapshot)], solver)


@task(name="safety-standards", **RETRYABLE)
def compute_standards(draft: Draft, snapshot: Snapshot, solutions: Solutions) -> Tables:
    progress().begin("Safety standards")
    outcomes = solve_selected(snapshot, solutions.load)
    frames = result_tables(outcomes, snapshot.study.settings)
    certificates = {s.part.id: s.solution.bound.certificate for s in only(Solved, outcomes)}
    frames["certificates"] = certificate_table(certificates)
    return write_tables(draft, snapshot, solutions, frames, outcomes)
