"""Approvals of held runs. A published folder never changes, so they lie beside the runs."""

from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from dikeopt_core.database.files import read_bytes
from dikeopt_core.errors import InputError
from dikeopt_core.store.manifest import Manifest, manifest_sha256

APPROVALS = "approvals"


class Approval(BaseModel):
    """It holds for one manifest only. `signed_by` is a public key, as in a manifest."""

    run_id: str
    manifest_sha256: str
    approved_by: str
    approved_at: datetime
    note: str | None = None
    signed_by: str | None = None


def approval_file(folder: Path) -> Path:
    folder = folder.resolve()
    return folder.parent.parent / APPROVALS / f"{folder.name}.json"


def read_approval(folder: Path) -> Approval | None:
    """Raises InputError if there is one that is not this folder's."""
    path = approval_file(folder)
    if not path.exists():
        return None
    try:
        approval = Approval.model_validate_json(read_bytes(path))
    except ValidationError:
        raise InputError(f"{APPROVALS}/{path.name} is damaged. Approve the run again.") from None
    if approval.manifest_sha256 != manifest_sha256(folder):
        raise InputError(f"{APPROVALS}/{path.name} approves another manifest than this run's.")
    return approval


def is_held(folder: Path, manifest: Manifest) -> bool:
    """Whether it was held, and has no sound approval."""
    try:
        return bool(manifest.held) and read_approval(folder) is None
    except InputError:
        return True
