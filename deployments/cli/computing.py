"""The commands that run a flow."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.session import command, start_flow, tell
from prefect_dikeopt.tasks import DEFAULT_STORE


def _compute(
    flow: str,
    table: str,
    *,
    as_json: bool,
    verbose: bool,
    changes: list[str] | None,
    language: str | None = None,
    outlines: Path | None = None,
    vary: list[str] | None = None,
    **parameters: Any,
) -> None:
    """Takes a command's own arguments. Those not named here go to the flow as they are."""
    with command(verbose, as_json):
        parameters["changes"] = o.changed_settings(changes, language=language, outlines=outlines)
        if vary:
            parameters["grid"] = o.pairs(vary)
        o.require_existing(parameters["database"])
        if parameters["database"] is None:
            tell("Using the bundled example, which is made up.")
        published = start_flow(flow, **parameters)

        from prefect_dikeopt.deployments.cli.results import show_published

        show_published(published, table, as_json)


def run(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    parts: o.Parts = None,
    method: o.Method = None,
    changes: o.Changes = None,
    language: o.Language = None,
    outlines: o.Outlines = None,
    skip_invalid: o.SkipInvalid = False,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    dask_address: o.DaskAddress = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Validate, solve every part, and publish a run."""
    _compute("run_flow", "summary", **locals())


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
    _compute("evaluate_flow", "evaluation", **locals())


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
    _compute("sweep_flow", "sweep", **locals())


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
    _compute("compare_flow", "comparison", **locals())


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
    _compute("fit_costs_flow", "fit", **locals())
