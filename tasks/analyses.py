"""The tasks of the side flows: evaluating a plan, the paper's comparisons, and sweeps."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from prefect import task

from dikeopt_core.analysis.comparisons import comparison_table, fit_table
from dikeopt_core.analysis.evaluation import evaluation_tables
from dikeopt_core.analysis.outcomes import Solved, only
from dikeopt_core.analysis.sweep import Axes, sweep_outcomes, sweep_table, variants_of
from dikeopt_core.analysis.user_plans import read_plans
from dikeopt_core.database.files import read_bytes
from dikeopt_core.settings.fields import Settings
from dikeopt_core.store.artifacts import Artifact
from dikeopt_core.store.drafts import Draft
from dikeopt_core.study.loading import load_settings
from dikeopt_core.study.study import Study
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.snapshot import Order, Snapshot, sources_of
from prefect_dikeopt.tasks.solutions import Solutions
from prefect_dikeopt.tasks.standards import Tables, solve_selected, write_tables
from prefect_dikeopt.tasks.validate import checked_findings


def _with_input(
    draft: Draft, snapshot: Snapshot, role: str, paths: Sequence[Path], name: str, content: bytes
) -> Snapshot:
    """The snapshot with one more file, which comes last."""
    sources = sources_of(role, [path.resolve() for path in paths])
    made_from = [source.sha256 for source in sources or snapshot.origin.sources]
    new = [source for source in sources if source not in snapshot.origin.sources]
    origin = snapshot.origin.model_copy(update={"sources": snapshot.origin.sources + new})
    return Snapshot(
        origin, (*snapshot.files, draft.write(f"inputs/{name}", content, "snapshot", made_from))
    )


@task(name="snapshot-plan", **RETRYABLE)
def snapshot_plan(draft: Draft, snapshot: Snapshot, plan: Path) -> Snapshot:
    """Keeps a copy of the user's plan, and selects the parts that it names."""
    named = [part.id for part in read_plans(plan, snapshot.study).by_part]
    snapshot = _with_input(draft, snapshot, "plan", [plan], f"plan{plan.suffix}", read_bytes(plan))
    return replace(snapshot, origin=snapshot.origin.model_copy(update={"selected_parts": named}))


@task(name="evaluate", **RETRYABLE)
def evaluate(draft: Draft, snapshot: Snapshot, solutions: Solutions) -> Tables:
    outcomes = solve_selected(snapshot, solutions.load)
    optima = only(Solved, outcomes)
    plans = read_plans(Path(snapshot.files[-1].path), snapshot.study).by_part
    frames = evaluation_tables(plans, optima, snapshot.study.settings)
    return write_tables(draft, snapshot, solutions, frames, outcomes)


@task(name="compare-homogeneous", **RETRYABLE)
def compare(draft: Draft, snapshot: Snapshot, solutions: Solutions) -> Tables:
    outcomes = solve_selected(snapshot, solutions.load)
    frame = comparison_table(only(Solved, outcomes), solutions.load)
    return write_tables(draft, snapshot, solutions, {"comparison": frame}, outcomes)


@task(name="fit-costs", **RETRYABLE)
def fit_costs(draft: Draft, snapshot: Snapshot) -> Tables:
    frame = fit_table(snapshot.study, snapshot.origin.selected_parts)
    return write_tables(draft, snapshot, Solutions(), {"fit": frame}, [])


@task(name="snapshot-variants", **RETRYABLE)
def snapshot_variants(
    draft: Draft, snapshot: Snapshot, order: Order, files: Sequence[Path], grid: Axes
) -> Snapshot:
    """Keeps the resolved settings of every variant."""
    distinct_names = len({file.name for file in files}) == len(files)
    bases = {f.name if distinct_names else str(f): load_settings(f, order.changes) for f in files}
    variants = variants_of(
        snapshot.study.database, bases or {"study": snapshot.study.settings}, grid
    )
    resolved = {label: study.settings.model_dump() for label, study in variants.items()}
    return _with_input(
        draft, snapshot, "settings", files, "variants.json", json.dumps(resolved, indent=1).encode()
    )


def variants_in(snapshot: Snapshot) -> dict[str, Study]:
    resolved = json.loads(snapshot.files[-1].read_bytes())
    return {
        label: Study(snapshot.study.database, Settings(**raw)) for label, raw in resolved.items()
    }


@task(name="validate", **RETRYABLE)
def validate_variants(draft: Draft, snapshot: Snapshot) -> Artifact:
    return checked_findings(draft, snapshot, list(variants_in(snapshot).values()))


@task(name="tabulate-sweep", **RETRYABLE)
def tabulate_sweep(draft: Draft, snapshot: Snapshot, solutions: Solutions) -> Tables:
    origin, variants = snapshot.origin, variants_in(snapshot)
    cases = sweep_outcomes(variants, origin.selected_parts, origin.skip_invalid, solutions.load)
    frames = {"sweep": sweep_table(variants, cases)}
    outcomes = [outcome for _, outcome in cases]
    return write_tables(draft, snapshot, solutions, frames, outcomes)
