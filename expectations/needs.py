"""Which cells the chosen settings read, for which parts. A fault there is an error."""

from collections import defaultdict
from collections.abc import Sequence

from dikeopt_core.database.schema import Key, Table
from dikeopt_core.study.conditions import Condition
from dikeopt_core.study.study import Study


class Needs:
    def __init__(self, studies: Sequence[Study]) -> None:
        self.rows: dict[Table, dict[Key, set[str]]] = defaultdict(lambda: defaultdict(set))
        self.cells: set[tuple[Table, Key, str]] = set()
        self.filled: set[tuple[Table, Key, str]] = set()
        conditions: dict[Condition, None] = {}
        for study in studies:
            for part in study.layout.sources.keys() - study.layout.left_out.keys():
                unchecked = study.unchecked(part)
                conditions.update(dict.fromkeys(unchecked.conditions))
                for (table, key), columns in unchecked.cells.used.items():
                    self.rows[table][key].add(unchecked.part.id)
                    self.cells.update((table, key, column) for column in columns)
                    self.filled.update((table, key, c) for c, must in columns.items() if must)
        self.conditions = sorted(conditions, key=lambda condition: condition.key)

    def parts_using(self, table: Table, key: Key, column: str | None = None) -> list[str | None]:
        """Empty if no part does. None stands for all parts."""
        if key not in self.rows[table] or (column and (table, key, column) not in self.cells):
            return []
        return [*sorted(self.rows[table][key])] if table.key else [None]

    def required_columns(self, table: Table) -> set[str]:
        needed = {column for owner, _, column in self.filled if owner is table}
        return needed | {column.name for column in table.key}
