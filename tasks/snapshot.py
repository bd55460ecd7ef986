"""The snapshot stage: read the user's files once, and keep what was read."""

import getpass
import platform
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from prefect import task
from prefect.context import FlowRunContext

from dikeopt_core.database.files import read_bytes
from dikeopt_core.database.reading import database_files, read_database
from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import Artifact, frame_bytes, sha256
from dikeopt_core.store.drafts import Draft
from dikeopt_core.store.folders import latest_run
from dikeopt_core.store.manifest import Origin, Source
from dikeopt_core.store.results import solver_versions
from dikeopt_core.store.snapshots import (
    OUTLINES,
    snapshot_files,
    study_from,
)
from dikeopt_core.study.loading import load_settings, locate
from dikeopt_core.study.outlines import outline_files, read_outlines
from dikeopt_core.study.study import Study
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress


class SourceChanged(OSError):
    """A file changed while it was read. Unlike bad data, that is worth another try."""


@dataclass(frozen=True)
class Order:
    """What a flow was asked to compute."""

    database: str | Path | None
    settings: str | Path | None
    changes: Mapping[str, Any]
    parts: Sequence[str]
    skip_invalid: bool
    started_by: str | None = None


def with_method(changes: Mapping[str, Any] | None, method: str | None) -> dict[str, Any]:
    return {**(changes or {}), **({"method": method} if method else {})}


@dataclass(frozen=True)
class Snapshot:
    origin: Origin
    files: tuple[Artifact, ...]

    @property
    def study(self) -> Study:
        return _study_in(self.files)


@lru_cache(maxsize=1)
def _study_in(files: tuple[Artifact, ...]) -> Study:
    return study_from({Path(file.path).name: file.read_bytes() for file in files})


def starter() -> str:
    """What started the flow that is running."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if run and run.auto_scheduled:
        return "schedule"
    if run and run.created_by and run.created_by.display_value:
        return f"{(run.created_by.type or '').lower()} {run.created_by.display_value}".strip()
    return "deployment" if run and run.deployment_id else "Python"


def _account() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # as in a container whose user has no name
        user = "unknown"
    return f"{user}@{socket.gethostname()}"


def sources_of(role: str, paths: Sequence[Path]) -> list[Source]:
    return [Source(role=role, path=str(path), sha256=sha256(read_bytes(path))) for path in paths]


@task(name="snapshot", retry_delay_seconds=2, **RETRYABLE)
def take_snapshot(draft: Draft, order: Order) -> Snapshot:
    progress().begin("Reading")
    database, settings_path = locate(order.database, order.settings)

    def hashed_sources() -> list[Source]:
        settings = sources_of("settings", [settings_path] if settings_path else [])
        return sources_of("database", database_files(database)) + settings

    sources = hashed_sources()
    try:
        settings = load_settings(settings_path, order.changes)
        study = Study(read_database(database), settings)
    except InputError:
        if hashed_sources() == sources:
            raise
    if hashed_sources() != sources:
        raise SourceChanged("The input changed while it was read. Try again once it is saved.")
    files = snapshot_files(study)
    if settings.outlines:
        outlines = Path(settings.outlines).resolve()
        files[OUTLINES] = frame_bytes(read_outlines(outlines, study).lines)
        sources += sources_of("outlines", outline_files(outlines))
    context, previous = FlowRunContext.get(), latest_run(Path(draft.store))
    libraries = {
        name: version(name) for name in ("prefect-dikeopt", "prefect", "great-expectations")
    }
    origin = Origin(
        kind=draft.kind,
        run_id=draft.run_id,
        started_at=draft.started_at,
        started_by=f"{order.started_by or starter()} ({_account()})",
        prefect_flow_run_id=str(context.flow_run.id) if context and context.flow_run else None,
        versions={**libraries, **solver_versions(), "python": platform.python_version()},
        database_path=str(database),
        settings_path=str(settings_path) if settings_path else None,
        sources=sources,
        database_sha256=study.database.digest,
        settings=study.settings.model_dump(mode="json"),
        selected_parts=list(order.parts),
        skip_invalid=order.skip_invalid,
        previous_run=previous.name if previous and draft.kind == "run" else None,
    )
    made_from = [source.sha256 for source in sources]
    written = (
        draft.write(f"inputs/{n}", content, "snapshot", made_from) for n, content in files.items()
    )
    return Snapshot(origin, tuple(written))
