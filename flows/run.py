"""The main flow: from a database and settings to a published run."""

from pathlib import Path
from typing import Any

from prefect import flow

from dikeopt_core.analysis.kinds.run import Run
from dikeopt_core.solving.options import Method
from dikeopt_core.study.part import part_names
from prefect_dikeopt.flows.stages import Parts, carry_out
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.order import Order, Release, with_method
from prefect_dikeopt.tasks.publish import Published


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
    hold: bool = False,
    max_move: float | None = None,
    archive: str | None = None,
    signing_key: str | Path | None = None,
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
        hold: Hold the run for approval if its input lost files, tables, parts or segments.
        max_move: Hold it also if a standard moved by more than this factor.
        archive: Copy published folders to this fsspec URL; by default `DIKEOPT_ARCHIVE`.
        signing_key: An Ed25519 key's file, or `secret:NAME`; by default `DIKEOPT_SIGNING_KEY`.
    """
    order = Order(
        database,
        settings,
        with_method(changes, method),
        part_names(parts),
        skip_invalid,
        started_by,
        Release(hold, max_move, archive, str(signing_key or "")),
    )
    return carry_out(Run, order, store, workers, dask_address)
