"""`dikeopt verify`: is this folder intact, and do its numbers follow from its inputs?"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dikeopt_core.audit.recomputation import Recomputation
from dikeopt_core.database.files import sha256_of
from dikeopt_core.errors import InputError
from dikeopt_core.store.manifest import CHECKSUMS, MANIFEST, Manifest, read_manifest

# File managers leave these in any folder that they show.
_LITTER = {"Thumbs.db", "desktop.ini", ".DS_Store"}


@dataclass(frozen=True)
class Verdict:
    """How much was checked, and what was found wrong."""

    problems: list[str]
    files: int = 0
    plans: int = 0
    bounds: int = 0


def _checksum_problems(folder: Path, manifest: Manifest) -> Iterator[str]:
    present = {
        path.relative_to(folder).as_posix(): sha256_of(path)
        for path in folder.rglob("*")
        if path.is_file() and path.name not in _LITTER and not path.name.startswith("~$")
    }
    if present.pop(CHECKSUMS, None) is None:
        yield f"{CHECKSUMS} is missing."
        return
    lines = (folder / CHECKSUMS).read_text(errors="replace").splitlines()
    listed = {line[66:].removeprefix("./"): line[:64] for line in lines if line}
    recorded = {record.path: record.sha256 for record in manifest.artifacts}
    for source, expected in (
        (CHECKSUMS, listed),
        (MANIFEST, recorded | {MANIFEST: present[MANIFEST]}),
    ):
        for name in sorted(expected.keys() | present.keys()):
            if name not in present:
                yield f"{name} is missing."
            elif name not in expected:
                yield f"{name} is not listed in {source}."
            elif present[name] != expected[name]:
                yield f"{name} does not match its checksum in {source}."


def verify(folder: Path) -> Verdict:
    """Needs no server and no store. Raises InputError only if this is no published folder."""
    try:
        manifest = read_manifest(folder)
    except InputError as error:
        if (folder / CHECKSUMS).is_file():
            return Verdict([str(error)])
        raise
    problems = list(dict.fromkeys(_checksum_problems(folder, manifest)))
    recomputation = Recomputation(folder, manifest)
    try:
        problems += recomputation.problems() if manifest.kind == "run" else []
    except Exception as error:  # edited tables can be wrong in any way at all
        problems.append(f"The results cannot be recomputed from this folder: {error}")
    return Verdict(problems, len(manifest.artifacts), recomputation.plans, recomputation.bounds)
