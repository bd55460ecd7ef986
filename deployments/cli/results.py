"""What a command prints once its flow has published."""

from collections import defaultdict
from collections.abc import Iterator

import typer

from dikeopt_core.database.cells import records
from dikeopt_core.database.tables import Row
from dikeopt_core.report.wording import Wording
from dikeopt_core.store.folders import read_table
from dikeopt_core.store.manifest import read_manifest
from prefect_dikeopt.deployments.cli.display import Field, printable, show_table
from prefect_dikeopt.deployments.cli.session import FAILED, print_json, tell
from prefect_dikeopt.flows import Published

_say = Wording("en")
_SIX_DIGITS = "{:.6g}".format
_PART: list[Field] = [("Part", "part", None), ("Name", "name", None)]
_STANDARD: list[Field] = [
    ("First\nwork", "first_year", str),
    ("Optimal\nstandard", "p_mid", _say.one_in),
    ("As exceed-\nance", "p_exceedance", _say.one_in),
    ("Law", "legal_standard", _say.one_in),
]
_TOTAL: Field = ("Total\nM€", "total_cost", _say.money)
_EXCESS: list[Field] = [
    ("Optimum\nM€", "optimal_cost", _say.money),
    ("Excess\nM€", "excess", _say.money),
    ("Excess", "excess_fraction", _say.percent),
    ("Keeps\ncap", "keeps_cap", lambda keeps: "yes" if keeps else "no"),
]
_FIELDS: dict[str, list[Field]] = {
    "summary": [
        *_PART,
        _TOTAL,
        ("Proven\ngap", "gap", _say.gap),
        ("Regret\nM€", "robust_regret", _say.money),
        ("Robust\ngap", "robust_gap", _say.gap),
        *_STANDARD,
    ],
    "evaluation": [*_PART, _TOTAL, *_EXCESS, *_STANDARD],
    "comparison": [
        *_PART,
        ("Segments", "segments", str),
        ("As one\nM€", "homogeneous_cost", _say.money),
        *_EXCESS,
    ],
    "sweep": [
        _PART[0],
        ("Variant", "variant", None),
        _TOTAL,
        ("First\nM€", "first_investment", _say.money),
        *_STANDARD,
    ],
    "fit": [
        _PART[0],
        ("Segment", "segment", str),
        ("Square a", "square", _SIX_DIGITS),
        ("Linear b", "per_cm", _SIX_DIGITS),
        ("Fixed c", "fixed", _SIX_DIGITS),
        ("Largest error", "largest_error", _say.percent),
    ],
}
_MOST_ROWS, _MOST_PARTS_NAMED = 700, 8


def _notes(row: Row) -> Iterator[str]:
    if row.get("reason"):
        yield f"{row['status'].capitalize()}: {row['reason']}"
    if row.get("time_limited"):
        yield "A solve hit its time limit, so a rerun may differ."
    yield from filter(None, (row.get("bound_note"), row.get("standard_note")))


def _show_rows(rows: list[Row], name: str) -> None:
    by_part, by_note = defaultdict(list), defaultdict[str, dict[str, None]](dict)
    for row in rows:
        if row.get("status", "solved") == "solved":
            by_part[row["part"]].append(row)
        for note in _notes(row):
            by_note[note][row["part"]] = None
    solved = [row for own in by_part.values() for row in own]
    show_table(solved[:_MOST_ROWS], _FIELDS[name])
    print(f"… and {len(solved) - _MOST_ROWS} more rows.\n" if len(solved) > _MOST_ROWS else "")
    for note, parts in by_note.items():
        named = ", ".join(parts) if len(parts) <= _MOST_PARTS_NAMED else f"{len(parts)} parts"
        print(printable(f"{named} - {note}"))


def _show_ending(published: Published) -> None:
    counts = ""
    if (published.path / "findings.parquet").exists():  # only flows that solve have one
        counts = f" ({len(published.solved)} solved, {len(published.reused)} reused)"
        if findings := len(read_table(published.path, "findings")):
            print(f"Findings in the data: {findings}. `dikeopt validate` lists them.")
    print(f"{published.status.capitalize()}{counts}: {published.path}")


def show_published(published: Published, name: str, as_json: bool) -> None:
    """Shows the table of this name. Ends the command with status 1 if a part failed."""
    rows = records(read_table(published.path, name))
    if as_json:
        print_json(vars(published) | ({} if name == "summary" else {name: rows}))
    else:
        _show_rows(rows, name)
        _show_ending(published)
    for part, reason in read_manifest(published.path).failed_parts.items():
        tell(printable(f"error: Part {part} failed. {reason}"))
    if published.failed:
        raise typer.Exit(FAILED)
