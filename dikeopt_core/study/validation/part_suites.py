"""The suites that look at parts: data for the chosen scenarios, and the model's conditions."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dikeopt_core.database.schema import Table
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding
from dikeopt_core.study.validation.checks import Between, Engine, Suite
from dikeopt_core.study.validation.needs import Fault, Needs, faults_of


def coverage_faults(
    engine: Engine, database: Database, tables: Sequence[Table], needs: Needs
) -> Iterator[Fault]:
    """Every row that a part needs is there: its ring, itself, and the chosen scenarios' data."""
    wanted = [(table, key) for table in tables for key in sorted(needs.rows[table], key=repr)]
    found = pd.DataFrame(
        {"rows": [len(database.rows(table).get(key, ())) for table, key in wanted]}
    )
    suite = Suite("coverage", found, {"present": Between("rows", low=1)} if wanted else {})
    for at in engine(suite).get("present", []):
        table, key = wanted[at]
        for reader in needs.readers(table, key):
            message = f"Part {reader.part.id} needs this row, but it is missing."
            place = (table.source, table.describe_key(key))
            yield from faults_of(
                Finding("error", "coverage", message, "Add the row.", *place), [reader]
            )


def condition_faults(engine: Engine, database: Database, needs: Needs) -> Iterator[Fault]:
    """θ > 0, α > ν, stability and the rest. A margin that a faulty cell left unknown is skipped."""
    owned = [(condition, part) for part in needs.parts for condition in part.conditions]
    owned.sort(key=lambda pair: (pair[0].rule.name, pair[0].part, repr(pair[0].key)))
    signs = pd.DataFrame({"sign": np.sign([condition.margin for condition, _ in owned])})
    positive = {"positive": Between("sign", low=0, above_low=True)}
    suite = Suite("model", signs, positive if signs["sign"].count() else {})
    for at in engine(suite).get("positive", []):
        condition, part = owned[at]
        yield Fault(condition.finding(database), part)
