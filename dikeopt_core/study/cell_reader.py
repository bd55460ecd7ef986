"""Fetching the cells that one part needs, and noting which those are."""

import math
from dataclasses import dataclass, field

from dikeopt_core.database.schema import Key, Table
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding


@dataclass
class CellReader:
    """A cell that is at fault reads as NaN and adds to `faults`, so that all come out at once.

    `used` holds, for each row asked for, each column and whether it must be filled.
    """

    database: Database
    used: dict[tuple[Table, Key], dict[str, bool]] = field(default_factory=dict)
    faults: list[Finding] = field(default_factory=list)

    def number(
        self, table: Table, key: Key, name: str, without_table: float | None = None
    ) -> float:
        if table not in self.database and without_table is not None:
            return float(without_table)
        value = self._read(table, key, name, required=True)
        return math.nan if value is None else value

    def number_or_none(self, table: Table, key: Key, name: str) -> float | None:
        return self._read(table, key, name, required=False) if table in self.database else None

    def _read(self, table: Table, key: Key, name: str, required: bool) -> float | None:
        def fault(message: str, remedy: str, value: object = None) -> float:
            number = rows[0]["row"] if rows else None
            place = (table.source, table.describe_key(key), number, column.source)
            text = None if value is None else str(value)
            self.faults.append(Finding("error", "cell", message, remedy, *place, text))
            return math.nan

        column, rows = table[name], self.database.rows(table).get(key, [])
        self.used.setdefault((table, key), {})[name] = required and column.default is None
        if not rows:
            return fault("There is no such row.", "Add it.")
        if len(rows) > 1:
            return fault("Two rows have this key.", "Keep one.")
        if name not in rows[0] and column.default is not None:
            return float(column.default)
        self.used[table, key][name] = required
        value = rows[0].get(name)
        if cell := self.database.unreadable_at.get((table.source, rows[0]["row"], name)):
            return fault(cell.why, cell.remedy, cell.text)
        if value is None:
            return fault("The value is missing.", "Fill it in.") if required else None
        if not column.accepts(value):
            return fault("This is out of range.", column.range_remedy(value), value)
        return float(value)
