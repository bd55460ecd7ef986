"""Writing the same cells as .xlsx, .xls or .ods, each with a library of its own."""

import csv
from dataclasses import dataclass
from typing import Any

from dikeopt_core.example import EXAMPLE

SUFFIXES = (".xlsx", ".xls", ".ods")


@dataclass
class Formula:
    """Without a result it is stored as the library stores it by default."""

    text: str
    result: Any = None


@dataclass
class Percent:
    fraction: float


@dataclass
class Merged:
    value: Any
    rows: int


@dataclass
class Error:
    text: str


def _typed(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def example_sheets():
    """The example's tables by name, as rows of numbers and text."""
    return {
        file.stem: [
            list(map(_typed, row)) for row in csv.reader(file.read_text("utf-8").splitlines())
        ]
        for file in sorted(EXAMPLE.glob("*.csv"))
    }


def _cells(rows):
    return ((r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row) if v is not None)


def _xlsx(path, sheets):
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        percent = book.add_format({"num_format": "0.0%"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name[:31])
            for r, c, value in _cells(rows):
                if isinstance(value, Formula):
                    sheet.write_formula(r, c, value.text, None, value.result or 0)
                elif isinstance(value, Error):
                    sheet.write_formula(r, c, "=1/0", None, value.text)
                elif isinstance(value, Percent):
                    sheet.write(r, c, value.fraction, percent)
                elif isinstance(value, Merged):
                    sheet.merge_range(r, c, r + value.rows - 1, c, value.value)
                else:
                    sheet.write(r, c, value)


def _xls(path, sheets):
    import xlwt

    book, percent = xlwt.Workbook(), xlwt.easyxf(num_format_str="0.0%")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name[:31])
        for r, c, value in _cells(rows):
            if isinstance(value, Formula):
                sheet.write(r, c, xlwt.Formula(value.text[1:]))
            elif isinstance(value, Error):
                sheet.row(r).set_cell_error(c, value.text)
            elif isinstance(value, Percent):
                sheet.write(r, c, value.fraction, percent)
            elif isinstance(value, Merged):
                sheet.write_merge(r, r + value.rows - 1, c, c, value.value)
            else:
                sheet.write(r, c, value)
    book.save(str(path))


def _ods_cell(value):
    from odf.table import TableCell
    from odf.text import P

    more = {}
    if isinstance(value, Merged):
        value, more = value.value, {"numberrowsspanned": value.rows}
    elif isinstance(value, Formula):
        value, more = value.result, {"formula": f"of:{value.text}"}
    elif isinstance(value, Error):
        value, more = value.text, {"formula": "of:=1/0"}
    if isinstance(value, Percent):
        return TableCell(valuetype="percentage", value=value.fraction)
    if isinstance(value, int | float):
        return TableCell(valuetype="float", value=value, **more)
    cell = TableCell(**more)
    if value is not None:
        cell.setAttribute("valuetype", "string")
        cell.addElement(P(text=value))
    return cell


def _ods(path, sheets):
    """Like LibreOffice, it stores equal neighbours once, and pads rows and sheets to their end."""
    from itertools import groupby

    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow

    book = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := Table(name=name))
        for row in rows:
            sheet.addElement(stored := TableRow())
            for value, equals in groupby(row):
                equals = list(equals)
                for count in [1] * len(equals) if isinstance(value, Merged) else [len(equals)]:
                    stored.addElement(cell := _ods_cell(value))
                    cell.setAttribute("numbercolumnsrepeated", count)
            stored.addElement(TableCell(numbercolumnsrepeated=16_000))
        sheet.addElement(padding := TableRow(numberrowsrepeated=1_048_000))
        padding.addElement(TableCell(numbercolumnsrepeated=16_384))
    book.save(str(path))


def write_sheets(path, sheets):
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets)
    return path
