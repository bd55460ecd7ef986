"""Getting sheets out of CSV, Parquet, Excel and SQLite files."""

import csv
import io
import sqlite3
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dikeopt_core import limits
from dikeopt_core.database.files import read_bytes, read_text
from dikeopt_core.database.numbers import DECIMAL_POINT
from dikeopt_core.database.schema import Table
from dikeopt_core.database.sheets import (
    HEADER_SEARCH_ROWS,
    Sheet,
    Sheets,
    header_score,
    match_tables,
    refuse_if_too_large,
    sheet_from_grid,
    sheet_from_records,
)
from dikeopt_core.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet")
_SQLITE_WAIT_SECONDS = 2


def collect(names: Sequence[str], tables: Sequence[Table], read: Callable[..., Sheet]) -> Sheets:
    matches = match_tables(names, tables)
    return Sheets(
        {table: read(name, table) for table, name in matches.items()},
        [name for name in names if name not in matches.values()],
    )


@contextmanager
def damaged_if_it_fails(path: Path, kind: str) -> Iterator[None]:
    """Parsers of binary formats fail on damaged files in too many ways to list."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a readable {kind}: it is truncated, damaged or password-protected "
            f"({str(error)[:100] or type(error).__name__}). Save a new copy without a password."
        ) from None


def _refuse_if_unpacks_too_large(path: Path, size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e6:g} MB. "
            "Remove what dikeopt does not need from a copy."
        )


def read_csv(path: Path, table: Table) -> Sheet:
    text = read_text(path)
    if text.count(",") + text.count(";") + text.count("\t") > 2 * limits.TABLE_CELLS:
        refuse_if_too_large(table, text.count("\n"), limits.TABLE_CELLS)
    top = list(islice(filter(str.strip, text[:100_000].splitlines()), HEADER_SEARCH_ROWS))
    delimiter = max(
        ",;\t|", key=lambda d: max((header_score(row.split(d), table) for row in top), default=0)
    )
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        sheet = sheet_from_grid(reader, table)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Check the quotation marks."
        ) from None
    for number, row in sheet.rows.items():
        # An unclosed quotation mark swallows the rows below it without any other sign.
        if any(cell.count(delimiter) >= len(sheet.header) > 1 and "\n" in cell for cell in row):
            raise InputError(f"{path}, row {number}: a quotation mark is not closed. Close it.")
        if len(row) > len(sheet.header) and delimiter == ",":
            raise InputError(
                f"{path}, row {number}: {len(row)} cells under {len(sheet.header)} column names. "
                "Put quotation marks around cells that hold a comma, or save with semicolons."
            )
    if delimiter == ",":
        sheet.style = DECIMAL_POINT
    return sheet


def read_parquet(path: Path, table: Table) -> Sheet:
    content = read_bytes(path)
    with damaged_if_it_fails(path, "Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        meta = file.metadata
        refuse_if_too_large(table, meta.num_rows, meta.num_columns)
        groups = (meta.row_group(index) for index in range(meta.num_row_groups))
        _refuse_if_unpacks_too_large(path, sum(group.total_byte_size for group in groups))
        data = file.read()
        # Through its shortest text, a 32-bit 0.033 stays 0.033.
        columns = [c.cast("string").cast("double") if c.type == "float" else c for c in data]
        rows = zip(*(column.to_pylist() for column in columns), strict=True)
        return sheet_from_records(data.column_names, rows, table)


def read_table_file(path: Path, table: Table) -> Sheet:
    return (read_parquet if path.suffix.strip().lower() == ".parquet" else read_csv)(path, table)


@contextmanager
def open_workbook(path: Path) -> Iterator[Any]:
    import openpyxl  # slow to import, and most runs have no use for it

    content = io.BytesIO(read_bytes(path))
    with damaged_if_it_fails(path, "Excel workbook (.xlsx)"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        members = zipfile.ZipFile(content).infolist()
        _refuse_if_unpacks_too_large(path, sum(member.file_size for member in members))
        with closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as workbook:
            yield workbook


def read_worksheet(worksheet: Any, table: Table) -> Sheet:
    worksheet.reset_dimensions()  # some programs record a wrong size
    return sheet_from_grid(worksheet.iter_rows(values_only=True), table)


def read_workbook(path: Path, tables: Sequence[Table]) -> Sheets:
    with open_workbook(path) as book:
        return collect(book.sheetnames, tables, lambda name, t: read_worksheet(book[name], t))


def read_sqlite(path: Path, tables: Sequence[Table]) -> Sheets:
    def read(name: str, table: Table) -> Sheet:
        quoted = name.replace('"', '""')
        cursor = connection.execute(f'SELECT * FROM "{quoted}"')
        return sheet_from_records([column[0] for column in cursor.description], cursor, table)

    address = f"{path.resolve().as_uri()}?mode=ro"
    with (
        damaged_if_it_fails(path, "SQLite database"),
        closing(sqlite3.connect(address, uri=True, timeout=_SQLITE_WAIT_SECONDS)) as connection,
    ):
        try:
            connection.execute("BEGIN")  # one consistent view of all tables
            names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            return collect([name for (name,) in names], tables, read)
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise
            raise InputError(f"{path} is locked by another program. Close it there.") from None
