"""`dikeopt approve`: letting a held run become the official one."""

from datetime import UTC, datetime
from pathlib import Path

from dikeopt_core.audit.files import require_intact
from dikeopt_core.errors import InputError
from dikeopt_core.store.approvals import Approval, approval_file, is_held, read_approval
from dikeopt_core.store.artifacts import write_atomically
from dikeopt_core.store.drafts import point_latest_at, writing_to
from dikeopt_core.store.manifest import manifest_sha256, read_manifest
from dikeopt_core.store.signatures import SIGNATURE_SUFFIX, SigningKey


def approve(folder: Path, by: str, note: str | None, key: SigningKey | None) -> Approval:
    """An approval that is there already stands. A newer official run stays the official one."""
    folder = folder.resolve()
    run, store = read_manifest(folder), folder.parent.parent
    if not run.held:
        raise InputError(f"Run {run.run_id} was not held, so there is nothing to approve.")
    if run.status != "complete":
        raise InputError(f"Run {run.run_id} is incomplete, so it cannot be official. Run again.")
    if folder != store / "runs" / run.run_id:
        raise InputError(f"{folder} is a copy. Approve the run in its store.")
    require_intact(folder, run)
    approval = None if is_held(folder, run) else read_approval(folder)
    with writing_to(store):
        if approval is None:
            approval = Approval(
                run_id=run.run_id,
                manifest_sha256=manifest_sha256(folder),
                approved_by=by,
                approved_at=datetime.now(UTC),
                note=note,
                signed_by=key.public if key else None,
            )
            content, file = approval.model_dump_json(indent=1).encode(), approval_file(folder)
            if key:
                write_atomically(file.with_suffix(SIGNATURE_SUFFIX), key.sign(content))
            write_atomically(file, content)
        point_latest_at(store, run)
    return approval
