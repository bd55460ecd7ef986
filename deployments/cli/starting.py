"""`dikeopt init`, which writes input to start from."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from prefect_dikeopt.deployments.cli.session import command


def init(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    source: Annotated[Path | None, typer.Option("--from", help="Copy this database.")] = None,
    settings: Annotated[Path | None, typer.Option(help="Convert this settings file.")] = None,
    file_format: Annotated[
        Literal["csv", "csv-nl", "xlsx"],
        typer.Option(
            "--format",
            help="csv-nl has the semicolons and decimal commas of Dutch Excel. "
            "xlsx is the safest for Excel.",
        ),
    ] = "csv",
    minimal: Annotated[
        bool, typer.Option("--minimal", help="One ring to fill in, with units and a guide.")
    ] = False,
) -> None:
    """Write an editable copy of the example or of a database, with commented settings."""
    with command():
        from dikeopt_core.study.loading import locate
        from dikeopt_core.study.starter import write_starter
        from dikeopt_core.study.template import GUIDE_FILE
        from prefect_dikeopt.deployments.cli.display import printable

        def warn(note: object) -> None:
            print(printable(f"warning: {note}"), file=sys.stderr)

        used = locate(source, settings)[1] if source or settings else None
        database = write_starter(folder, source, settings, file_format, minimal, warn)
        what = "a copy" if source else "a made-up ring" if minimal else "the made-up example"
        print(f"Wrote {what} to {folder}{f', with the settings of {used}' if used else ''}.")
        print(f"{folder / GUIDE_FILE} says what to enter. Then:" if minimal else "Edit it, then:")
        print(f'  dikeopt run "{database}"')
