"""A database with settings, from which parts are built."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dikeopt_core.database import schema
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.settings.fields import Settings
from dikeopt_core.study.cell_reader import CellReader
from dikeopt_core.study.choices import settings_findings, with_choice_ids
from dikeopt_core.study.conditions import Condition, conditions_of
from dikeopt_core.study.formulas import build_scenario
from dikeopt_core.study.layout import Layout
from dikeopt_core.study.part import Part, PartKey, part_id


@dataclass(frozen=True)
class UncheckedPart:
    """A part before any check, with the cells that it read and the conditions it must meet."""

    part: Part
    cells: CellReader
    conditions: list[Condition]

    @property
    def findings(self) -> list[Finding]:
        broken = [c.finding(self.cells.database) for c in self.conditions if c.margin <= 0]
        return self.cells.faults + broken


@dataclass(frozen=True)
class Unsolved:
    """A part without a plan. `status` is skipped, invalid or failed."""

    id: str
    name: str
    segments: int
    status: str
    reason: str


class Study:
    """`settings` has its choices resolved to ids."""

    def __init__(self, database: Database, settings: Settings | None = None) -> None:
        self.database = database
        self.settings = with_choice_ids(database, settings or Settings())
        self.layout = Layout(database, self.settings)

    @property
    def findings(self) -> list[Finding]:
        """Where the settings and the database do not fit together, whatever the part."""
        return [
            *self._misspellings(),
            *settings_findings(self.database, self.settings),
            *self.layout.findings,
        ]

    def _misspellings(self) -> Iterator[Finding]:
        for slip in self.database.misspellings:
            message = f"This is absent, but '{slip.found}' looks like it."
            remedy = f"Rename it to {slip.column or slip.table}, or to something quite different."
            yield Finding("error", "spelling", message, remedy, slip.table, column=slip.column)

    def _name(self, key: PartKey) -> str:
        own = self.database.first_row(schema.PARTS, key).get("name")
        return own or self.database.first_row(schema.RINGS, key[:1]).get("name") or ""

    def unchecked(self, key: PartKey) -> UncheckedPart:
        cells, sources = CellReader(self.database), self.layout.sources[key]
        scenarios, conditions = [], list[Condition]()
        for settings in self.settings.by_scenario():
            scenarios.append(build_scenario(cells, key, sources, settings))
            conditions += conditions_of(cells, key, sources, settings, scenarios[-1].ring)
        cells.number_or_none(schema.PARTS, key, "order")  # the part must be listed, and once
        return_period = cells.number_or_none(schema.RINGS, key[:1], "return_period")
        part = Part(
            part_id(key),
            self._name(key),
            tuple(int(source.data_key[2]) for source in sources),
            tuple(self.database.first_row(s.table, s.key).get("name") or "" for s in sources),
            None if return_period is None else 1 / return_period,
            tuple(scenarios),
        )
        return UncheckedPart(part, cells, conditions)

    def _key_findings(self) -> Iterator[Finding]:
        """A row with a broken key could belong to any part, and would silently go missing."""
        for table in (schema.SEGMENTS, schema.PARTS):
            for key, rows in self.database.rows(table).items():
                if None in key:
                    message = "A cell of the row's key is empty or unreadable."
                    yield Finding(
                        "error", "key", message, "Mend it.", table.source, row=rows[0]["row"]
                    )
        if not self.database.rows(schema.SEGMENTS):
            yield Finding(
                "error", "table", "There are no segments.", "Add them.", schema.SEGMENTS.source
            )

    def _build(self, key: PartKey) -> Part | Unsolved:
        status, reason = "skipped", self.layout.left_out.get(key)
        if reason is None:
            unchecked = self.unchecked(key)
            findings = sorted(unchecked.findings, key=lambda finding: finding.severity)
            if not findings:
                return unchecked.part
            errors = [str(finding) for finding in findings if finding.severity == "error"]
            status = "invalid" if errors else "skipped"
            reason = "\n".join(dict.fromkeys(errors)) or str(findings[0])
        return Unsolved(
            part_id(key), self._name(key), len(self.layout.sources[key]), status, reason
        )

    def parts(self, names: Sequence[str] = (), skip_invalid: bool = False) -> list[Part | Unsolved]:
        """The parts named, or all: each ready to solve, or with the reason why it is not."""
        if findings := [*self._key_findings(), *self.findings]:
            raise InputError.listing(findings)
        parts = [self._build(key) for key in self.layout.select(names)]
        invalid = [p.reason for p in parts if isinstance(p, Unsolved) and p.status == "invalid"]
        if invalid and not skip_invalid:
            raise InputError.listing(invalid)
        return parts

    def part(self, name: str) -> Part:
        """The one part that `name` stands for."""
        parts = self.parts([name])
        if len(parts) > 1:
            raise InputError(f"'{name}' stands for several parts. Name one, such as {parts[0].id}.")
        if isinstance(parts[0], Unsolved):
            raise InputError(parts[0].reason)
        return parts[0]
