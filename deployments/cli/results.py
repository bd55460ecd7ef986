"""What a command prints once its flow has published."""

import typer

from dikeopt_core.database.cells import records
from prefect_dikeopt.deployments.cli.display import Field, printable, show_table
from prefect_dikeopt.deployments.cli.session import FAILED, print_json, tell
from prefect_dikeopt.flows import Published
from prefect_dikeopt.tasks.report.wording import Wording
from prefect_dikeopt.tasks.store.folders import read_table
from prefect_dikeopt.tasks.store.manifest import read_manifest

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
    "evaluation": [*_PART, _TOTAL, *_EXCESS, *_STANDARD, ("Keeps\ncap", "keeps_cap", None)],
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
_MOST_ROWS = 700


def _show_notes(published: Published, rows: list[dict[str, object]]) -> None:
    notes: dict[str, list[str]] = {}
    for row in rows:
        if row.get("time_limited"):
            notes.setdefault("A solve hit its time limit, so a rerun may differ.", []).append(
                str(row["part"])
            )
        for column in ("reason", "bound_note", "standard_note"):
            if row.get(column):
                status = f"{str(row['status']).capitalize()}: " if column == "reason" else ""
                notes.setdefault(f"{status}{row[column]}", []).append(str(row["part"]))
    for note, parts in notes.items():
        named = (
            ", ".join(dict.fromkeys(parts)) if len(set(parts)) <= 8 else f"{len(set(parts))} parts"
        )
        print(printable(f"{named} - {note}"))
    if (published.path / "findings.parquet").exists() and (
        count := len(read_table(published.path, "findings"))
    ):
        print(f"Validation has {count} finding{'s' * (count > 1)}; `dikeopt validate` lists them.")


def show_published(published: Published, name: str, as_json: bool) -> None:
    """Ends the command with status 1 if a part failed."""
    if as_json and name == "summary":
        print_json(published)
    else:
        rows = records(read_table(published.path, name))
        if as_json:
            print_json(vars(published) | {name: rows})
        else:
            solved = [row for row in rows if row.get("status", "solved") == "solved"]
            if name == "sweep":
                order = {
                    part: at for at, part in enumerate(dict.fromkeys(row["part"] for row in solved))
                }
                solved.sort(key=lambda row: order[row["part"]])
            show_table(solved[:_MOST_ROWS], _FIELDS[name])
            print(
                f"… and {len(solved) - _MOST_ROWS} more rows.\n" if len(solved) > _MOST_ROWS else ""
            )
            _show_notes(published, rows)
            counts = f" ({len(published.solved)} solved, {len(published.reused)} reused)"
            print(f"{published.status.capitalize()}{counts * (name != 'fit')}: {published.path}")
    for part, reason in read_manifest(published.path).failed_parts.items():
        tell(printable(f"error: Part {part} failed. {reason}"))
    if published.failed:
        raise typer.Exit(FAILED)
