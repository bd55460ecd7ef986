"""The commands that answer side questions."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.computing import compute
from prefect_dikeopt.deployments.cli.session import command
from prefect_dikeopt.tasks import DEFAULT_STORE


def evaluate(
    plan: Annotated[Path, Argument(help="CSV, Excel or Parquet with part, segment, year and cm.")],
    database: o.Database = None,
    settings: o.SettingsFile = None,
    method: o.Method = None,
    changes: o.Changes = None,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Cost and safety of a plan that you wrote, and its excess over the optimum."""
    with command(verbose, as_json):
        compute(
            "evaluate_flow",
            as_json,
            database,
            plan=plan,
            settings=settings,
            method=method,
            changes=o.changed_settings(changes),
            store=store,
            workers=workers,
        )


def sweep(
    database: o.Database = None,
    settings: Annotated[list[Path] | None, Option(help="A settings file. Repeatable.")] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="As climate=all, economy=1..4 or cost_factor=1,1.2. Repeatable.",
        ),
    ] = None,
    parts: o.Parts = None,
    method: o.Method = "direct",
    changes: o.Changes = None,
    language: o.Language = None,
    skip_invalid: o.SkipInvalid = False,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    dask_address: o.DaskAddress = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Solve several settings files, or a grid of values, into one table."""
    with command(verbose, as_json):
        compute(
            "sweep_flow",
            as_json,
            database,
            settings=settings,
            grid=o.pairs(vary),
            parts=parts,
            method=method,
            changes=o.changed_settings(changes, language=language),
            skip_invalid=skip_invalid,
            store=store,
            workers=workers,
            dask_address=dask_address,
        )


def compare(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    parts: o.Parts = None,
    method: o.Method = None,
    changes: o.Changes = None,
    skip_invalid: o.SkipInvalid = False,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """What it costs to plan each part as one homogeneous segment."""
    with command(verbose, as_json):
        compute(
            "compare_flow",
            as_json,
            database,
            settings=settings,
            parts=parts,
            method=method,
            changes=o.changed_settings(changes),
            skip_invalid=skip_invalid,
            store=store,
            workers=workers,
        )


def fit_costs(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    parts: o.Parts = None,
    changes: o.Changes = None,
    store: o.Store = DEFAULT_STORE,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Fit quadratic cost coefficients to the exponential ones."""
    with command(verbose, as_json):
        compute(
            "fit_costs_flow",
            as_json,
            database,
            settings=settings,
            parts=parts,
            changes=o.changed_settings(changes),
            store=store,
        )


def uncertainty(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    parts: o.Parts = None,
    draws: Annotated[int | None, Option(help="In place of uncertainty.draws.")] = None,
    seed: Annotated[int | None, Option(help="In place of uncertainty.seed.")] = None,
    method: o.Method = None,
    changes: o.Changes = None,
    language: o.Language = None,
    skip_invalid: o.SkipInvalid = False,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    dask_address: o.DaskAddress = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """How sure each standard is: bands over draws of the uncertain inputs."""
    with command(verbose, as_json):
        flags = {"language": language, "uncertainty.draws": draws, "uncertainty.seed": seed}
        compute(
            "uncertainty_flow",
            as_json,
            database,
            settings=settings,
            parts=parts,
            method=method,
            changes=o.changed_settings(changes, **flags),
            skip_invalid=skip_invalid,
            store=store,
            workers=workers,
            dask_address=dask_address,
        )


COMMANDS = (evaluate, sweep, uncertainty, compare, fit_costs)
