"""Writing a database out, as tables that can be edited and read back."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from dikeopt_core.database.cells import FORMULA_START, records
from dikeopt_core.database.schema import TABLES, Table
from dikeopt_core.database.sheets import SHEET_NAME_LENGTH
from dikeopt_core.database.tables import Database


def with_source_names(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    return frame.rename(columns={column.name: column.source for column in table.columns})


def _grids(database: Database) -> Iterator[tuple[Table, list[list[Any]]]]:
    for table in filter(database.__contains__, TABLES):
        frame = database.frames[table]
        header = [table[name].source for name in frame]
        yield table, [header, *(list(row.values()) for row in records(frame))]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str) and re.match(FORMULA_START, value):
        return f"'{value}"
    return int(value) if isinstance(value, float) and value.is_integer() else value


def write_csv_folder(database: Database, folder: Path) -> None:
    for table, grid in _grids(database):
        # Without a byte-order mark Excel garbles accents.
        with (folder / f"{table.source}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([_csv_cell(cell) for cell in row] for row in grid)


def text_safe_workbook(target: Any) -> Any:
    """A workbook in which text never becomes a formula, a link or a number."""
    import xlsxwriter  # slow to import

    as_text = {"strings_to_formulas": False, "strings_to_urls": False, "strings_to_numbers": False}
    return xlsxwriter.Workbook(target, {**as_text, "in_memory": True, "nan_inf_to_errors": True})


def write_cell(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    # Even with formulas off, `write` takes {=...} for an array formula.
    (sheet.write_string if isinstance(value, str) else sheet.write)(row, column, value, style)


def write_workbook(database: Database, path: Path) -> None:
    with text_safe_workbook(path) as book:
        text, bold = book.add_format({"num_format": "@"}), book.add_format({"bold": True})
        for table, grid in _grids(database):
            sheet = book.add_worksheet(table.source[:SHEET_NAME_LENGTH])
            sheet.freeze_panes(1, 0)
            for at, name in enumerate(database.frames[table]):
                # As Text, an id such as 43-1 does not become a date when it is typed.
                sheet.set_column(at, at, 24, None if table[name].numeric else text)
                for number, row in enumerate(grid):
                    write_cell(sheet, number, at, row[at], None if number else bold)
