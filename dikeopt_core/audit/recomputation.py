"""Carrying out a folder's analysis again, on its snapshot and with its plans, and comparing."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from dikeopt_core.analysis.columns import CERTIFICATES, FINDINGS, ITERATIONS, SUPPORTING_PLANS
from dikeopt_core.analysis.description import Analysis
from dikeopt_core.analysis.records import Tables
from dikeopt_core.audit.folder import Folder
from dikeopt_core.audit.mismatches import mismatches
from dikeopt_core.audit.replay import Replay
from dikeopt_core.database.cells import records
from dikeopt_core.solving.work import carry_out
from dikeopt_core.store.inputs import analysis_kept_in
from dikeopt_core.study.study import Study
from dikeopt_core.study.validation.verdict import Validation


@dataclass
class Recomputed:
    """What the folder should hold. `unchecked` columns had to be taken as they stand."""

    study: Study
    tables: Tables
    solved_parts: set[str]
    failed_parts: set[str] = field(default_factory=set)
    certified_parts: set[str] | None = None
    unchecked: tuple[str, ...] = ()
    problems: list[str] = field(default_factory=list)
    plans: int = 0
    bounds: int = 0


def replayed(analysis: Analysis, validation: Validation, replay: Replay) -> Recomputed:
    results = carry_out(analysis.work(validation, replay))
    tables = analysis.tables(results) | {FINDINGS: analysis.findings(validation)}
    return Recomputed(
        analysis.study,
        tables,
        replay.solved_parts,
        set(analysis.failures(results)),
        {part for part, proof in replay.certificates.items() if proof} if analysis.proves else None,
        analysis.unproven,
        replay.problems,
        replay.plans_checked,
        replay.bounds_checked,
    )


def recompute(folder: Folder) -> Recomputed:
    analysis = analysis_kept_in(folder.inputs, folder.manifest)
    kept = records(folder.table(SUPPORTING_PLANS.name))
    replay = Replay(analysis.study.settings.solver_in_effect, folder, kept)
    recomputed = replayed(analysis, analysis.validate(), replay)
    recomputed.tables[SUPPORTING_PLANS] = replay.supporting_plans()
    return recomputed


def _findings_problems(folder: Folder, expected: pd.DataFrame) -> Iterator[str]:
    """Their order means nothing."""
    published = folder.table(FINDINGS.name)
    names = [c.name for c in FINDINGS.columns if folder.same_words or not c.wording]
    ours, theirs = (
        Counter(tuple(row.values()) for row in records(frame[names]))
        for frame in (expected, published)
    )
    if missing := (ours - theirs).total():
        yield f"findings.parquet lacks {missing} of the findings that the inputs give."
    if extra := (theirs - ours).total():
        yield f"findings.parquet has {extra} findings that the inputs do not give."
    if list(published) != FINDINGS.names_in(folder.manifest.format_version):
        yield "findings.parquet has other columns than it should."


def table_problems(folder: Folder, recomputed: Recomputed) -> Iterator[str]:
    for table, expected in recomputed.tables.items():
        if not folder.has(table.name):
            continue  # reported with the files
        if table is FINDINGS:
            yield from _findings_problems(folder, expected)
        else:
            unchecked = ("partition",) if table is ITERATIONS else recomputed.unchecked
            yield from mismatches(folder, table, expected, unchecked)
    if recomputed.certified_parts is not None and folder.has(CERTIFICATES.name):
        if list(folder.table(CERTIFICATES.name)) != CERTIFICATES.names_in(
            folder.manifest.format_version
        ):
            yield f"{CERTIFICATES.name}.parquet has other columns than it should."
        for part in sorted(
            set(folder.table(CERTIFICATES.name)["part"]) - recomputed.certified_parts
        ):
            yield f"{CERTIFICATES.name}.parquet holds part {part}, which has no bound."
