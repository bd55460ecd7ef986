"""What a flow was asked to compute, and how it is to be published."""

import getpass
import math
import os
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dikeopt_core.errors import InputError
from dikeopt_core.store.folders import is_url
from dikeopt_core.store.manifest import Guard

SECRET = "secret:"


def _anchored(place: str) -> str:
    """A served run starts in another folder."""
    if "-----BEGIN" in place:
        raise InputError(
            f"Give the signing key's file, or {SECRET}NAME, and never the key itself: "
            "Prefect keeps and shows a run's parameters."
        )
    elsewhere = is_url(place) or "::" in place or place.startswith(SECRET)
    return place if elsewhere else str(Path(place).resolve())


@dataclass(frozen=True)
class Release:
    """A `max_move` implies `hold`. The environment gives the archive and key of any analysis."""

    hold: bool = False
    max_move: float | None = None
    archive: str | None = None
    signing_key: str | None = None

    def __post_init__(self) -> None:
        if self.max_move is not None and not 1 <= self.max_move < math.inf:
            raise InputError(
                f"The largest move cannot be {self.max_move:g}. Give a factor of 1 or more, "
                "such as 1.5 to hold a run in which 1/3,000 becomes stricter than 1/4,500."
            )
        for name in ("archive", "signing_key"):
            given = getattr(self, name) or os.environ.get(f"DIKEOPT_{name.upper()}")
            object.__setattr__(self, name, _anchored(str(given)) if given else None)

    @property
    def guard(self) -> Guard | None:
        return Guard(max_move=self.max_move) if self.hold or self.max_move else None


@dataclass(frozen=True)
class Order:
    database: str | Path | None
    settings: str | Path | None
    changes: Mapping[str, Any]
    parts: Sequence[str]
    skip_invalid: bool
    started_by: str | None = None
    release: Release = field(default_factory=Release)


def with_method(changes: Mapping[str, Any] | None, method: str | None) -> dict[str, Any]:
    return {**(changes or {}), **({"method": method} if method else {})}


def account() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # as in a container whose user has no name
        user = "unknown"
    return f"{user}@{socket.gethostname()}"
