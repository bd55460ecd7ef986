"""Getting sheets out of an Access file, and noticing when the parser got only some of it."""

import logging
from collections.abc import Sequence
from pathlib import Path

from dikeopt_core.database.formats import collect, damaged_if_it_fails
from dikeopt_core.database.schema import Table
from dikeopt_core.database.sheets import Sheet, Sheets, refuse_if_too_large, sheet_from_records
from dikeopt_core.errors import InputError

_PASSWORD_OFFSET = 0x42
_PASSWORD_MASK = bytes.fromhex("86fbec375d449cfac65e28e613b68a6054947b36")

# Faults are raised below; the parser's own log would print raw pages.
logging.getLogger("access_parser").addHandler(logging.NullHandler())


def _has_password(header: bytes) -> bool:
    """Unmasked, an empty password field repeats the four bytes of the creation date."""
    field = bytes(a ^ b for a, b in zip(header[_PASSWORD_OFFSET:], _PASSWORD_MASK, strict=False))
    return field[4:] != field[:-4]


def read_access(path: Path, header: bytes, tables: Sequence[Table]) -> Sheets:
    from access_parser import AccessParser  # slow to import

    def read(name: str, table: Table) -> Sheet:
        stored = parser.get_table(name)
        expected = stored.table_header.number_of_rows
        refuse_if_too_large(table, expected, stored.table_header.column_count)
        columns = stored.parse() or stored.create_empty_table()
        if any(len(cells) != expected for cells in columns.values()):
            raise ValueError(f"{name} should have {expected} rows; try Compact and Repair")
        return sheet_from_records(list(columns), zip(*columns.values(), strict=True), table)

    if _has_password(header):
        raise InputError(f"{path} is password-protected. Save a copy without a password.")
    with damaged_if_it_fails(path, "Access database"):
        parser = AccessParser(str(path))
        if path.stat().st_size % parser.page_size:
            raise ValueError("its last page is incomplete")
        return collect(list(parser.catalog), tables, read)
