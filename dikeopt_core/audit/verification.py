"""`dikeopt verify`: is this folder intact, and do its numbers follow from its inputs?"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dikeopt_core.analysis.columns import CERTIFICATES
from dikeopt_core.audit import format_1, recomputation
from dikeopt_core.audit.documents import can_check_page, page_problems, workbook_problems
from dikeopt_core.audit.files import checksum_problems, litter, roster_problems
from dikeopt_core.audit.folder import Folder
from dikeopt_core.audit.lineage import manifest_problems
from dikeopt_core.audit.recomputation import Recomputed, table_problems
from dikeopt_core.errors import InputError
from dikeopt_core.report.context import Contents
from dikeopt_core.report.documents import PAGE, document_names
from dikeopt_core.store.artifacts import frame_from
from dikeopt_core.store.inputs import PREVIOUS
from dikeopt_core.store.manifest import CHECKSUMS, read_manifest


@dataclass(frozen=True)
class Verdict:
    """What was found wrong, and how much was checked.

    Attributes:
        problems: Empty if the folder verifies.
        files: How many files were checksummed.
        plans: How many optimal plans were costed again.
        bounds: How many lower bounds were proven again.
        complete: Whether no part failed.
        recomputed: The files whose content was recomputed or cross-checked.
        only_checksummed: What no recomputation can confirm.
        ignored: Files that a file manager left.
    """

    problems: list[str]
    files: int = 0
    plans: int = 0
    bounds: int = 0
    complete: bool | None = None
    recomputed: list[str] = field(default_factory=list)
    only_checksummed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def _result_files(folder: Folder, recomputed: Recomputed) -> list[str]:
    tables = [table.name for table in recomputed.tables]
    tables += [CERTIFICATES.name] if recomputed.certified_parts is not None else []
    return [*(f"{name}.parquet" for name in tables), *document_names(folder.manifest.kind)]


def _problems(folder: Folder, recomputed: Recomputed) -> Iterator[str]:
    manifest, files = folder.manifest, _result_files(folder, recomputed)
    yield from recomputed.problems
    yield from roster_problems(folder, files, folder.inputs)
    yield from table_problems(folder, recomputed)
    yield from manifest_problems(folder, recomputed)
    contents = Contents(
        manifest.kind,
        {table.name: folder.table(table.name) for table in recomputed.tables},
        recomputed.study,
        manifest,
        sum(bool(part.reused_from) for part in manifest.parts),
        frame_from(folder.inputs[PREVIOUS]) if PREVIOUS in folder.inputs else None,
    )
    yield from workbook_problems(folder, contents)
    if PAGE in files and can_check_page(folder):
        yield from page_problems(folder, contents)


def _only_checksummed(folder: Folder, recomputed: Recomputed) -> Iterator[str]:
    yield "the sources, dates and who"
    if folder.has("iterations"):
        yield "the course of the search"
    if recomputed.unchecked:
        yield f"the columns {', '.join(recomputed.unchecked)}"
    if PAGE in document_names(folder.manifest.kind) and not can_check_page(folder):
        yield PAGE
    if not folder.same_words:
        yield "wording and charts, which another version wrote"


def verify(folder: str | Path) -> Verdict:
    """Check a published folder. Needs no server and no store.

    Raises InputError only if this is no published folder.

    Args:
        folder: A run, sweep or other analysis, wherever it was copied to.
    """
    path = Path(folder)
    try:
        manifest = read_manifest(path)
    except InputError as error:
        if (path / CHECKSUMS).is_file():
            return Verdict([str(error)])
        raise
    problems, audited = list(checksum_problems(path, manifest)), Folder(path, manifest)
    try:
        recomputed = (format_1 if manifest.format_version == 1 else recomputation).recompute(
            audited
        )
        for problem in _problems(audited, recomputed):
            problems.append(problem)
    except Exception as error:  # edited files can be wrong in any way at all
        why = f"{error} is missing" if isinstance(error, KeyError) else error
        problems.append(f"The results cannot be recomputed from this folder: {why}")
        return Verdict(list(dict.fromkeys(problems)), len(manifest.artifacts))
    checked = _result_files(audited, recomputed)
    return Verdict(
        list(dict.fromkeys(problems)),
        len(manifest.artifacts),
        recomputed.plans,
        recomputed.bounds,
        manifest.status == "complete",
        [name for name in checked if name != PAGE or can_check_page(audited)],
        list(_only_checksummed(audited, recomputed)),
        litter(path),
    )
