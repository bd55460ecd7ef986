"""The stages that every analysis goes through, in their order."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from dikeopt_core.analysis.description import Analysis
from dikeopt_core.analysis.kinds.run import Run
from dikeopt_core.store.drafts import open_draft
from prefect_dikeopt.tasks.announce import announce, announcing_invalid_input
from prefect_dikeopt.tasks.publish import Published, publish
from prefect_dikeopt.tasks.reporting import write_report
from prefect_dikeopt.tasks.snapshot import Order, take_snapshot
from prefect_dikeopt.tasks.solving import solve_all
from prefect_dikeopt.tasks.tabulate import tabulate
from prefect_dikeopt.tasks.validate import validate_snapshot

# RING:PART or RING, one or several.
Parts = list[str | int] | str | int | None


def carry_out(
    analysis: type[Analysis],
    order: Order,
    store: Path,
    workers: int | None = None,
    dask_address: str | None = None,
    **arguments: Any,
) -> Published:
    """`arguments` are the analysis's own. Only runs are announced."""
    with open_draft(store, analysis.kind()) as draft:
        with announcing_invalid_input(store) if analysis is Run else nullcontext():
            snapshot = take_snapshot(draft, order, analysis, arguments)
            validated = validate_snapshot(draft, snapshot)
        solved = solve_all(draft, snapshot, validated, workers, dask_address)
        tables = tabulate(draft, snapshot, validated, solved)
        report = write_report(draft, snapshot, validated, tables)
        published = publish(draft, snapshot, tables, report)
    if analysis is Run:
        announce(published)
    return published.or_raise()
