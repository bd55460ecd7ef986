"""Noticing that the content of a study's files has changed, and has finished changing."""

import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dikeopt_core.database.reading import database_files
from dikeopt_core.errors import InputError
from dikeopt_core.store.folders import run_folders
from dikeopt_core.store.manifest import Manifest, read_manifest
from dikeopt_core.study.loading import locate, read_study
from prefect_dikeopt.tasks.snapshot import Order

# Input that does not read may be half written. Only after this many quiet periods is it run
# anyway, so that the operator hears of it.
_PATIENCE = 12


def _content(database_sha256: str, settings: Mapping[str, Any]) -> str:
    return json.dumps([database_sha256, settings], sort_keys=True)


class Watcher:
    """Is asked again and again whether the files have been quiet and their content is new.

    It polls, because file system events do not cross network shares.
    """

    def __init__(self, order: Order, store: Path, quiet_seconds: float) -> None:
        self._order, self._store, self._quiet_seconds = order, store, quiet_seconds
        self._database = locate(order.database, order.settings)[0]
        self._requested: str | None = None
        self._requested_at = datetime.min.replace(tzinfo=UTC)
        self._seen_stamps: object = None
        self._seen_runs: list[Path] = []
        self._changed_at = 0.0
        self._reading: tuple[str, bool] | None = None
        self._settled = False

    def _stamps(self) -> object:
        """Changes whenever a file does. Lock files and other bystanders are not looked at."""
        try:
            settings = locate(self._database, self._order.settings)[1]
            paths = database_files(self._database) + ([settings] if settings else [])
            stats = {path: path.stat() for path in paths}
        except (OSError, InputError) as error:
            return str(error)
        return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in stats.items()}

    def _read(self) -> tuple[str, bool]:
        """What the files hold, and whether all of it is sound, selected or not."""
        try:
            study = read_study(self._database, self._order.settings, self._order.changes)
        except InputError as error:
            return str(error), False
        content = _content(study.database.digest, study.settings.model_dump(mode="json"))
        try:
            study.parts()
        except InputError:
            return content, False
        return content, True

    def _last_run(self) -> Manifest | None:
        for folder in reversed(run_folders(self._store)):
            with suppress(InputError):
                run = read_manifest(folder)
                ours = (run.database_path, run.selected_parts) == (
                    str(self._database),
                    list(self._order.parts),
                )
                if ours and run.status == "complete":
                    return run
        return None

    def _computed(self) -> str | None:
        """A run that began after our last request knows better what has been computed."""
        run = self._last_run()
        if run and run.started_at > self._requested_at:
            return _content(run.database_sha256, run.settings)
        return self._requested

    def wants_run(self, now: float) -> bool:
        """`now` is in seconds on any steady clock."""
        if (stamps := self._stamps()) != self._seen_stamps:
            self._seen_stamps, self._changed_at = stamps, now
            self._reading, self._settled = None, False
        if (runs := run_folders(self._store)) != self._seen_runs:
            # That run may have read a state that has been undone since.
            self._seen_runs, self._settled = runs, False
        quiet_periods = (now - self._changed_at) / self._quiet_seconds
        if self._settled or quiet_periods < 1:
            return False
        if self._reading is None:
            self._reading = self._read()
            return False  # the next look shows whether anything changed meanwhile
        content, acceptable = self._reading
        self._settled = acceptable or quiet_periods >= _PATIENCE
        if not self._settled or content == self._computed():
            return False
        self._requested, self._requested_at = content, datetime.now(UTC)
        return True
