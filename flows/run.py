"""The main flow: from a database and settings to a published run."""

from pathlib import Path
from typing import Any

from prefect import flow

from dikeopt_core.solving.options import Method
from dikeopt_core.store.drafts import open_draft
from prefect_dikeopt.flows.solving import staged_solver
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.announce import announce, announcing_invalid_input
from prefect_dikeopt.tasks.publish import Published, publish
from prefect_dikeopt.tasks.reporting import write_report
from prefect_dikeopt.tasks.snapshot import Order, take_snapshot, with_method
from prefect_dikeopt.tasks.standards import compute_standards, solve_selected
from prefect_dikeopt.tasks.validate import validate_snapshot


@flow(name="dikeopt-run", persist_result=False)
def run_flow(
    database: Path | None = None,
    settings: Path | None = None,
    *,
    parts: list[str] | None = None,
    method: Method | None = None,
    changes: dict[str, Any] | None = None,
    skip_invalid: bool = False,
    store: Path = DEFAULT_STORE,
    workers: int | None = None,
    dask_address: str | None = None,
    started_by: str | None = None,
) -> Published:
    """Validate, solve and publish. Without a database, the made-up example is used.

    Raises InputError before any solve, or IncompleteRun after publishing if a part failed.
    """
    order = Order(
        database, settings, with_method(changes, method), parts or [], skip_invalid, started_by
    )
    with open_draft(store, "run") as draft:
        with announcing_invalid_input(store):
            snapshot = take_snapshot(draft, order)
            findings = validate_snapshot(draft, snapshot)
        with staged_solver(draft, snapshot, workers, dask_address) as solver:
            solve_selected(snapshot, solver)
        tables = compute_standards(draft, snapshot, solver.solutions)
        report = write_report(draft, snapshot, tables, findings)
        published = publish(draft, snapshot, tables, [findings, *report])
    announce(published)
    return published.or_raise()
