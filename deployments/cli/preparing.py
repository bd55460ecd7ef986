"""`dikeopt validate`, which needs no Prefect server."""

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
