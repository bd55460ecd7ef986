"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from dikeopt_core.errors import InputError

Database = Annotated[
    Path | None,
    Argument(
        help="Access, SQLite, .xlsx, .xls or .ods file, or a folder or zip archive of tables.",
        show_default="the made-up example",
    ),
]
SettingsFile = Annotated[
    Path | None,
    Option(
        "--settings",
        help="TOML or OptimaliseRing XML.",
        show_default="settings.toml beside the database, or the defaults",
    ),
]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]
Parts = Annotated[
    list[str] | None,
    Option("--part", metavar="RING:PART", help="Only this part or ring. Repeatable."),
]
Method = Annotated[
    Literal["auto", "direct", "published"] | None,
    Option(
        help="auto for official runs, direct for what-ifs, published for the paper's algorithm."
    ),
]
Language = Annotated[
    Literal["en", "nl"] | None, Option(help="Language of the report and workbook.")
]
Outlines = Annotated[
    Path | None, Option(help="Shapefile, GeoPackage, GeoJSON or a zip of one, for the map.")
]
SkipInvalid = Annotated[bool, Option("--skip-invalid", help="Skip parts with errors and go on.")]
Store = Annotated[Path, Option(envvar="DIKEOPT_STORE", help="Folder for stored results and runs.")]
Workers = Annotated[int | None, Option(min=1, help="Solver processes.", show_default="all cores")]
DaskAddress = Annotated[str | None, Option(help="Solve on the Dask cluster with this scheduler.")]
Hold = Annotated[
    bool,
    Option(help="Hold a run for approval if its input lost files, tables, parts or segments."),
]
MaxMove = Annotated[
    float | None,
    Option(metavar="FACTOR", help="Hold a run also if a standard moved by more than this factor."),
]
Archive = Annotated[
    str | None,
    Option(
        metavar="URL", envvar="DIKEOPT_ARCHIVE", help="The archive, such as s3://bucket/folder."
    ),
]
SigningKey = Annotated[
    str | None,
    Option(
        metavar="FILE",
        envvar="DIKEOPT_SIGNING_KEY",
        help="Sign with this Ed25519 key: a PEM file, or secret:NAME for a Prefect secret.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON on standard output.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show Prefect's log and tracebacks.")]


def pairs(assignments: Sequence[str] | None) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for assignment in assignments or ():
        key, equals, value = (piece.strip() for piece in assignment.partition("="))
        if not (key and equals) or key in parsed:
            raise InputError(f"Cannot use '{assignment}'. Write KEY=VALUE, once for each key.")
        parsed[key] = value
    return parsed


def changed_settings(assignments: Sequence[str] | None, **flags: Any) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    return pairs(assignments) | {
        n: str(v.resolve()) if isinstance(v, Path) else v for n, v in given.items()
    }


def require_existing(database: Path | None) -> None:
    """A wrong path is not worth starting a server for."""
    if database and not database.exists():
        raise InputError(f"{database} does not exist. Check the path.")
