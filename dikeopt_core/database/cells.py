"""From a sheet's raw cells to typed columns."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dikeopt_core.database.numbers import NumberStyle, UnreadableValue
from dikeopt_core.database.schema import Column, Table
from dikeopt_core.database.sheets import Sheet, is_blank, is_name_of
from dikeopt_core.errors import InputError

# Fewer digits than any format keeps, so that a change of format changes no number.
_SIGNIFICANT_DIGITS = 12
_DTYPES = {"id": "str", "text": "str", "whole": "Int64", "number": "float64"}
_MONTH = "(jan|feb|mar|mrt|maa|apr|may|mei|jun|jul|aug|sep|oct|okt|nov|dec)[a-z]*\\.?"
_DATE = re.compile(
    rf"{_MONTH}[-/ ]\d+|\d+[-/ ]{_MONTH}([-/ ]\d+)?|\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}([ T].*)?",
    re.I,
)
# How a spreadsheet is told that a cell is text, not a formula.
FORMULA_START = r"'*[=+\-@]"


@dataclass(frozen=True)
class UnreadableCell:
    table: str
    row: int
    column: str
    text: str
    why: str
    remedy: str


def _number(cell: Any, style: NumberStyle) -> float:
    if isinstance(cell, datetime.date | datetime.time):
        raise UnreadableValue(
            "Excel turned this into a date.", "Format the column as Number and type it again."
        )
    try:
        value = style.parse(str(cell)) if isinstance(cell, str | bool) else float(cell)
    except (TypeError, AttributeError):
        raise UnreadableValue("This is not a number.", "Enter a number.") from None
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return re.sub(f"^'(?={FORMULA_START})", "", str(cell).strip())


def _identifier(cell: Any) -> str:
    text = _text(cell)
    if isinstance(cell, datetime.date) or _DATE.fullmatch(text):
        raise UnreadableValue(
            "Excel turned this id into a date (43-1 becomes jan-43).",
            "Format the column as Text and type the id again.",
        )
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text).lower()


def _typed(cell: Any, column: Column, style: NumberStyle) -> Any:
    if is_blank(cell) or (isinstance(cell, float) and math.isnan(cell)):
        return None
    if not column.numeric:
        return _identifier(cell) if column.kind == "id" else _text(cell)
    value = _number(cell, style)
    if column.kind == "number":
        return value
    if not (value.is_integer() and abs(value) < 2**53):
        raise UnreadableValue("This is not a whole number.", "Enter a whole number.")
    return int(value)


def _positions(sheet: Sheet, table: Table) -> dict[Column, int]:
    positions = {}
    for column in table.columns:
        found = [at for at, name in enumerate(sheet.header) if is_name_of(column, name)]
        if len(found) > 1:
            raise InputError(f"{table.source} has two columns called {column.source}. Remove one.")
        if found:
            positions[column] = found[0]
    return positions


def other_columns(sheet: Sheet, table: Table) -> list[str]:
    ours = set(_positions(sheet, table).values())
    return [name for at, name in enumerate(sheet.header) if name and at not in ours]


def numeric_cells(sheet: Sheet, table: Table) -> list[Any]:
    numeric = [at for column, at in _positions(sheet, table).items() if column.numeric]
    return [row[at] for row in sheet.rows.values() for at in numeric if at < len(row)]


def typed_frame(
    sheet: Sheet, table: Table, style: NumberStyle
) -> tuple[pd.DataFrame, list[UnreadableCell]]:
    """The table's own columns under their English names, indexed by the row in the file.

    A cell that cannot be read is left empty and listed.
    """
    positions = _positions(sheet, table)
    rows = {
        number: cells
        for number, row in sheet.rows.items()
        if not all(
            map(
                is_blank, cells := [row[at] if at < len(row) else None for at in positions.values()]
            )
        )
    }
    index = pd.Index(list(rows), dtype="int64", name="row")
    columns, unreadable = {}, []
    for at, column in enumerate(positions):
        values = []
        for number, cells in rows.items():
            try:
                values.append(_typed(cells[at], column, style))
            except UnreadableValue as fault:
                text = str(cells[at]).strip()[:100]
                unreadable.append(
                    UnreadableCell(table.source, number, column.name, text, fault.why, fault.remedy)
                )
                values.append(None)
        columns[column.name] = pd.Series(values, index, _DTYPES[column.kind])
    return pd.DataFrame(columns, index), unreadable


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain Python values, with None for an empty cell."""
    columns = [
        [
            None if empty else cell
            for cell, empty in zip(cells.tolist(), cells.isna().tolist(), strict=True)
        ]
        for _, cells in frame.items()
    ]
    names = list(frame)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
