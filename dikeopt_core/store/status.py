"""`dikeopt status`: whether the official run needs someone's attention."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from pathlib import Path

from dikeopt_core.errors import InputError
from dikeopt_core.store.approvals import is_held
from dikeopt_core.store.folders import existing_store, latest_run, newest_first
from dikeopt_core.store.freshness import is_behind
from dikeopt_core.store.manifest import read_manifest


@dataclass
class Status:
    """`waiting` lists the held runs since the official one. `problems` says it all in words."""

    run_id: str | None = None
    started_at: str | None = None
    age_seconds: int | None = None
    too_old: bool = False
    behind: bool = False
    waiting: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def _look_at_official_run(status: Status, folder: Path, max_age: timedelta | None) -> None:
    run = read_manifest(folder)
    age = datetime.now(UTC) - run.started_at
    status.run_id, status.started_at = run.run_id, run.started_at.isoformat()
    status.age_seconds = int(age.total_seconds())
    if max_age is not None and age > max_age:
        status.too_old = True
        status.problems.append(f"The official run is too old: {timedelta(0, status.age_seconds)}.")
    try:
        why = "the input has changed since." if is_behind(run) else None
    except InputError as error:
        why = f"its input no longer reads. {error}"
    if why:
        status.behind = True
        status.problems.append(f"The official run is behind the data: {why}")


def store_status(store: Path, max_age: timedelta | None = None) -> Status:
    store, status = existing_store(store), Status()
    if latest := latest_run(store):
        _look_at_official_run(status, latest, max_age)
    else:
        status.problems.append("There is no official run.")
    for folder, run in takewhile(lambda pair: pair[0] != latest, newest_first(store)):
        if run.status == "complete" and is_held(folder, run):
            status.waiting.append(run.run_id)
            status.problems.append(f"Run {run.run_id} waits for approval. {' '.join(run.held)}")
    return status
