"""Finding and reading published folders."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from dikeopt_core.database.files import read_bytes
from dikeopt_core.database.formats import damaged_if_it_fails
from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import (
    frame_from,
)
from dikeopt_core.store.manifest import (
    MANIFEST,
    Origin,
)

LATEST = "LATEST"


def latest_run(store: Path) -> Path | None:
    """The newest complete run."""
    with suppress(OSError, ValueError):
        folder = store / "runs" / (store / LATEST).read_text().strip()
        if (folder / MANIFEST).is_file():
            return folder
    return None


def run_folders(store: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in (store / "runs").glob("*") if path.is_dir())


def find_run(name: str, store: Path) -> Path:
    """A run by its folder, its id, the start of its id, or "latest"."""
    if Path(name).is_dir():
        return Path(name)
    latest = latest_run(store) if name.lower() == "latest" else None
    matches = [latest] if latest else [f for f in run_folders(store) if f.name.startswith(name)]
    if len(matches) != 1:
        raise InputError(
            f"'{name}' is no folder and fits {len(matches)} runs in {store}. "
            "Give a run folder, or an id from `dikeopt runs`."
        )
    return matches[0]


def read_table(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{name}.parquet"
    with damaged_if_it_fails(path, "Parquet file"):
        return frame_from(read_bytes(path, limit=2**40))


def previous_summary(store: Path, origin: Origin) -> pd.DataFrame | None:
    """The summary of the run that was the latest when this one started, if it is still there."""
    with suppress(InputError):
        if origin.previous_run:
            return read_table(store / "runs" / origin.previous_run, "summary")
    return None
