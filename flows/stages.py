"""What every flow does: open a draft, prepare it, and hand it over."""

from pathlib import Path
from typing import Any

from dikeopt_core.analysis.description import Analysis
from dikeopt_core.store.drafts import open_draft
from prefect_dikeopt.tasks.announce import name_flow_run
from prefect_dikeopt.tasks.order import Order
from prefect_dikeopt.tasks.publish import Published
from prefect_dikeopt.tasks.sequence import hand_over, prepare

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
    """`arguments` are the analysis's own."""
    with open_draft(store, analysis.kind()) as draft:
        name_flow_run(draft.run_id)
        prepared = prepare(draft, analysis, order, workers, dask_address, arguments)
        return hand_over(prepared).or_raise()
