"""The validation stage."""

from collections.abc import Sequence

from prefect import task

from dikeopt_core.analysis.columns import table
from dikeopt_core.errors import InputError
from dikeopt_core.store.artifacts import Artifact, checksums
from dikeopt_core.store.drafts import Draft
from dikeopt_core.study.part import Part
from dikeopt_core.study.study import Study, Unsolved
from prefect_dikeopt.expectations.validation import validate
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot


def checked_findings(draft: Draft, snapshot: Snapshot, studies: Sequence[Study]) -> Artifact:
    progress().begin("Validating")
    origin = snapshot.origin
    validation = validate(studies, origin.selected_parts, origin.skip_invalid)
    validation.raise_if_blocked()
    findings = table("findings", map(vars, validation.findings))
    return draft.write_table("findings", findings, "validate", checksums(snapshot.files))


@task(name="validate", **RETRYABLE)
def validate_snapshot(draft: Draft, snapshot: Snapshot) -> Artifact:
    """Raises InputError if a selected part has an error, or if no part can be solved."""
    findings = checked_findings(draft, snapshot, [snapshot.study])
    parts = selected_parts(snapshot)
    if not any(isinstance(part, Part) for part in parts):
        reasons = [
            f"Part {p.id}: {p.reason}" for p in parts if isinstance(p, Unsolved) and p.segments
        ]
        raise InputError.listing(["None of the selected parts can be solved.", *reasons])
    return findings


def selected_parts(snapshot: Snapshot) -> list[Part | Unsolved]:
    return snapshot.study.parts(snapshot.origin.selected_parts, snapshot.origin.skip_invalid)
