"""The command that keeps a study up to date."""

from typing import Annotated

from typer import Option

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.session import command, tell
from prefect_dikeopt.tasks import DEFAULT_STORE


def serve(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    cron: Annotated[str, Option(help="The schedule; 'off' for none.")] = "0 4 * * *",
    timezone: Annotated[str, Option(help="Time zone of the schedule.")] = "Europe/Amsterdam",
    watch: Annotated[bool, Option(help="Run when the database or settings change.")] = True,
    quiet_seconds: Annotated[
        float, Option(min=0.1, help="How long the files must be left alone first.")
    ] = 5,
    name: Annotated[str, Option(help="Name of the deployment; one for each study.")] = "dikeopt",
    port: Annotated[
        int, Option(min=0, max=65535, help="Port of the local server, if one is started.")
    ] = 4200,
    parts: o.Parts = None,
    method: o.Method = None,
    changes: o.Changes = None,
    language: o.Language = None,
    outlines: o.Outlines = None,
    skip_invalid: o.SkipInvalid = False,
    store: o.Store = DEFAULT_STORE,
    workers: o.Workers = None,
    dask_address: o.DaskAddress = None,
    verbose: o.Verbose = False,
) -> None:
    """Run on a schedule, and whenever the content of the input changes."""
    with command(verbose):
        from dikeopt_core.study.loading import load_settings, locate
        from prefect_dikeopt.deployments import service
        from prefect_dikeopt.deployments.server import prefect_server

        o.require_existing(database)
        changed = o.changed_settings(changes, method=method, language=language, outlines=outlines)
        load_settings(locate(database, settings)[1], changed)  # faults show now, not at night
        parameters = {
            "database": locate(database, None)[0],
            "settings": settings and settings.resolve(),
            "changes": changed,
            "parts": parts or [],
            "skip_invalid": skip_invalid,
            "store": store.resolve(),
            "workers": workers,
            "dask_address": dask_address,
        }
        schedule = None if cron.strip().lower() in ("", "off") else cron
        with prefect_server(port) as url:
            tell(f"Prefect server: {url.removesuffix('/api')}")
            service.serve(
                name, parameters, schedule, timezone, quiet_seconds if watch else None, tell
            )


COMMANDS = (serve,)
