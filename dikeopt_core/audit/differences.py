"""`dikeopt diff`: which inputs changed between two runs, and what moved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dikeopt_core.analysis.moves import by_part, differs
from dikeopt_core.database.schema import TABLES
from dikeopt_core.database.tables import Database
from dikeopt_core.store.folders import read_table
from dikeopt_core.store.manifest import read_manifest
from dikeopt_core.store.snapshots import study_in_folder

_FIGURES = ("status", "p_mid", "p_exceedance", "legal_standard", "total_cost", "first_year")


@dataclass(frozen=True)
class Change:
    """Something, named by `where` and `what`, that was `before` and is `after`."""

    where: str
    what: str
    before: Any
    after: Any


@dataclass(frozen=True)
class Differences:
    settings: list[Change]
    versions: list[Change]
    cells: list[Change]
    results: list[Change]
    plans: list[Change]


def _changes(
    where: str, before: Mapping[Any, Any], after: Mapping[Any, Any], *, tolerance: float = 0.0
) -> Iterator[Change]:
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(name, old, new)
        elif differs(old, new, tolerance):
            yield Change(where, name, old, new)


def _cell_changes(before: Database, after: Database) -> Iterator[Change]:
    for table in TABLES:
        if (table in before) != (table in after):
            yield Change(
                table.source, "table", *("present" if table in d else None for d in (before, after))
            )
            continue
        for key in {**before.rows(table), **after.rows(table)}:
            old, new = (database.first_row(table, key) for database in (before, after))
            where = f"{table.source} ({table.describe_key(key)})".removesuffix(" ()")
            if old and new:
                cells = [{c.source: row.get(c.name) for c in table.values} for row in (old, new)]
                yield from _changes(where, *cells)
            else:
                yield Change(where, "row", *("present" if row else None for row in (old, new)))


def _plans(folder: Path) -> dict[str, dict[str, str]]:
    """By part and segment, the plan in words."""
    plans: dict[str, dict[str, str]] = {}
    for (part, segment), rows in read_table(folder, "plan").groupby(["part", "segment"]):
        works = zip(rows["year"], rows["heightening_cm"], strict=True)
        plans.setdefault(part, {})[f"segment {segment}"] = ", ".join(
            f"{y}: {cm:.1f} cm" for y, cm in works
        )
    return plans


def compare_runs(before: Path, after: Path) -> Differences:
    first, second = read_manifest(before), read_manifest(after)
    summaries = [by_part(read_table(folder, "summary")) for folder in (before, after)]
    plans = [_plans(before), _plans(after)]
    results, plan_changes = list[Change](), list[Change]()
    for part in {**summaries[0], **summaries[1]}:
        rows = [summary.get(part, {}) for summary in summaries]
        both_solved = all(row.get("status") == "solved" for row in rows)
        figures = [
            {name: row.get(name) for name in _FIGURES[: None if both_solved else 1]} for row in rows
        ]
        results += _changes(part, *figures, tolerance=1e-7)
        if both_solved:
            plan_changes += _changes(part, *(plan.get(part, {}) for plan in plans))
    return Differences(
        list(_changes("", first.settings, second.settings)),
        list(_changes("", first.versions, second.versions)),
        list(_cell_changes(study_in_folder(before).database, study_in_folder(after).database)),
        results,
        plan_changes,
    )
