"""Reading plans that a user wrote."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dikeopt_core import limits
from dikeopt_core.database import schema
from dikeopt_core.database.cells import records
from dikeopt_core.database.reading import TableSource, read_table
from dikeopt_core.database.schema import Column, Table, Usual
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.model.plan import Heightening, Plan
from dikeopt_core.settings.fields import Settings
from dikeopt_core.study.part import Part
from dikeopt_core.study.study import Study

# The aliases cover the database's names, and a run's own plan in either language.
_PLAN = Table(
    "plan",
    "A plan that the user wrote",
    (
        Column("part", "part", "RING:PART", "id", optional=True, aliases=schema.PART_NAMES),
        Column(
            "segment",
            "segment",
            "its number in the database",
            "whole",
            aliases=schema.SEGMENT_NAMES,
        ),
        Column(
            "year",
            "year",
            "calendar year",
            "whole",
            "year",
            aliases=("jaar", "jaartal"),
            descriptive_words="uitvoering investering versterking",
        ),
    ),
    (
        Column(
            "cm",
            "cm",
            "heightening",
            unit="cm",
            high=limits.CAP_HEIGHTENING_CM,
            aliases=("heightening", "verhoging", "dijkverhoging", "ophoging"),
            usual=Usual(5, 400, ("m", "mm")),
        ),
    ),
)
_RING = Column("ring", "ring", "dike ring", "id", optional=True, aliases=schema.RING_NAMES)
_PLAN_BY_RING = replace(_PLAN, key=(_RING, *_PLAN.key))
_CLOCK_TIME = re.compile(r"\d+:0\d|\d+:\d\d:\d\d.*|\d+ days?, .*|0[.,]\d+")


@dataclass(frozen=True)
class UserPlans:
    """`findings` are warnings about the table that the plans were read from."""

    by_part: dict[Part, Plan]
    findings: tuple[Finding, ...] = ()


def _row_faults(
    row: Mapping[str, Any], part: Part, settings: Settings
) -> Iterator[tuple[str, str, str]]:
    """The column at fault, why, and the remedy."""
    last_year = settings.start_year + settings.horizon_years - 1
    if row["segment"] not in part.segment_numbers:
        numbers = ", ".join(map(str, part.segment_numbers))
        yield "segment", f"Part {part.id} has no such segment.", f"Its segments are {numbers}."
    if not settings.start_year <= row["year"] <= last_year:
        yield "year", "This lies outside the plans.", f"Use {settings.start_year} to {last_year}."
    if not _PLAN["cm"].accepts(row["cm"]):
        yield "cm", "This is out of range.", _PLAN["cm"].range_remedy(row["cm"])


def _part_named(study: Study, name: str) -> Part:
    if _CLOCK_TIME.fullmatch(name):
        raise InputError(
            "Excel turned this part into a time (17:1 becomes 17:01). "
            "Format the column as Text and type the part again."
        )
    return study.part(name)


def _part_name(row: Mapping[str, Any]) -> str:
    """RING:PART, from one column or from two."""
    ring, part = row.get("ring"), row.get("part")
    if not (ring and part):
        return str(ring or part)
    if ":" not in part:
        return f"{ring}:{part}"
    if part.partition(":")[0].strip() != ring:
        raise InputError(f"This is no part of ring {ring}. Correct the ring or the part.")
    return part


def read_plans(source: TableSource, study: Study) -> UserPlans:
    """Read the plans in a table of part, segment, year and cm.

    Args:
        source: A file in any format that is read, or a data frame. A row of 0 cm names a part
            without raising it.
        study: The study that the parts and segments belong to.
    """

    def fault(row: int, column: str, value: object, why: str, remedy: str = "") -> None:
        text = None if value is None else str(value)
        faults.append(Finding("error", "plan", why, remedy, reading.name, None, row, column, text))

    reading = read_table(source, _PLAN)
    # Beside RING:PART, a column for the ring may hold anything, such as its name.
    if "part" not in reading.frame or not reading.frame["part"].dropna().str.contains(":").all():
        reading = read_table(source, _PLAN_BY_RING)
    frame, unreadable = reading.frame, reading.unreadable
    if "part" not in frame and "ring" not in frame:
        raise InputError(f"{reading.name} lacks the column part. Add it, as in 13-a:1.")
    if not len(frame):
        raise InputError(f"{reading.name} has a header but no rows. Add one for each heightening.")
    faults: list[Finding] = []
    for cell in unreadable:
        fault(cell.row, cell.column, cell.text, cell.why, cell.remedy)
    parts: dict[str, Part] = {}
    works: dict[Part, dict[tuple[int, int], float]] = {}
    for row in records(frame.drop(index={cell.row for cell in unreadable}).reset_index()):
        if empty := [name for name, value in row.items() if value is None]:
            fault(row["row"], empty[0], None, "The cell is empty, or says so.", "Fill it in.")
            continue
        try:
            name = _part_name(row)
            part = parts[name] = parts.get(name) or _part_named(study, name)
        except InputError as error:
            fault(row["row"], "part", row.get("part", row.get("ring")), str(error))
            continue
        for column, why, remedy in _row_faults(row, part, study.settings):
            fault(row["row"], column, row[column], why, remedy)
        if (row["segment"], row["year"]) in works.setdefault(part, {}):
            why = "The segment is raised twice in this year."
            fault(row["row"], "year", row["year"], why, "Keep one row.")
        works[part][row["segment"], row["year"]] = row["cm"]
    if faults:
        raise InputError.listing(faults)
    notes = list(reading.notes)
    if "ring" not in frame and (bare := [name for name in parts if ":" not in name]):
        message = f"'{bare[0]}' is read as a ring, whose one part is {parts[bare[0]].id}."
        remedy = "Write RING:PART, or add a column for the ring."
        notes.append(
            Finding("warning", "ring_as_part", message, remedy, reading.name, column="part")
        )
    plans = {part: plan_from_rows(part, study.settings, own) for part, own in works.items()}
    return UserPlans(plans, tuple(notes))


def plan_from_rows(part: Part, settings: Settings, cm: Mapping[tuple[int, int], float]) -> Plan:
    """From cm by (segment number, calendar year)."""
    return Plan(
        tuple(
            Heightening(year - settings.start_year, part.segment_numbers.index(segment), amount)
            for (segment, year), amount in cm.items()
            if amount != 0
        )
    )
