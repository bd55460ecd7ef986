"""The main command, and how any command runs a flow."""

from pathlib import Path
from typing import Any

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.session import command, start_flow, tell
from prefect_dikeopt.tasks import DEFAULT_STORE


def compute(flow: str, as_json: bool, database: Path | None, **parameters: Any) -> None:
    o.require_existing(database)
    if database is None:
        tell("Using the bundled example, which is made up.")
    published = start_flow(flow, database=database, **parameters)

    from prefect_dikeopt.deployments.cli.results import show_published

    show_published(published, as_json)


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
    with command(verbose, as_json):
        compute(
            "run_flow",
            as_json,
            database,
            settings=settings,
            parts=parts,
            method=method,
            changes=o.changed_settings(changes, language=language, outlines=outlines),
            skip_invalid=skip_invalid,
            store=store,
            workers=workers,
            dask_address=dask_address,
        )
