"""The commands that work on the input alone, without Prefect."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from prefect_dikeopt.deployments.cli import options as o
from prefect_dikeopt.deployments.cli.session import INVALID, command, print_json, tell


def validate(
    database: o.Database = None,
    settings: o.SettingsFile = None,
    parts: o.Parts = None,
    changes: o.Changes = None,
    outlines: o.Outlines = None,
    as_json: o.Json = False,
    verbose: o.Verbose = False,
) -> None:
    """Check a database and its settings, and list all findings."""
    with command(verbose, as_json):
        from dikeopt_core.study.loading import locate, read_study
        from prefect_dikeopt.deployments.cli.display import printable

        tell(f"Settings: {locate(database, settings)[1] or 'the defaults'}")
        study = read_study(database, settings, o.changed_settings(changes, outlines=outlines))

        from prefect_dikeopt.expectations.validation import validate

        validation = validate([study], parts or ())
        status = "invalid" if validation.blocking else "valid"
        if as_json:
            print_json({"status": status, "findings": validation.findings})
        else:
            lines = dict.fromkeys(f"{f.severity}: {f}" for f in validation.findings)
            errors = sum(line.startswith("error") for line in lines)
            print(*map(printable, lines), sep="\n", end="\n" * bool(lines))
            print(f"{status.capitalize()}. Errors: {errors}, warnings: {len(lines) - errors}.")
        if validation.blocking:
            raise typer.Exit(INVALID)


def init(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    source: Annotated[Path | None, typer.Option("--from", help="Copy this database.")] = None,
    settings: Annotated[Path | None, typer.Option(help="Convert this settings file.")] = None,
    file_format: Annotated[
        Literal["csv", "xlsx"], typer.Option("--format", help="xlsx is the safer one for Excel.")
    ] = "csv",
    minimal: Annotated[
        bool, typer.Option("--minimal", help="One ring, and only the required tables.")
    ] = False,
) -> None:
    """Write an editable copy of the example or of a database, with commented settings."""
    with command():
        from dikeopt_core.settings.files import SETTINGS_FILE
        from dikeopt_core.study.starter import write_starter

        database = write_starter(folder, source, settings, file_format, minimal)
        print(f"Wrote {'a copy' if source else 'the made-up example'} to {folder}. Edit it, then:")
        print(f'  dikeopt run "{database}" --settings "{folder / SETTINGS_FILE}"')
