"""The suite for one table: columns, types, finite values, ranges, keys and references."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from dikeopt_core.database import schema
from dikeopt_core.database.schema import Key, Table
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding, Severity
from prefect_dikeopt.expectations.engine import Engine
from prefect_dikeopt.expectations.needs import Needs

Rule = tuple[str, str]


def _references(database: Database, table: Table) -> Iterator[tuple[Table, list[str], set[Key]]]:
    """Each table that this one points into, the columns that point, and the keys found there."""
    if table in schema.SEGMENT_DATA:
        barriers = {
            schema.barrier_segment_key(int(k[0])) for k in database.rows(schema.BARRIERS) if k[0]
        }
        yield (
            schema.SEGMENTS,
            ["ring", "part", "segment"],
            {*database.rows(schema.SEGMENTS), *barriers},
        )
    if table in schema.PART_DATA:
        owner = schema.PARTS if schema.PARTS in database else schema.SEGMENTS
        yield owner, ["ring", "part"], {key[:2] for key in database.rows(owner)}
    if table is schema.PARTS:
        yield schema.RINGS, ["ring"], set(database.rows(schema.RINGS))
    for column in table.key:
        if names := schema.CHOICE_NAMES.get(column.name):
            yield names, [column.name], set(database.rows(names))


class TableSuite:
    """Cells that fail one rule are hidden from the next, so that each fault is reported once."""

    def __init__(self, database: Database, table: Table, needs: Needs) -> None:
        self._database, self._table, self._needs = database, table, needs
        self._frame = database.frames[table]
        self._keys = {row["row"]: key for key, rows in database.rows(table).items() for row in rows}
        self._missing = sorted(needs.required_columns(table) - set(self._frame))
        self._key_names = [column.name for column in table.key]
        self._derived: dict[str, Any] = {}
        self._expectations: dict[Rule, Any] = {}
        self._pointers: dict[str, list[str]] = {}

    @property
    def has_keys(self) -> bool:
        return len(self._frame) > 0 and not set(self._key_names) & set(self._missing)

    def _expect(self, rule: str, name: str, values: Any, kind: Any, **arguments: Any) -> None:
        self._derived[f"{rule} {name}"] = values
        self._expectations[rule, name] = kind(column=f"{rule} {name}", **arguments)

    def _expect_cells(self) -> None:
        """Per row, the columns that are unreadable, empty though needed, or infinite: none."""
        frame, source = self._frame, self._table.source
        numbers = frame[[name for name in frame if self._table[name].numeric]].astype(float)
        unreadable = pd.DataFrame(False, frame.index, frame.columns)
        for cell in self._database.unreadable:
            if cell.table == source:
                unreadable.loc[cell.row, cell.column] = True
        empty = frame.isna() & ~unreadable
        for name in set(frame) - set(self._key_names):
            for row in frame.index[empty[name]]:
                empty.loc[row, name] = (self._table, self._keys[row], name) in self._needs.filled
        self._flags = {"type": unreadable, "filled": empty, "finite": np.isinf(numbers)}
        faulty = sum(flags.sum(axis=1) for flags in self._flags.values())
        self._expect("cells", "", faulty, gxe.ExpectColumnValuesToBeBetween, max_value=0)
        for name in numbers:
            column = self._table[name]
            limits = {
                "min_value": column.low,
                "max_value": column.high,
                "strict_min": column.above_low,
            }
            finite = numbers[name].where(np.isfinite(numbers[name]))
            if name not in self._key_names and finite.count():
                self._expect("range", name, finite, gxe.ExpectColumnValuesToBeBetween, **limits)

    def _joined(self, names: list[str]) -> list[str | None]:
        """A composite key as one text, or None where a cell of it is unknown."""
        positions = [self._key_names.index(name) for name in names]
        keys = (tuple(self._keys[row][at] for at in positions) for row in self._frame.index)
        return [None if None in key else repr(key) for key in keys]

    def _expect_keys(self) -> None:
        self._expect("unique", "", self._joined(self._key_names), gxe.ExpectColumnValuesToBeUnique)
        for target, names, keys in _references(self._database, self._table):
            if self._database.rows(target) and keys:
                self._pointers[target.source] = names
                known = sorted(map(repr, keys))
                kind = gxe.ExpectColumnValuesToBeInSet
                self._expect("reference", target.source, self._joined(names), kind, value_set=known)

    def findings(self, engine: Engine) -> Iterator[Finding]:
        if required := sorted(self._needs.required_columns(self._table)):
            self._expectations["columns", ""] = gxe.ExpectTableColumnsToMatchSet(
                column_set=required, exact_match=False
            )
        if len(self._frame) == 0:
            self._expectations["rows", ""] = gxe.ExpectTableRowCountToBeBetween(min_value=1)
        if self.has_keys:
            self._expect_cells()
            self._expect_keys()
        frame = self._frame.assign(**self._derived)
        failures = engine.failures(self._table.source, frame, self._expectations)
        for (rule, name), rows in failures.items():
            yield from getattr(self, f"_explain_{rule}")(name, rows)

    def _explain_columns(self, *_: object) -> Iterator[Finding]:
        misspelt = {
            slip.column for slip in self._database.misspellings if slip.table == self._table.source
        }
        for column in map(self._table.__getitem__, self._missing):
            if column.source not in misspelt:
                remedy = f"Add it ({column.meaning}), or correct the header."
                yield self._about_table("columns", "The column is missing.", remedy, column.source)

    def _explain_rows(self, *_: object) -> Iterator[Finding]:
        remedy = "Add its rows"
        if self._table.if_absent:
            remedy += f", or remove the table: then {self._table.if_absent}"
        yield self._about_table("rows", "The table has no rows, at most a header.", f"{remedy}.")

    def _about_table(
        self, rule: str, message: str, remedy: str, column: str | None = None
    ) -> Finding:
        severity: Severity = "error" if self._table.affects_numbers else "warning"
        return Finding(severity, rule, message, remedy, self._table.source, column=column)

    def _about_row(
        self, rule: str, row: int, name: str | None, value: object, message: str, remedy: str
    ) -> Iterator[Finding]:
        """An error for each part that uses the cell, and otherwise a warning."""
        key, table = self._keys[row], self._table
        parts = self._needs.parts_using(table, key, name)
        if name in self._key_names and table.affects_numbers:
            parts = [None]  # there is no telling which part the row belongs to
        column = table[name].source if name else None
        text = (
            None if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
        )
        place = (table.source, None if None in key else table.describe_key(key), row, column, text)
        for part in parts:
            yield Finding("error", rule, message, remedy, *place, part)
        if not parts:
            yield Finding(
                "warning", rule, f"{message} These settings do not use it.", remedy, *place
            )

    def _explain_cells(self, _: str, rows: Iterable[int]) -> Iterator[Finding]:
        for row in rows:
            for rule, flags in self._flags.items():
                for name in flags.columns[flags.loc[row]]:
                    words: tuple[object, str, str] = (None, "The cell is empty.", "Fill it in.")
                    if rule == "type":
                        cell = self._database.unreadable_at[self._table.source, row, name]
                        words = (cell.text, cell.why, cell.remedy)
                    elif rule == "finite":
                        words = (
                            self._frame.at[row, name],
                            "This is not finite.",
                            "Enter a number.",
                        )
                    yield from self._about_row(rule, row, name, *words)

    def _explain_range(self, name: str, rows: Iterable[int]) -> Iterator[Finding]:
        for row in rows:
            value = float(self._frame.at[row, name])
            remedy = self._table[name].range_remedy(value)
            yield from self._about_row("range", row, name, value, "This is out of range.", remedy)

    def _explain_unique(self, _: str, rows: Iterable[int]) -> Iterator[Finding]:
        for key in dict.fromkeys(self._keys[row] for row in rows):
            first, *others = (twin["row"] for twin in self._database.rows(self._table)[key])
            message = f"Duplicate key: row {', '.join(map(str, others[:5]))} has the same one."
            yield from self._about_row("unique", first, None, None, message, "Keep one row.")

    def _explain_reference(self, target: str, rows: Iterable[int]) -> Iterator[Finding]:
        """One warning for each thing pointed at. Rows that a part lacks are errors elsewhere."""
        orphans = defaultdict(list)
        for row in rows:
            cells = (
                f"{self._table[n].source} {self._frame.at[row, n]}" for n in self._pointers[target]
            )
            orphans[", ".join(cells)].append(row)
        for key, own in orphans.items():
            count = "1 orphan row points" if len(own) == 1 else f"{len(own)} orphan rows point"
            message, remedy = f"{count} to nothing in {target}.", "Remove or add what is missing."
            yield Finding("warning", "reference", message, remedy, self._table.source, key, own[0])
