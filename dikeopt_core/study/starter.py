"""`dikeopt init`: a folder with tables to edit and commented settings."""

import shutil
from collections.abc import Callable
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
from dikeopt_core.study.loading import load_study, locate
from dikeopt_core.study.template import GUIDE_FILE, first_ring, first_settings, guide

WORKBOOK = "database.xlsx"
FileFormat = Literal["csv", "csv-nl", "xlsx"]


def _with_choices_that_have_data(database: Database, settings: Settings) -> Settings:
    available = {name: choices_with_data(database, name) for name in schema.CHOICE_NAMES}
    changes = {n: ids[0] for n, ids in available.items() if ids and getattr(settings, n) not in ids}
    return settings.model_copy(update=changes)


def _copy_of(
    source: Path | None, settings_file: Path | None, warn: Callable[[Finding], None]
) -> tuple[Database, Settings]:
    study = load_study(source, settings_file)
    database, settings = study.database, study.settings
    if database.unreadable or database.misspellings:  # a copy would lose these cells
        faults = [
            Finding("error", "type", c.why, c.remedy, c.table, None, c.row, None, c.text)
            for c in database.unreadable
        ]
        raise InputError.listing(faults or study.findings)
    for note in database.notes:
        warn(note)
    if locate(source, settings_file)[1] is None:
        settings = _with_choices_that_have_data(database, settings)
    return database, settings


def write_starter(
    folder: Path,
    source: Path | None = None,
    settings_file: Path | None = None,
    file_format: FileFormat = "csv",
    minimal: bool = False,
    warn: Callable[[Finding], None] = lambda _: None,
) -> Path:
    """Returns the path of the new database. Nothing that exists is overwritten.

    Args:
        folder: A new or empty folder.
        source: The database to copy. By default the made-up example.
        settings_file: The settings to convert. By default those beside the database.
        file_format: csv-nl has the semicolons and decimal commas of Dutch Excel.
        minimal: Write one made-up ring to fill in, with units and a guide.
        warn: Gets what reading converted or passed over, of which the copy shows no trace.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose a new one.")
    if minimal and source:
        raise InputError("--minimal writes a made-up ring. Use it without --from.")
    if minimal:
        settings = load_study(None, settings_file).settings if settings_file else first_settings()
        database = first_ring(settings)
    else:
        database, settings = _copy_of(source, settings_file, warn)
    folder.mkdir(parents=True, exist_ok=True)
    if Path(settings.outlines).parent == EXAMPLE.resolve():
        copied = Path(shutil.copyfile(settings.outlines, folder / "outlines.geojson"))
        settings = settings.model_copy(update={"outlines": copied.name})
    if minimal:
        (folder / GUIDE_FILE).write_text(guide(database, settings), encoding="utf-8-sig")
    (folder / SETTINGS_FILE).write_text(commented(settings), encoding="utf-8")
    if file_format == "xlsx":
        write_workbook(database, folder / WORKBOOK, with_units=minimal)
        return folder / WORKBOOK
    write_csv_folder(database, folder, dutch=file_format == "csv-nl", with_units=minimal)
    return folder
