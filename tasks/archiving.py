"""The archive stage. The run is published by then, so a failure is a warning."""

from dataclasses import replace
from pathlib import Path

from prefect import task

from dikeopt_core.store.archive import ArchiveFailed, copy_to_archive, without_password
from prefect_dikeopt.tasks.events import ARCHIVE_FAILED, emit
from prefect_dikeopt.tasks.logs import log, warn
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.publish import Published


@task(name="archive", task_run_name="archive", **RETRYABLE)
def _copy(published: Published, url: str) -> None:
    copied = copy_to_archive(published.store, url)
    log(f"Copied to {without_password(url)}: {', '.join(copied) or 'nothing new'}.")


def archive(published: Published, url: str) -> Published:
    progress().begin("Archiving")
    try:
        _copy(published, url)
    except ArchiveFailed as failure:
        warning = f"{failure} The next run, or `dikeopt archive`, copies what is missing."
        warn(warning)
        emit(ARCHIVE_FAILED, published.store, {"run_id": published.run_id, "message": str(failure)})
        return replace(published, archive_failed=True, warnings=[*published.warnings, warning])
    inside = Path(published.path).relative_to(published.store).as_posix()
    return replace(published, archived=f"{without_password(url).rstrip('/')}/{inside}")
