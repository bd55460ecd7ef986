"""Reading plans that a user wrote."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dikeopt_core import limits
from dikeopt_core.database.cells import records
from dikeopt_core.database.reading import read_table
from dikeopt_core.database.schema import Column, Table
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.model.plan import Heightening, Plan
from dikeopt_core.settings.fields import Settings
from dikeopt_core.study.part import Part
from dikeopt_core.study.study import Study

_PLAN = Table(
    "plan",
    "A plan that the user wrote",
    (
        Column("part", "part", "RING:PART", "id"),
        Column("segment", "segment", "The segment's number in the database", "whole"),
        Column("year", "year", "Calendar year", "whole"),
    ),
    # The second name is that of a run's own plan.parquet.
    (Column("cm", "cm", "Heightening", high=limits.CAP_HEIGHTENING_CM, alias="heightening_cm"),),
)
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


def read_plans(path: Path, study: Study) -> UserPlans:
    """A table of part, segment, year and cm. A row of 0 cm names a part without raising it."""

    def fault(row: int, column: str, value: object, why: str, remedy: str = "") -> None:
        text = None if value is None else str(value)
        faults.append(Finding("error", "plan", why, remedy, path.name, None, row, column, text))

    frame, unreadable = read_table(path, _PLAN)
    if missing := [column.source for column in _PLAN.columns if column.name not in frame]:
        raise InputError(
            f"{path} lacks the column {', '.join(missing)}. Use part, segment, year, cm."
        )
    if not len(frame):
        raise InputError(f"{path} has a header but no rows. Add a row for each heightening.")
    faults: list[Finding] = []
    for cell in unreadable:
        fault(cell.row, cell.column, cell.text, cell.why, cell.remedy)
    parts: dict[str, Part] = {}
    works: dict[Part, dict[tuple[int, int], float]] = {}
    for row in records(frame.drop(index={cell.row for cell in unreadable}).reset_index()):
        if empty := [name for name, value in row.items() if value is None]:
            fault(row["row"], empty[0], None, "The cell is empty.", "Fill it in.")
            continue
        try:
            part = parts[row["part"]] = parts.get(row["part"]) or _part_named(study, row["part"])
        except InputError as error:
            fault(row["row"], "part", row["part"], str(error))
            continue
        for column, why, remedy in _row_faults(row, part, study.settings):
            fault(row["row"], column, row[column], why, remedy)
        if (row["segment"], row["year"]) in works.setdefault(part, {}):
            why = "The segment is raised twice in this year."
            fault(row["row"], "year", row["year"], why, "Keep one row.")
        works[part][row["segment"], row["year"]] = row["cm"]
    if faults:
        raise InputError.listing(faults)
    return UserPlans({p: plan_from_rows(p, study.settings, own) for p, own in works.items()})


def plan_from_rows(part: Part, settings: Settings, cm: Mapping[tuple[int, int], float]) -> Plan:
    """From cm by (segment number, calendar year)."""
    return Plan(
        tuple(
            Heightening(year - settings.start_year, part.segment_numbers.index(segment), amount)
            for (segment, year), amount in cm.items()
            if amount != 0
        )
    )
