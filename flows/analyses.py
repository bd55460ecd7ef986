"""Flows that answer side questions. They share the store, and publish beside the runs."""

from pathlib import Path
from typing import Any

from prefect import flow

from dikeopt_core.analysis.kinds.comparison import Comparison
from dikeopt_core.analysis.kinds.evaluation import Evaluation
from dikeopt_core.analysis.kinds.fit import Fit
from dikeopt_core.analysis.kinds.sweep import Sweep
from dikeopt_core.analysis.kinds.uncertainty import Uncertainty
from dikeopt_core.solving.options import Method
from dikeopt_core.study.part import part_names
from prefect_dikeopt.flows.stages import Parts, carry_out
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.publish import Published
from prefect_dikeopt.tasks.snapshot import Order, with_method

__all__ = ["compare_flow", "evaluate_flow", "fit_costs_flow", "sweep_flow", "uncertainty_flow"]


@flow(name="dikeopt-evaluate", persist_result=False)
def evaluate_flow(
    plan: Path,
    database: Path | None = None,
    settings: Path | None = None,
    *,
    method: Method | None = None,
    changes: dict[str, Any] | None = None,
    store: Path = DEFAULT_STORE,
    workers: int | None = None,
    dask_address: str | None = None,
    started_by: str | None = None,
) -> Published:
    """The cost and safety of a table of part, segment, year and cm, against the optimum.

    Args:
        plan: A table of part, segment, year and cm.
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        method: `auto`, `direct` or `published`, in place of the method in the settings.
        changes: Settings to change, such as `{"climate": 9}`.
        store: The folder for stored results and published folders.
        workers: The number of solver processes; by default one for each core.
        dask_address: Solve on the Dask cluster with this scheduler.
        started_by: What to record as the starter, in place of what Prefect knows.
    """
    order = Order(database, settings, with_method(changes, method), [], False, started_by)
    return carry_out(Evaluation, order, store, workers, dask_address, plan=plan)


@flow(name="dikeopt-compare", persist_result=False)
def compare_flow(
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
    """What it costs to treat each part as one homogeneous segment.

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
    return carry_out(Comparison, order, store, workers, dask_address)


@flow(name="dikeopt-fit-costs", persist_result=False)
def fit_costs_flow(
    database: Path | None = None,
    settings: Path | None = None,
    *,
    parts: Parts = None,
    changes: dict[str, Any] | None = None,
    store: Path = DEFAULT_STORE,
    started_by: str | None = None,
) -> Published:
    """Quadratic cost coefficients fitted to each segment's exponential ones.

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        parts: `RING:PART` or `RING`, one or several; by default all.
        changes: Settings to change, such as `{"climate": 9}`.
        store: The folder for stored results and published folders.
        started_by: What to record as the starter, in place of what Prefect knows.
    """
    order = Order(database, settings, changes or {}, part_names(parts), False, started_by)
    return carry_out(Fit, order, store)


@flow(name="dikeopt-sweep", persist_result=False)
def sweep_flow(
    database: Path | None = None,
    settings: list[Path] | None = None,
    *,
    grid: dict[str, str | list[Any]] | None = None,
    parts: Parts = None,
    method: Method = "direct",
    changes: dict[str, Any] | None = None,
    skip_invalid: bool = False,
    store: Path = DEFAULT_STORE,
    workers: int | None = None,
    dask_address: str | None = None,
    started_by: str | None = None,
) -> Published:
    """Each settings file at every point of the grid, such as {"climate": "all"}.

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: Settings files, each of which is varied.
        grid: For each setting to vary, its values: a list, or text such as `all` or `1..4`.
        parts: `RING:PART` or `RING`, one or several; by default all.
        method: `auto`, `direct` or `published`.
        changes: Settings to change, such as `{"climate": 9}`.
        skip_invalid: Skip parts with errors and go on.
        store: The folder for stored results and published folders.
        workers: The number of solver processes; by default one for each core.
        dask_address: Solve on the Dask cluster with this scheduler.
        started_by: What to record as the starter, in place of what Prefect knows.
    """
    first, changed = next(iter(settings or []), None), with_method(changes, method)
    order = Order(database, first, changed, part_names(parts), skip_invalid, started_by)
    variants = {"files": settings or [], "changes": changed, "axes": grid or {}}
    return carry_out(Sweep, order, store, workers, dask_address, **variants)


@flow(name="dikeopt-uncertainty", persist_result=False)
def uncertainty_flow(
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
    """Bands for each standard, from the distributions in the settings' section `uncertainty`.

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        parts: `RING:PART` or `RING`, one or several; by default all.
        method: `auto`, `direct` or `published`, for the base plan.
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
    return carry_out(Uncertainty, order, store, workers, dask_address)
