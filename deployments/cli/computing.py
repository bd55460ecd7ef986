"""The main command, and how any command runs a flow."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.session import FAILED, command, tell
from prefect_dikeopt.tasks import DEFAULT_STORE

if TYPE_CHECKING:
    from prefect_dikeopt.flows import Published


def _show(published: "Published", as_json: bool) -> None:
    from prefect_dikeopt.deployments.cli.display import printable
    from prefect_dikeopt.deployments.cli.results import show_published

    try:
        show_published(published, as_json)
    finally:
        for line in () if as_json else _closing_lines(published):
            print(printable(line))
    if published.archive_failed:
        raise typer.Exit(FAILED)


def _closing_lines(published: "Published") -> Iterator[str]:
    yield f"Manifest SHA-256: {published.manifest_sha256}" + " (signed)" * bool(published.signed_by)
    if published.archived:
        yield f"Archived: {published.archived}"
    yield from (f"Held: {reason}" for reason in published.held)
    if published.held and not published.failed:
        yield f'To make it official: dikeopt approve {published.run_id} --store "{published.store}"'


def compute(flow: str, as_json: bool, database: Path | None, **parameters: Any) -> None:
    from prefect_dikeopt.deployments.cli.flow_session import run_and_show

    o.require_existing(database)
    if database is None:
        tell("Using the bundled example, which is made up.")
    run_and_show(flow, {"database": database, **parameters}, partial(_show, as_json=as_json))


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
    hold: o.Hold = False,
    max_move: o.MaxMove = None,
    archive: o.Archive = None,
    signing_key: o.SigningKey = None,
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
            hold=hold,
            max_move=max_move,
            archive=archive,
            signing_key=signing_key,
        )
