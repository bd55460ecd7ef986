"""The publish stage: seal the draft with its manifest, and show it in Prefect."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from prefect import task

from dikeopt_core.store.artifacts import Artifact
from dikeopt_core.store.drafts import Draft
from dikeopt_core.store.manifest import FileRecord, Manifest, manifest_sha256
from dikeopt_core.store.signatures import SigningKey
from prefect_dikeopt.tasks.logs import log
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot
from prefect_dikeopt.tasks.tabulate import Tabulated


@dataclass(frozen=True)
class Published:
    """`path` is the folder. `solved`, `reused` and `failed` are lists of parts.

    `held` gives the reasons why the run waits for approval, `signed_by` the public key, and
    `archived` the URL of its copy. `warnings` say what went wrong once it was published.
    """

    run_id: str
    status: str
    path: Path
    solved: list[str]
    reused: list[str]
    failed: list[str]
    manifest_sha256: str = ""
    held: list[str] = field(default_factory=list)
    signed_by: str | None = None
    archived: str | None = None
    archive_failed: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def store(self) -> Path:
        return self.path.parent.parent

    def or_raise(self) -> "Published":
        """So that Prefect, too, shows an incomplete run as failed."""
        if self.failed:
            raise IncompleteRun(self)
        return self


class IncompleteRun(RuntimeError):
    """Some parts failed. The others are in `published`."""

    def __init__(self, published: Published) -> None:
        super().__init__(published)
        self.published = published

    def __str__(self) -> str:
        return (
            f"Run {self.published.run_id} is incomplete: {', '.join(self.published.failed)} failed."
        )


@task(name="publish", task_run_name="publish", **RETRYABLE)
def publish(
    draft: Draft,
    snapshot: Snapshot,
    tables: Tabulated,
    report: Sequence[Artifact],
    key: SigningKey | None,
) -> Published:
    progress().begin("Publishing")
    records = [
        FileRecord(
            path=draft.name_of(a), sha256=a.sha256, stage=a.stage, made_from=list(a.made_from)
        )
        for a in (*snapshot.files.values(), *tables.files.values(), *report)
    ]
    manifest = Manifest(
        **dict(snapshot.origin),
        status="incomplete" if tables.failed else "complete",
        published_at=datetime.now(UTC),
        failed_parts=tables.failed,
        parts=tables.lineage,
        artifacts=records,
    )
    folder = draft.publish(manifest, key)
    checksum = manifest_sha256(folder)
    log(f"Published {folder}{', signed' if key else ''}. Manifest SHA-256: {checksum}")
    return Published(
        draft.run_id,
        manifest.status,
        folder,
        [part.part for part in tables.lineage if not part.reused_from],
        [part.part for part in tables.lineage if part.reused_from],
        list(tables.failed),
        checksum,
        manifest.held,
        key.public if key else None,
    )
