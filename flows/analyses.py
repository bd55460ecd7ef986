"""Flows that answer side questions. They share the store, and publish beside the runs."""

from pathlib import Path
from typing import Any

from prefect import flow

from dikeopt_core.analysis.comparisons import comparison_table
from dikeopt_core.analysis.outcomes import Solved, only
from dikeopt_core.analysis.sweep import sweep_outcomes
from dikeopt_core.solving.options import Method
from dikeopt_core.store.drafts import open_draft
from prefect_dikeopt.flows.solving import staged_solver
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.analyses import (
    compare,
    evaluate,
    fit_costs,
    snapshot_plan,
    snapshot_variants,
    tabulate_sweep,
    validate_variants,
    variants_in,
)
from prefect_dikeopt.tasks.publish import Published, publish
from prefect_dikeopt.tasks.reporting import write_sweep_report, write_workbook
from prefect_dikeopt.tasks.snapshot import Order, take_snapshot, with_method
from prefect_dikeopt.tasks.standards import solve_selected
from prefect_dikeopt.tasks.validate import validate_snapshot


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
    """The cost and safety of a table of part, segment, year and cm, against the optimum."""
    order = Order(database, settings, with_method(changes, method), [], False, started_by)
    with open_draft(store, "evaluation") as draft:
        snapshot = snapshot_plan(draft, take_snapshot(draft, order), plan)
        findings = validate_snapshot(draft, snapshot)
        with staged_solver(draft, snapshot, workers, dask_address) as solver:
            solve_selected(snapshot, solver)
        tables = evaluate(draft, snapshot, solver.solutions)
        workbook = write_workbook(draft, snapshot, tables)
        return publish(draft, snapshot, tables, [findings, workbook]).or_raise()


@flow(name="dikeopt-compare", persist_result=False)
def compare_flow(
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
    """What it costs to treat each part as one homogeneous segment."""
    order = Order(
        database, settings, with_method(changes, method), parts or [], skip_invalid, started_by
    )
    with open_draft(store, "comparison") as draft:
        snapshot = take_snapshot(draft, order)
        findings = validate_snapshot(draft, snapshot)
        with staged_solver(draft, snapshot, workers, dask_address) as solver:
            optima = solve_selected(snapshot, solver)
            comparison_table(only(Solved, optima), solver)
        tables = compare(draft, snapshot, solver.solutions)
        workbook = write_workbook(draft, snapshot, tables)
        return publish(draft, snapshot, tables, [findings, workbook]).or_raise()


@flow(name="dikeopt-fit-costs", persist_result=False)
def fit_costs_flow(
    database: Path | None = None,
    settings: Path | None = None,
    *,
    parts: list[str] | None = None,
    changes: dict[str, Any] | None = None,
    store: Path = DEFAULT_STORE,
    started_by: str | None = None,
) -> Published:
    """Quadratic cost coefficients fitted to each segment's exponential ones."""
    order = Order(database, settings, changes or {}, parts or [], False, started_by)
    with open_draft(store, "fit") as draft:
        snapshot = take_snapshot(draft, order)
        tables = fit_costs(draft, snapshot)
        return publish(draft, snapshot, tables, [write_workbook(draft, snapshot, tables)])


@flow(name="dikeopt-sweep", persist_result=False)
def sweep_flow(
    database: Path | None = None,
    settings: list[Path] | None = None,
    *,
    grid: dict[str, str | list[Any]] | None = None,
    parts: list[str] | None = None,
    method: Method = "direct",
    changes: dict[str, Any] | None = None,
    skip_invalid: bool = False,
    store: Path = DEFAULT_STORE,
    workers: int | None = None,
    dask_address: str | None = None,
    started_by: str | None = None,
) -> Published:
    """Each settings file at every point of the grid, such as {"climate": "all"}."""
    first = settings[0] if settings else None
    order = Order(
        database, first, with_method(changes, method), parts or [], skip_invalid, started_by
    )
    with open_draft(store, "sweep") as draft:
        snapshot = take_snapshot(draft, order)
        snapshot = snapshot_variants(draft, snapshot, order, settings or [], grid or {})
        findings = validate_variants(draft, snapshot)
        with staged_solver(draft, snapshot, workers, dask_address) as solver:
            sweep_outcomes(variants_in(snapshot), order.parts, skip_invalid, solver)
        tables = tabulate_sweep(draft, snapshot, solver.solutions)
        page = write_sweep_report(draft, snapshot, tables)
        workbook = write_workbook(draft, snapshot, tables)
        return publish(draft, snapshot, tables, [findings, page, workbook]).or_raise()
