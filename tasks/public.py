"""Tasks with plain arguments, for your own flows. `prefect_dikeopt.tasks` exports them."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import task

from dikeopt_core.analysis.kinds.run import Run
from dikeopt_core.audit.verification import Verdict, verify
from dikeopt_core.solving.options import Method
from dikeopt_core.store.drafts import open_draft
from dikeopt_core.study.loading import read_study
from dikeopt_core.study.part import PartNames, part_names
from prefect_dikeopt.tasks import DEFAULT_STORE
from prefect_dikeopt.tasks.order import Order, Release, with_method
from prefect_dikeopt.tasks.policy import RETRYABLE
from prefect_dikeopt.tasks.publish import Published
from prefect_dikeopt.tasks.sequence import Prepared, hand_over, prepare

# The stages inside have their own retries.
_ONCE: dict[str, Any] = RETRYABLE | {"retries": 0}
# A draft stays locked until it is published, or until this process ends.
_open_drafts: dict[str, ExitStack] = {}


class VerificationFailed(RuntimeError):
    """The folder is not intact, or its numbers do not follow from its inputs."""


@dataclass(frozen=True)
class SolvedParts(Prepared):
    """A run that is ready to be looked at, and then published."""

    def table(self, name: str = "summary") -> pd.DataFrame:
        """One of the run's tables, until it is published.

        Args:
            name: `summary`, `plan`, `probabilities`, `findings` or another table of a run.
        """
        return self.tables.files[name].read_frame()


@task(name="validate-database", **RETRYABLE)
def validate_database(
    database: str | Path | None = None,
    settings: str | Path | None = None,
    *,
    parts: PartNames = None,
    changes: dict[str, Any] | None = None,
    skip_invalid: bool = False,
) -> pd.DataFrame:
    """Check a database with Great Expectations, and return the table of findings.

    Raises InputError if a run on these parts would be refused.

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        parts: `RING:PART` or `RING`, one or several; by default all.
        changes: Settings to change, such as `{"climate": 9}`.
        skip_invalid: Do not raise for errors that concern single parts.
    """
    from prefect_dikeopt.expectations.engine import GreatExpectations  # slow to import

    run = Run(read_study(database, settings, changes or {}), parts, skip_invalid)
    return run.findings(run.validate(GreatExpectations()))


@task(name="solve-parts", **_ONCE)
def solve_parts(
    database: str | Path | None = None,
    settings: str | Path | None = None,
    *,
    parts: PartNames = None,
    method: Method | None = None,
    changes: dict[str, Any] | None = None,
    skip_invalid: bool = False,
    store: str | Path = DEFAULT_STORE,
    workers: int | None = None,
    dask_address: str | None = None,
    hold: bool = False,
    max_move: float | None = None,
    archive: str | None = None,
    signing_key: str | Path | None = None,
) -> SolvedParts:
    """Validate and solve, reusing what the store has. Nothing is published yet.

    Args:
        database: The database's file or folder; by default the made-up example.
        settings: A TOML or XML file; by default `settings.toml` beside the database, if any.
        parts: `RING:PART` or `RING`, one or several; by default all.
        method: `auto`, `direct` or `published`, in place of the method in the settings.
        changes: Settings to change, such as `{"climate": 9}`.
        skip_invalid: Skip parts with errors and go on.
        store: The folder for stored results and published runs.
        workers: The number of solver processes; by default one for each core.
        dask_address: Solve on the Dask cluster with this scheduler.
        hold: Hold the run for approval if its input lost files, tables, parts or segments.
        max_move: Hold it also if a standard moved by more than this factor.
        archive: Copy published folders to this fsspec URL; by default `DIKEOPT_ARCHIVE`.
        signing_key: An Ed25519 key's file, or `secret:NAME`; by default `DIKEOPT_SIGNING_KEY`.
    """
    release = Release(hold, max_move, archive, str(signing_key or ""))
    changed = with_method(changes, method)
    order = Order(database, settings, changed, part_names(parts), skip_invalid, release=release)
    with ExitStack() as stack:
        draft = stack.enter_context(open_draft(store, Run.kind()))
        prepared = prepare(draft, Run, order, workers, dask_address, {})
        _open_drafts[draft.run_id] = stack.pop_all()
    return SolvedParts(**vars(prepared))


@task(name="publish-run", **_ONCE)
def publish_run(solved: SolvedParts) -> Published:
    """Publish a run in its store, with its events. Raises IncompleteRun if a part failed.

    Args:
        solved: What `solve_parts` returned.
    """
    with _open_drafts.pop(solved.draft.run_id, ExitStack()):
        return hand_over(solved).or_raise()


@task(name="verify-run", **_ONCE)
def verify_run(folder: str | Path, public_key: str | Path | None = None) -> Verdict:
    """Recompute a published folder. Raises VerificationFailed if anything is wrong with it.

    Args:
        folder: The folder of a run or of another analysis, such as `published.path`, or its URL.
        public_key: A PEM file. The folder must then be signed with that key.
    """
    verdict = verify(folder, public_key)
    if verdict.problems:
        raise VerificationFailed("\n".join(verdict.problems))
    return verdict
