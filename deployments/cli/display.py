"""Tables for the terminal. Users' text is never taken for markup or control codes."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# The header, the column of the data, and how a value is written; none for text.
Field = tuple[str, str, Callable[[Any], str] | None]
_PIPE_WIDTH = 200


def printable(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def show_table(rows: Iterable[Mapping[str, Any]], fields: Sequence[Field]) -> None:
    """Columns in which no row has a value are left out."""
    rows = list(rows)
    fields = [field for field in fields if any(row.get(field[1]) not in (None, "") for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for header, _, write in fields:
        table.add_column(header, justify="right" if write else "left", overflow="fold")
    for row in rows:
        cells = (
            "-" if row.get(name) is None else (write or str)(row[name]) for _, name, write in fields
        )
        table.add_row(*(Text(printable(cell)) for cell in cells))
    console = Console()
    if rows:
        (console if console.is_terminal else Console(width=_PIPE_WIDTH)).print(table)
