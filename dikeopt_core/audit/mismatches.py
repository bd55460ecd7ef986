"""Where a published table differs from the one that was recomputed."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from dikeopt_core.analysis.records import OutputColumn, OutputTable
from dikeopt_core.audit.folder import Folder

_TOLERANCE = 1e-8


def _same(column: OutputColumn, ours: pd.Series, theirs: pd.Series, same_words: bool) -> np.ndarray:
    if column.dtype == "float64":
        slack = _TOLERANCE if column.difference else 0
        return np.isclose(theirs.astype(float), ours, _TOLERANCE, slack, equal_nan=True)
    if column.wording and not same_words:
        return np.asarray(ours.isna() == theirs.isna())
    return np.asarray((ours == theirs).fillna(False) | (ours.isna() & theirs.isna()), bool)


def mismatches(
    folder: Folder, table: OutputTable, expected: pd.DataFrame, unchecked: Collection[str] = ()
) -> Iterator[str]:
    """Only the columns of the folder's format count, and it must have exactly those."""
    file, published = f"{table.name}.parquet", folder.table(table.name).reset_index(drop=True)
    names = table.names_in(folder.manifest.format_version)
    yield from (
        f"{file} has a column {n} that does not belong." for n in published if n not in names
    )
    yield from (f"{file} lacks the column {name}." for name in names if name not in published)
    if len(published) != len(expected):
        yield f"{file} has {len(published)} rows, but should have {len(expected)}."
        return
    for name in (name for name in names if name in published and name not in unchecked):
        ours, theirs = expected[name], published[name]
        same = _same(table[name], ours, theirs, folder.same_words)
        if name == "reason":  # a part that failed in two variants has one reason in the manifest
            same = same | np.asarray(expected["status"] == "failed")
        source = "its certificate proves" if name.endswith("lower_bound") else "recomputing gives"
        parts = expected.reindex(columns=["part"])["part"]
        for row, part in parts[~same].drop_duplicates().items():
            place = f"row {row + 1}" if pd.isna(part) else f"part {part}"
            yield f"{file}, {place}: {name} is {theirs[row]}, but {source} {ours[row]}."
