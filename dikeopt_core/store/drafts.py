"""Publishing. A folder is built as a draft, and appears in one rename."""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import (
    Artifact,
    frame_bytes,
    sha256,
    write_atomically,
)
from dikeopt_core.store.folders import LATEST, latest_run
from dikeopt_core.store.manifest import (
    CHECKSUMS,
    MANIFEST,
    Manifest,
    read_manifest,
)
from dikeopt_core.store.results import Results


@dataclass(frozen=True)
class Draft:
    store: str
    kind: str
    run_id: str
    started_at: datetime

    @property
    def folder(self) -> Path:
        return Path(self.store, "drafts", self.run_id)

    @property
    def results(self) -> Results:
        return Results(self.store, self.run_id)

    def write(self, name: str, content: bytes, stage: str, made_from: Iterable[str]) -> Artifact:
        write_atomically(self.folder / name, content)
        return Artifact(
            str(self.folder / name), sha256(content), stage, tuple(made_from), self.run_id
        )

    def write_table(
        self, name: str, frame: pd.DataFrame, stage: str, made_from: Iterable[str]
    ) -> Artifact:
        return self.write(f"{name}.parquet", frame_bytes(frame), stage, made_from)

    def name_of(self, artifact: Artifact) -> str:
        return Path(artifact.path).relative_to(self.folder).as_posix()

    def publish(self, manifest: Manifest) -> Path:
        content = manifest.model_dump_json(indent=1).encode()
        sums = {record.path: record.sha256 for record in manifest.artifacts} | {
            MANIFEST: sha256(content)
        }
        target = Path(self.store, f"{self.kind}s", self.run_id)
        if not target.exists():  # it does if a retry follows the rename
            write_atomically(self.folder / MANIFEST, content)
            lines = "".join(f"{checksum}  {name}\n" for name, checksum in sorted(sums.items()))
            write_atomically(self.folder / CHECKSUMS, lines.encode())
            target.parent.mkdir(exist_ok=True)
            self.folder.rename(target)
        if self.kind == "run" and manifest.status == "complete":
            _point_latest_at(Path(self.store), manifest)
        return target


def _point_latest_at(store: Path, manifest: Manifest) -> None:
    """Of two runs that overlap, the one that started later saw the newer data."""
    with FileLock(store / "drafts" / ".lock"):
        with suppress(InputError):
            latest = latest_run(store)
            if latest and read_manifest(latest).started_at > manifest.started_at:
                return
        write_atomically(store / LATEST, f"{manifest.run_id}\n".encode())


def _remove_abandoned(drafts: Path) -> None:
    """A draft's lock is free only if its run was killed."""
    for lock in drafts.glob("2*.lock"):
        with suppress(Timeout, OSError):
            with FileLock(lock, timeout=0):
                shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
            lock.unlink(missing_ok=True)


@contextmanager
def open_draft(store: str | Path, kind: str) -> Iterator[Draft]:
    now = datetime.now(UTC)
    draft = Draft(
        str(Path(store).resolve()), kind, f"{now:%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}", now
    )
    drafts, lock = draft.folder.parent, FileLock(draft.folder.with_suffix(".lock"))
    try:
        drafts.mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            f"{store} cannot be the store: {error.strerror}. Choose a writable folder."
        ) from None
    with FileLock(drafts / ".lock"):
        _remove_abandoned(drafts)
        lock.acquire()
    try:
        yield draft
    finally:
        shutil.rmtree(draft.folder, ignore_errors=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)
