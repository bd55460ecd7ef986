"""`dikeopt init`: a folder with tables to edit and commented settings."""

import shutil
from pathlib import Path
from typing import Literal

from dikeopt_core.database import schema
from dikeopt_core.database.tables import Database
from dikeopt_core.database.writing import write_csv_folder, write_workbook
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.example import EXAMPLE
from dikeopt_core.settings.fields import Settings
from dikeopt_core.settings.files import SETTINGS_FILE, commented
from dikeopt_core.study.choices import choices_with_data
from dikeopt_core.study.loading import load_study

WORKBOOK = "database.xlsx"
_MINIMAL_RING = "2"


def _minimal(database: Database, settings: Settings) -> Database:
    """One ring, only the tables that are required, and only the rows that the settings use."""
    frames = {}
    for table in (table for table in database.frames if table.if_absent is None):
        frame = database.frames[table]
        for name, value in {"ring": _MINIMAL_RING, **vars(settings)}.items():
            frame = frame[frame[name] == value] if name in frame else frame
        frames[table] = frame[[c.name for c in table.columns if not c.optional or c.name == "name"]]
    return Database(frames)


def _with_choices_that_have_data(database: Database, settings: Settings) -> Settings:
    available = {name: choices_with_data(database, name) for name in schema.CHOICE_NAMES}
    changes = {n: ids[0] for n, ids in available.items() if ids and getattr(settings, n) not in ids}
    return settings.model_copy(update=changes)


def write_starter(
    folder: Path,
    source: Path | None = None,
    settings_file: Path | None = None,
    file_format: Literal["csv", "xlsx"] = "csv",
    minimal: bool = False,
) -> Path:
    """Returns the path of the new database. Nothing that exists is overwritten."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose a new one.")
    if minimal and source:
        raise InputError("--minimal cuts down the example. Use it without --from.")
    study = load_study(source, settings_file)
    database, settings = study.database, study.settings
    if database.unreadable or database.misspellings:  # a copy would lose these cells
        cells = database.unreadable
        faults = [
            Finding("error", "type", c.why, c.remedy, c.table, None, c.row, None, c.text)
            for c in cells
        ]
        raise InputError.listing(faults or study.findings)
    if settings_file is None:
        settings = _with_choices_that_have_data(database, settings)
    folder.mkdir(parents=True, exist_ok=True)
    if Path(settings.outlines).parent == EXAMPLE.resolve():
        copied = (
            ""
            if minimal
            else Path(shutil.copyfile(settings.outlines, folder / "outlines.geojson")).name
        )
        settings = settings.model_copy(update={"outlines": copied})
    database = _minimal(database, settings) if minimal else database
    (folder / SETTINGS_FILE).write_text(commented(settings), encoding="utf-8")
    if file_format == "xlsx":
        write_workbook(database, folder / WORKBOOK)
        return folder / WORKBOOK
    write_csv_folder(database, folder)
    return folder
