"""All findings about a study at once, and whether they stop a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dikeopt_core.database import schema
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.study.cell_reader import CellReader
from dikeopt_core.study.conditions import STABLE
from dikeopt_core.study.formulas import lacks_quadratic
from dikeopt_core.study.layout import NO_SEGMENTS
from dikeopt_core.study.part import part_id
from dikeopt_core.study.study import Study
from prefect_dikeopt.expectations.engine import Engine
from prefect_dikeopt.expectations.model_suites import condition_findings, coverage_findings
from prefect_dikeopt.expectations.needs import Needs
from prefect_dikeopt.expectations.table_findings import TableFindings
from prefect_dikeopt.expectations.table_suite import TableSuite


@dataclass(frozen=True)
class Validation:
    """`findings` has the errors first. `blocking` are those that stop the run."""

    findings: tuple[Finding, ...]
    blocking: tuple[Finding, ...]

    def raise_if_blocked(self) -> None:
        if self.blocking:
            raise InputError.listing(self.blocking)


def _absent_tables(database: Database) -> Iterator[Finding]:
    misspelt = {slip.table for slip in database.misspellings if not slip.column}
    for table in schema.TABLES:
        if table in database or table.source in misspelt or not table.affects_numbers:
            continue
        if table.if_absent:
            message = f"The table is left out, so {table.if_absent}."
            yield Finding("warning", "table", message, "Add it if that is wrong.", table.source)
        else:
            remedy = f"Add it ({table.meaning.lower()}); `dikeopt init` shows its columns."
            yield Finding("error", "table", "The table is missing.", remedy, table.source)


def _absent_columns(database: Database, needs: Needs) -> Iterator[Finding]:
    read = {(table, name) for table, _, name in needs.cells}
    for table, frame in database.frames.items():
        for column in (c for c in table.values if c.name not in frame and c.default is not None):
            if (table, column.name) in read:
                message = f"The column is left out, so it counts as {column.default:g}."
                words = (message, "Add it if that is wrong.")
                yield Finding("warning", "columns", *words, table.source, column=column.source)


def _notes(study: Study) -> Iterator[Finding]:
    if empty := [part_id(p) for p, why in study.layout.left_out.items() if why == NO_SEGMENTS]:
        names = ", ".join(empty[:6]) + (", …" if len(empty) > 6 else "")
        count = "1 part has" if len(empty) == 1 else f"{len(empty)} parts have"
        message = f"{count} no segments and will be skipped: {names}."
        remedy = f"To compute one, list its segments in {schema.SEGMENTS.source}."
        yield Finding("warning", "no_segments", message, remedy, schema.PARTS.source)
    if study.settings.cost_function == "quadratic":
        cells, sources = CellReader(study.database), study.layout.sources.values()
        keys = {(*source.data_key, study.settings.cost_set) for own in sources for source in own}
        if fitted := sum(lacks_quadratic(cells, key) for key in keys):
            message = (
                f"Quadratic coefficients are fitted to the exponential ones for {fitted} segments."
            )
            yield Finding(
                "warning", "fitted", message, "See `dikeopt fit-costs`.", schema.COSTS.source
            )


def _findings(studies: Sequence[Study]) -> Iterator[Finding]:
    database, needs, engine = studies[0].database, Needs(studies), Engine()
    misfits = [finding for study in studies for finding in study.findings]
    yield from misfits
    yield from database.notes
    yield from _absent_tables(database)
    yield from _absent_columns(database, needs)
    suites = {
        table: TableSuite(database, table, needs) for table in schema.TABLES if table in database
    }
    for suite in suites.values():
        yield from TableFindings(suite).explain(suite.failures(engine))
    # A choice without data is one finding, not one for every row that it would need.
    unchosen = {finding.table for finding in misfits if finding.rule == "choice"}
    keyed = [
        table for table, suite in suites.items() if suite.has_keys and table.source not in unchosen
    ]
    yield from coverage_findings(engine, database, keyed, needs)
    yield from condition_findings(engine, database, needs)
    for study in studies:
        yield from _notes(study)


def validate(
    studies: Sequence[Study], parts: Sequence[str] = (), skip_invalid: bool = False
) -> Validation:
    """Check one database under each study's settings."""
    findings = list(dict.fromkeys(_findings(studies)))
    if len(studies) == 1:  # a part that was asked for by name must not be skipped quietly
        named = {name.strip().lower() for name in parts}
        findings = [
            replace(f, severity="error") if f.rule == STABLE.name and f.part in named else f
            for f in findings
        ]
    errors = [finding for finding in findings if finding.severity == "error"]
    blocking = [error for error in errors if error.part is None]
    if not blocking:
        selected = {part_id(part) for study in studies for part in study.layout.select(parts)}
        blocking = [] if skip_invalid else [error for error in errors if error.part in selected]
    warnings = [finding for finding in findings if finding.severity == "warning"]
    everything_stops = any(error.part is None for error in blocking)
    return Validation((*errors, *warnings), tuple(errors if everything_stops else blocking))
