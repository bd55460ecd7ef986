"""inputs/: the database and the resolved settings, as a run saw them."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from dikeopt_core.database.cells import UnreadableCell
from dikeopt_core.database.formats import damaged_if_it_fails
from dikeopt_core.database.headers import Misspelling
from dikeopt_core.database.schema import TABLES
from dikeopt_core.database.tables import Database
from dikeopt_core.database.writing import with_source_names
from dikeopt_core.errors import Finding
from dikeopt_core.settings.fields import Settings
from dikeopt_core.store.artifacts import frame_bytes, frame_from
from dikeopt_core.study.study import Study

SETTINGS, OUTLINES = "settings.json", "outlines.parquet"
_READING_FAULTS = "reading-faults.json"
_ROW = "source_row"


def snapshot_files(study: Study) -> dict[str, bytes]:
    """The tables keep their Dutch names, so that the folder is itself a database."""
    database = study.database
    files = {
        f"{table.source}.parquet": frame_bytes(
            with_source_names(frame, table).reset_index(names=_ROW)
        )
        for table, frame in database.frames.items()
    }
    faults = {name: getattr(database, name) for name in ("unreadable", "misspellings", "notes")}
    if any(faults.values()):
        files[_READING_FAULTS] = json.dumps(faults, default=vars, indent=1).encode()
    return files | {SETTINGS: study.settings.model_dump_json(indent=1).encode()}


def study_from(files: Mapping[str, bytes]) -> Study:
    frames: dict = {}
    for table in TABLES:
        if content := files.get(f"{table.source}.parquet"):
            names = {column.source: column.name for column in table.columns}
            frame: pd.DataFrame = frame_from(content).rename(columns=names | {_ROW: "row"})
            frames[table] = frame.set_index("row")
    faults = json.loads(files.get(_READING_FAULTS, b"{}"))
    database = Database(
        frames,
        tuple(UnreadableCell(**cell) for cell in faults.get("unreadable", ())),
        tuple(Misspelling(**slip) for slip in faults.get("misspellings", ())),
        tuple(Finding(**note) for note in faults.get("notes", ())),
    )
    return Study(database, Settings.model_validate_json(files[SETTINGS]))


def study_in_folder(run_folder: Path) -> Study:
    inputs = run_folder / "inputs"
    with damaged_if_it_fails(inputs, "snapshot"):
        return study_from({path.name: path.read_bytes() for path in inputs.iterdir()})
