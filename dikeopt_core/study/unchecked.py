"""A study's parts before validation, with what each read and what each must satisfy."""

from dataclasses import dataclass

from dikeopt_core.database import schema
from dikeopt_core.database.tables import Database
from dikeopt_core.settings.fields import Settings
from dikeopt_core.study.attachments import Attachment, Attachments
from dikeopt_core.study.cell_reader import CellReader
from dikeopt_core.study.choices import with_choice_ids
from dikeopt_core.study.conditions import Condition, conditions_of
from dikeopt_core.study.formulas import build_scenario
from dikeopt_core.study.layout import Layout
from dikeopt_core.study.part import Part, PartKey, part_id


@dataclass(frozen=True, eq=False)
class UncheckedPart:
    part: Part
    cells: CellReader
    conditions: list[Condition]


class UncheckedStudy:
    """`settings` has its choices resolved to ids."""

    def __init__(
        self,
        database: Database,
        settings: Settings | None = None,
        attachments: Attachments | None = None,
    ) -> None:
        self.database = database
        self.settings = with_choice_ids(database, settings or Settings())
        self.layout = Layout(database, self.settings)
        self.attachments = attachments or Attachments()

    def name_of(self, key: PartKey) -> str:
        own = self.database.first_row(schema.PARTS, key).get("name")
        return own or self.database.first_row(schema.RINGS, key[:1]).get("name") or ""

    def attached(self) -> list[Attachment]:
        """The tables that the settings name."""
        return []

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
            self.name_of(key),
            tuple(int(source.data_key[2]) for source in sources),
            tuple(self.database.first_row(s.table, s.key).get("name") or "" for s in sources),
            None if return_period is None else 1 / return_period,
            tuple(scenarios),
        )
        return UncheckedPart(part, cells, conditions)
