"""The signing key, from a file or from a Prefect secret. Only its place is ever a parameter."""

from pathlib import Path
from typing import Any

from dikeopt_core.errors import InputError
from dikeopt_core.store.archive import open_archive
from dikeopt_core.store.signatures import SigningKey
from prefect_dikeopt.tasks.order import SECRET, Release


def load_signing_key(place: str | None) -> SigningKey | None:
    if not place:
        return None
    if not place.startswith(SECRET):
        return SigningKey.from_file(Path(place))
    from prefect.blocks.system import Secret

    name = place.removeprefix(SECRET)
    try:
        secret: Any = Secret.load(name)
    except ValueError:
        raise InputError(
            f"The Prefect server has no secret '{name}'. Save the key as a Secret block, "
            "on the server in PREFECT_API_URL."
        ) from None
    return SigningKey(str(secret.get()).encode(), f"The secret '{name}'")


def checked_key(release: Release) -> SigningKey | None:
    """A fault in the key or in the archive's URL shows now, and not once all is solved."""
    if release.archive:
        open_archive(release.archive)
    return load_signing_key(release.signing_key)
