"""Many settings at once: which variants there are, and how the answers move between them."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dikeopt_core import limits
from dikeopt_core.analysis.columns import table
from dikeopt_core.analysis.outcomes import Outcome, Solver, solve_parts
from dikeopt_core.analysis.tables import summary_row
from dikeopt_core.database import schema
from dikeopt_core.database.tables import Database
from dikeopt_core.errors import InputError
from dikeopt_core.settings.fields import Settings
from dikeopt_core.settings.parsing import with_changes
from dikeopt_core.solving.options import SolverOptions
from dikeopt_core.study.choices import choice_names, choices_with_data
from dikeopt_core.study.study import Study

Axes = Mapping[str, Sequence[Any] | str]


def _values(database: Database, setting: str, given: Sequence[Any] | str) -> Sequence[Any]:
    """Text may be "all" (choices with data), a range "1..18", or a list "1,3" or "2,5;5,5"."""
    if not isinstance(given, str):
        return given
    if given.strip().lower() == "all" and setting in schema.CHOICE_NAMES:
        return choices_with_data(database, setting)
    if span := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:\.\.|-)\s*([0-9]{1,9})\s*", given):
        return range(int(span[1]), int(span[2]) + 1)
    return [value.strip() for value in given.split(";" if ";" in given else ",") if value.strip()]


def variants_of(database: Database, bases: Mapping[str, Settings], grid: Axes) -> dict[str, Study]:
    """Each named base with each combination of the grid's values, by label."""
    if solver_keys := [key for key in grid if key.split(".")[-1] in SolverOptions.model_fields]:
        raise InputError(
            f"A sweep cannot vary {solver_keys[0]}: all variants share one solver. Set it."
        )
    axes = {setting: _values(database, setting, given) for setting, given in grid.items()}
    count = len(bases) * math.prod(map(len, axes.values()))
    if not 0 < count <= limits.SWEEP_VARIANTS:
        raise InputError(
            f"The sweep has {count} variants. Give values for 1 to {limits.SWEEP_VARIANTS}."
        )
    variants = {}
    for (name, base), values in itertools.product(bases.items(), itertools.product(*axes.values())):
        changes = dict(zip(axes, values, strict=True))
        words = [name] if len(bases) > 1 or not axes else []
        label = ", ".join(words + [f"{setting}={value}" for setting, value in changes.items()])
        variants[label] = Study(database, with_changes(base, changes))
    return variants


def sweep_outcomes(
    variants: Mapping[str, Study], names: Sequence[str], skip_invalid: bool, solver: Solver
) -> list[tuple[str, Outcome]]:
    cases = [
        (label, part)
        for label, study in variants.items()
        for part in study.parts(names, skip_invalid)
    ]
    outcomes = solve_parts([(part, variants[label].settings) for label, part in cases], solver)
    return [(label, outcome) for (label, _), outcome in zip(cases, outcomes, strict=True)]


def sweep_table(
    variants: Mapping[str, Study], cases: Sequence[tuple[str, Outcome]]
) -> pd.DataFrame:
    """One row for each variant and each part that has segments."""
    described = {}
    for label, study in variants.items():
        row = described[label] = {**vars(study.settings.by_scenario()[0]), "variant": label}
        for setting in ("climate", "economy"):
            known = choice_names(study.database, setting, study.settings.language)
            row[f"{setting}_name"] = known.get(row[setting])
    rows = (described[label] | summary_row(o, variants[label].settings) for label, o in cases)
    return table("sweep", (row for row in rows if row["segments"]))
