"""Noticing that the content of a study's files has changed, and has finished changing."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dikeopt_core.database.reading import database_files, read_database
from dikeopt_core.errors import InputError
from dikeopt_core.study.loading import load_settings, locate
from dikeopt_core.study.study import Study
from prefect_dikeopt.tasks.snapshot import Order
from prefect_dikeopt.tasks.store.folders import run_folders
from prefect_dikeopt.tasks.store.manifest import Manifest, read_manifest

_POLL_SECONDS = 0.5
# Input that does not read may be half written. Only after this many quiet periods is it run
# anyway, so that the operator hears of it.
_PATIENCE = 12


def _content(database_sha256: str, settings: Mapping[str, Any]) -> str:
    return json.dumps([database_sha256, settings], sort_keys=True)


class Watcher:
    """Calls `request_run` when the files have been quiet and their content is new.

    It polls, because file system events do not cross network shares.
    """

    def __init__(
        self, order: Order, store: Path, quiet_seconds: float, request_run: Callable[[], None]
    ) -> None:
        self._order, self._store = order, store
        self._database = locate(order.database, order.settings)[0]
        self._quiet_seconds, self._request_run = quiet_seconds, request_run
        self._requested: str | None = None
        self._requested_at = datetime.min.replace(tzinfo=UTC)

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
        """What the files hold, and whether a run would accept it."""
        try:
            settings = load_settings(
                locate(self._database, self._order.settings)[1], self._order.changes
            )
            study = Study(read_database(self._database), settings)
        except InputError as error:
            return str(error), False
        content = _content(study.database.digest, study.settings.model_dump(mode="json"))
        try:
            study.parts(self._order.parts, self._order.skip_invalid)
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

    def _consider(self, content: str) -> None:
        """A run that began after our last request knows better what has been computed."""
        run, computed = self._last_run(), self._requested
        if run and run.started_at > self._requested_at:
            computed = _content(run.database_sha256, run.settings)
        if content != computed:
            self._requested, self._requested_at = content, datetime.now(UTC)
            self._request_run()

    def watch(self, stop: threading.Event) -> None:
        stamps, since, runs = self._stamps(), time.monotonic(), run_folders(self._store)
        reading: tuple[str, bool] | None = None
        considered = False
        while not stop.wait(_POLL_SECONDS):
            if (now := self._stamps()) != stamps:
                stamps, since, reading, considered = now, time.monotonic(), None, False
            elif (published := run_folders(self._store)) != runs:
                # That run may have read a state that has been undone since.
                runs, considered = published, False
            quiet_periods = (time.monotonic() - since) / self._quiet_seconds
            if considered or quiet_periods < 1:
                continue
            if reading is None:
                reading = self._read()  # the next turn checks that nothing changed meanwhile
            elif reading[1] or quiet_periods >= _PATIENCE:
                self._consider(reading[0])
                considered = True
