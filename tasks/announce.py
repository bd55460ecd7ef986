"""What Prefect gets to show of a run: events, assets and artifacts. The manifest is the record."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.assets import Asset, AssetProperties, add_asset_metadata, materialize
from prefect.events import emit_event

from dikeopt_core.analysis.moves import moved_standards
from dikeopt_core.errors import InputError
from dikeopt_core.report.markdown import lineage_markdown, summary_markdown
from dikeopt_core.store.artifacts import sha256
from dikeopt_core.store.folders import previous_summary, read_table
from dikeopt_core.store.manifest import Manifest, read_manifest
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.publish import Published

RUN_PUBLISHED = "dikeopt.run.published"
VALIDATION_FAILED = "dikeopt.validation.failed"
STANDARD_MOVED = "dikeopt.standard.moved"
_MESSAGE_CHARACTERS = 4000


def store_id(store: str | Path) -> str:
    """Short, and free of the characters that Prefect's keys forbid."""
    return sha256(str(Path(store).resolve()).encode())[:12]


def _emit(event: str, store: str | Path, payload: dict[str, Any], **labels: str) -> None:
    resource = {
        "prefect.resource.id": f"dikeopt.store.{store_id(store)}",
        "prefect.resource.name": str(store),
    }
    emit_event(event, resource | labels, payload=payload)


@contextmanager
def announcing_invalid_input(store: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _emit(VALIDATION_FAILED, store, {"message": str(error)[:_MESSAGE_CHARACTERS]})
        raise


def _materialize(store: Path, manifest: Manifest) -> None:
    """One asset for each stage's output, linked as the manifest links their files."""

    def asset(name: str) -> Asset:
        return Asset(
            key=f"dikeopt://{store_id(store)}/{name}", properties=AssetProperties(name=name)
        )

    def record(target: Asset, metadata: dict[str, Any]) -> None:
        add_asset_metadata(target, {"run_id": manifest.run_id, **metadata})

    stages = {a.sha256: a.stage for a in manifest.artifacts} | {
        s.sha256: s.role for s in manifest.sources
    }
    stages |= {part.steps[-1].sha256: "solve" for part in manifest.parts}
    outputs: dict[str, tuple[set[str], dict[str, Any]]] = {}
    for file in manifest.artifacts:
        inputs, files = outputs.setdefault(file.stage, (set(), {}))
        inputs.update(stages[checksum] for checksum in file.made_from if checksum in stages)
        files[file.path] = file.sha256
    reused = sum(bool(part.reused_from) for part in manifest.parts)
    outputs["solve"] = ({"snapshot"}, {"solved": len(manifest.parts) - reused, "reused": reused})
    for stage, (inputs, metadata) in outputs.items():
        deps: Any = [asset(name) for name in sorted(inputs)]
        options = {"name": "record-asset", "task_run_name": f"asset {stage}", **RETRYABLE}
        materialize(asset(stage), asset_deps=deps, **options)(record)(asset(stage), metadata)


@task(name="announce", **RETRYABLE)
def announce(published: Published) -> None:
    store, manifest = published.path.parent.parent, read_manifest(published.path)
    summary, earlier = read_table(published.path, "summary"), previous_summary(store, manifest)
    create_markdown_artifact(summary_markdown(summary, manifest), "dikeopt-summary")
    create_markdown_artifact(lineage_markdown(manifest), "dikeopt-lineage")
    _materialize(store, manifest)
    _emit(
        RUN_PUBLISHED,
        store,
        vars(published) | {"path": str(published.path)},
        status=published.status,
    )
    for move in [] if earlier is None else moved_standards(earlier, summary):
        runs = {"run_id": published.run_id, "previous_run": manifest.previous_run}
        _emit(STANDARD_MOVED, store, vars(move) | runs, part=move.part)
