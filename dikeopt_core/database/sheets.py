"""A table as it lies in a file, before any cell is interpreted."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from dikeopt_core import limits
from dikeopt_core.database.numbers import NumberStyle
from dikeopt_core.database.schema import Column, Table
from dikeopt_core.errors import InputError

HEADER_SEARCH_ROWS = 50
SHEET_NAME_LENGTH = 31
_WORKBOOK_ROWS = 1_048_576


@dataclass
class Sheet:
    """`rows` are by the row number that the user sees. `style` is the format's own convention."""

    header: list[str]
    rows: dict[int, Sequence[Any]]
    style: NumberStyle = field(default_factory=NumberStyle)


@dataclass
class Sheets:
    """The tables found in a database, and the names of whatever lay beside them."""

    found: dict[Table, Sheet] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)


@lru_cache(maxsize=4096)
def fold(name: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def match_tables(names: Iterable[str], tables: Sequence[Table]) -> dict[Table, str]:
    """Which of these files or sheets holds which table. Excel cuts long sheet names short."""
    known = {fold(t.source[:length]): t for t in tables for length in (SHEET_NAME_LENGTH, None)}
    matches: dict[Table, str] = {}
    for name in names:
        table = known.get(fold(re.sub(r"\.(csv|tsv|txt|parquet)\s*$", "", name, flags=re.I)))
        if table in matches:
            raise InputError(
                f"Both '{matches[table]}' and '{name}' hold the table {table.source}. Remove one."
            )
        if table:
            matches[table] = name
    return matches


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_name_of(column: Column, cell: object) -> bool:
    return fold(cell) in (fold(column.source), fold(column.alias or column.source))


def header_score(row: Sequence[Any], table: Table) -> int:
    texts = [cell for cell in row[: limits.TABLE_COLUMNS] if isinstance(cell, str)]
    return sum(any(is_name_of(column, cell) for cell in texts) for column in table.columns)


def refuse_if_too_large(table: Table, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, limits.TABLE_ROWS, "rows"),
        (columns, limits.TABLE_COLUMNS, "columns"),
        (rows * columns, limits.TABLE_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"The table {table.source} has more than the limit of {limit:,} {what}. "
                "Remove those that are not needed."
            )


def _without_trailing_blanks(row: Sequence[Any]) -> Sequence[Any]:
    end = len(row)
    while end and is_blank(row[end - 1]):
        end -= 1
    return row[:end]


def _filled_rows(
    rows: Iterable[Sequence[Any]], table: Table, first_number: int
) -> Iterator[tuple[int, Sequence[Any]]]:
    filled = 0
    for number, row in enumerate(rows, first_number):
        if number > _WORKBOOK_ROWS:
            refuse_if_too_large(table, number, 1)
        if cells := _without_trailing_blanks(row):
            filled += 1
            refuse_if_too_large(table, filled, len(cells))
            yield number, cells


def sheet_from_records(header: Sequence[str], rows: Iterable[Sequence[Any]], table: Table) -> Sheet:
    return Sheet(list(header), dict(_filled_rows(rows, table, 1)))


def sheet_from_grid(grid: Iterable[Sequence[Any]], table: Table) -> Sheet:
    """The header is the row near the top that names most of the table's columns."""
    rows = _filled_rows(grid, table, 1)
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    if not top:
        return Sheet([], {})
    at = max(range(len(top)), key=lambda index: header_score(top[index][1], table))
    header = ["" if cell is None else str(cell).strip() for cell in top[at][1]]
    return Sheet(header, dict(chain(top[at + 1 :], rows)))
