"""The main flow: from a database and settings to a published run."""

from pathlib import Path
from typing import Any

from prefect import flow

from dikeopt_core.analysis.kinds.run import Run
from dikeopt_core.solving.options import Method
from dikeopt_core.study.part import part_names
from prefect_dikeopt.flows.stages import Parts, carry_out
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.publish import Published
from prefect_dikeopt.tasks.snapshot import Order, with_method


@flow(name="dikeopt-run", persist_result=False)
def run_flow(
    database: Path | None = None,
    settings: Path | None = None,
    *,
    parts: Parts = None,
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

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        parts: `RING:PART` or `RING`, one or several; by default all.
        method: `auto`, `direct` or `published`, in place of the method in the settings.
        changes: Settings to change, such as `{"climate": 9}`.
        skip_invalid: Skip parts with errors and go on.
        store: The folder for stored results and published folders.
        workers: The number of solver processes; by default one for each core.
        dask_address: Solve on the Dask cluster with this scheduler.
        started_by: What to record as the starter, in place of what Prefect knows.
    """
    order = Order(
        database,
        settings,
        with_method(changes, method),
        part_names(parts),
        skip_invalid,
        started_by,
    )
    return carry_out(Run, order, store, workers, dask_address)
