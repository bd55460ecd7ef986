"""The suites that look at parts: data for the chosen scenarios, and the model's conditions."""

from collections.abc import Iterator, Sequence

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from dikeopt_core.database.schema import Table
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import Finding
from prefect_dikeopt.expectations.engine import Engine
from prefect_dikeopt.expectations.needs import Needs


def coverage_findings(
    engine: Engine, database: Database, tables: Sequence[Table], needs: Needs
) -> Iterator[Finding]:
    """Every row that a part needs is there: its ring, itself, and the chosen scenarios' data."""
    wanted = [(table, key) for table in tables for key in sorted(needs.rows[table], key=repr)]
    found = pd.DataFrame(
        {"rows": [len(database.rows(table).get(key, ())) for table, key in wanted]}
    )
    suite = {"present": gxe.ExpectColumnValuesToBeBetween(column="rows", min_value=1)}
    for at in engine.failures("coverage", found, suite if wanted else {}).get("present", []):
        table, key = wanted[at]
        for part in needs.parts_using(table, key):
            message, remedy = f"Part {part} needs this row, but it is missing.", "Add the row."
            yield Finding(
                "error",
                "coverage",
                message,
                remedy,
                table.source,
                table.describe_key(key),
                part=part,
            )


def condition_findings(engine: Engine, database: Database, needs: Needs) -> Iterator[Finding]:
    """θ > 0, α > ν, stability and the rest. A margin that a faulty cell left unknown is skipped."""
    margins = np.sign([condition.margin for condition in needs.conditions])
    rules = [condition.rule.name for condition in needs.conditions]
    frame = pd.DataFrame({"rule": rules, "sign": margins}).pivot(columns="rule", values="sign")
    suite = {
        rule: gxe.ExpectColumnValuesToBeBetween(column=rule, min_value=0, strict_min=True)
        for rule in frame.dropna(axis=1, how="all")
    }
    for rows in engine.failures("model", frame, suite).values():
        yield from (needs.conditions[at].finding(database) for at in rows)
