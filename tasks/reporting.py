"""The report stage: pages and workbooks for people, from the Parquet tables."""

from pathlib import Path

from prefect import task

from dikeopt_core.report.run_page import run_page
from dikeopt_core.report.sweep_page import sweep_page
from dikeopt_core.report.wording import Wording
from dikeopt_core.report.workbook import plain_workbook, run_workbook
from dikeopt_core.store.artifacts import Artifact, checksums
from dikeopt_core.store.drafts import Draft
from dikeopt_core.store.folders import previous_summary
from dikeopt_core.store.snapshots import OUTLINES
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot
from prefect_dikeopt.tasks.standards import Tables

PAGE, WORKBOOK = "report.html", "results.xlsx"


@task(name="report", **RETRYABLE)
def write_report(
    draft: Draft, snapshot: Snapshot, tables: Tables, findings: Artifact
) -> list[Artifact]:
    progress().begin("Report")
    files = {name: file for name, file in tables.files.items() if name != "certificates"}
    files["findings"] = findings
    frames = {name: file.read_frame() for name, file in files.items()}
    outlines = next((f.read_frame() for f in snapshot.files if Path(f.path).name == OUTLINES), None)
    previous = previous_summary(Path(draft.store), snapshot.origin)
    reused = sum(bool(part.reused_from) for part in tables.lineage)
    contents = {
        PAGE: run_page(frames, snapshot.study, snapshot.origin, reused, previous, outlines),
        WORKBOOK: run_workbook(frames, Wording(snapshot.study.settings.language)),
    }
    return [
        draft.write(name, content, "report", checksums(files.values()))
        for name, content in contents.items()
    ]


@task(name="report", **RETRYABLE)
def write_sweep_report(draft: Draft, snapshot: Snapshot, tables: Tables) -> Artifact:
    page = sweep_page(tables.files["sweep"].read_frame(), snapshot.study, snapshot.origin)
    return draft.write(PAGE, page, "report", checksums(tables.files.values()))


@task(name="workbook", **RETRYABLE)
def write_workbook(draft: Draft, snapshot: Snapshot, tables: Tables) -> Artifact:
    files = {name: file for name, file in tables.files.items() if name != "probabilities"}
    frames = {name: file.read_frame() for name, file in files.items()}
    book = plain_workbook(frames, Wording(snapshot.study.settings.language))
    return draft.write(WORKBOOK, book, "report", checksums(files.values()))
