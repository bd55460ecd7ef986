"""Tables from files that the settings name. Each is read once, and a run keeps what was read."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dikeopt_core.errors import Finding, InputError


@dataclass(frozen=True, eq=False)
class Attachment:
    """`role` says in the manifest what the `files` were read for."""

    frame: pd.DataFrame
    findings: tuple[Finding, ...] = ()
    role: str = ""
    files: tuple[Path, ...] = ()


def attachment_name(kind: str, *identity: object) -> str:
    """The same for the same settings, so that a published folder finds its own tables."""
    return f"{kind}-{hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:8]}"


class Attachments:
    """Those of a published run are `kept`: the user's files are then never opened."""

    def __init__(self, kept: Mapping[str, Attachment] | None = None) -> None:
        self.by_name = dict(kept or {})
        self._complete = kept is not None

    def fetch(self, name: str, read: Callable[[], Attachment]) -> Attachment:
        if name not in self.by_name:
            if self._complete:
                raise InputError(f"inputs/{name}.parquet is missing. Restore it from a copy.")
            self.by_name[name] = read()
        return self.by_name[name]
