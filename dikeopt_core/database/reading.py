"""Reading a database, or one table, from whichever format it is in."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from dikeopt_core.database import formats
from dikeopt_core.database.access import read_access
from dikeopt_core.database.cells import UnreadableCell, numeric_cells, other_columns, typed_frame
from dikeopt_core.database.files import read_bytes
from dikeopt_core.database.numbers import NumberStyle
from dikeopt_core.database.schema import SEGMENTS, TABLES, Table
from dikeopt_core.database.sheets import Sheet, Sheets, header_score, match_tables
from dikeopt_core.database.tables import Database, Misspelling
from dikeopt_core.errors import InputError, closest

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")


def _table_files(folder: Path) -> list[str]:
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    # Excel and LibreOffice keep lock files beside an open table.
    return [
        name
        for name in names
        if name.strip().lower().endswith(formats.TABLE_SUFFIXES) and name[0] not in "~."
    ]


def database_files(path: Path) -> list[Path]:
    """The files that hold the database's content."""
    if path.is_dir():
        return [path / name for name in match_tables(_table_files(path), TABLES).values()]
    write_ahead_log = path.with_name(f"{path.name}-wal")
    has_log = write_ahead_log.is_file() and write_ahead_log.stat().st_size > 0
    return [path, write_ahead_log] if has_log else [path]


def _read_sheets(path: Path) -> Sheets:
    if path.is_dir():
        return formats.collect(
            _table_files(path), TABLES, lambda name, t: formats.read_table_file(path / name, t)
        )
    header, suffix = read_bytes(path)[:256], path.suffix.lower()
    if header[4:13] == b"Standard ":
        return read_access(path, header, TABLES)
    if header.startswith(b"SQLite") or suffix in (".sqlite", ".sqlite3", ".db"):
        return formats.read_sqlite(path, TABLES)
    if header.startswith(b"PK") or suffix in _WORKBOOK_SUFFIXES:
        return formats.read_workbook(path, TABLES)
    raise InputError(
        f"{path} is truncated or is not a database. Give an Access file, a SQLite file, "
        "an Excel workbook, or the folder that holds the CSV or Parquet tables."
    )


def _misspellings(sheets: Sheets, frames: dict[Table, pd.DataFrame]) -> Iterator[Misspelling]:
    """Leaving out a table or column is allowed, so a typing error must not pass for that."""
    others = {Path(name).stem: name for name in sheets.others}
    for table in TABLES:
        if table not in frames:
            if table.affects_numbers and (found := closest(table.source, others, 0.88)):
                yield Misspelling(table.source, None, others[found])
            continue
        strays = other_columns(sheets.found[table], table)
        for column in table.columns:
            if column.name in frames[table] or column.kind == "text":
                continue
            with_unit = {name.split("(")[0].split("[")[0].strip(): name for name in strays}
            if found := closest(column.source, with_unit, 0.75 if len(column.source) > 2 else 1):
                yield Misspelling(table.source, column.source, with_unit[found])


def _own_style(sheet: Sheet, table: Table) -> NumberStyle:
    return NumberStyle.seen_in(numeric_cells(sheet, table))


def read_database(path: str | Path) -> Database:
    """Read an Access file, a SQLite file, an Excel workbook, or a folder of CSV or Parquet."""
    sheets = _read_sheets(Path(path))
    if not sheets.found:
        raise InputError(
            f"{path} holds none of the database's tables, such as {SEGMENTS.source}. "
            "`dikeopt init` writes an example to start from."
        )
    styles = {table: _own_style(sheet, table) for table, sheet in sheets.found.items()}
    # A table whose numbers show no style follows the others, for its decimal mark only.
    shared = NumberStyle(frozenset().union(*(style.decimal_marks for style in styles.values())))
    frames, unreadable = {}, []
    for table, sheet in sheets.found.items():
        style = styles[table].or_else(shared).or_else(sheet.style)
        frames[table], cells = typed_frame(sheet, table, style)
        unreadable += cells
    return Database(frames, tuple(unreadable), tuple(_misspellings(sheets, frames)))


def read_table(path: Path, table: Table) -> tuple[pd.DataFrame, list[UnreadableCell]]:
    """Read a file that holds one table. In a workbook, the sheet with its columns is taken."""
    if path.suffix.lower() not in _WORKBOOK_SUFFIXES:
        sheet = formats.read_table_file(path, table)
    else:
        with formats.open_workbook(path) as book:
            sheets = {page.title: formats.read_worksheet(page, table) for page in book.worksheets}
        fitting = [
            n for n, s in sheets.items() if header_score(s.header, table) == len(table.columns)
        ]
        if len(fitting) > 1:
            raise InputError(f"{path} has the table on sheets {', '.join(fitting)}. Keep one.")
        sheet = max(sheets.values(), key=lambda sheet: header_score(sheet.header, table))
    return typed_frame(sheet, table, _own_style(sheet, table).or_else(sheet.style))
