"""Rebuilding a run's rings from its snapshot, and its figures from its plans and certificates."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dikeopt_core.analysis.outcomes import Outcome, Solved, robust_problem
from dikeopt_core.analysis.tables import numbered_solutions, result_tables
from dikeopt_core.analysis.user_plans import plan_from_rows
from dikeopt_core.database.cells import records
from dikeopt_core.model.certificate import proven_bound
from dikeopt_core.model.cost import keeps_cap, plan_costs
from dikeopt_core.model.plan import Plan
from dikeopt_core.settings.fields import Settings
from dikeopt_core.solving.results import Bound, Solution
from dikeopt_core.store.certificates import certificate_of
from dikeopt_core.store.folders import read_table
from dikeopt_core.store.manifest import Manifest
from dikeopt_core.store.snapshots import study_in_folder
from dikeopt_core.study.part import Part
from dikeopt_core.study.study import Unsolved

_TOLERANCE = 1e-8
# Wording, and facts about the search, which no recomputation can confirm.
_NOT_RECOMPUTED = {"reason", "bound_note", "standard_note", "time_limited"}
_NEAR_ZERO = {"gap", "robust_gap", "regret", "robust_regret"}


def _mismatches(name: str, published: pd.DataFrame, expected: pd.DataFrame) -> Iterator[str]:
    if len(published) != len(expected):
        yield f"{name}.parquet has {len(published)} rows, but should have {len(expected)}."
        return
    for column in (column for column in expected if column not in _NOT_RECOMPUTED):
        ours, theirs = expected[column], published[column].reset_index(drop=True)
        if ours.dtype == "float64":
            slack = 1e-8 if column in _NEAR_ZERO or column.startswith("cost_") else 0
            same = np.isclose(theirs.astype(float), ours, _TOLERANCE, slack, equal_nan=True)
        else:
            same = (ours == theirs).fillna(False) | (ours.isna() & theirs.isna())
        for row in expected[~np.asarray(same, bool)].drop_duplicates("part").index:
            yield (
                f"{name}.parquet, part {expected.at[row, 'part']}: {column} is {theirs[row]}, "
                f"but recomputing gives {ours[row]}."
            )


class Recomputation:
    """`plans` and `bounds` count what was rechecked."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        self._tables: dict[str, pd.DataFrame] = {}
        self._problems: list[str] = []
        self.plans = self.bounds = 0

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = read_table(self._folder, name)
        return self._tables[name]

    def _rows(self, name: str, part: Part, scenario: int | None = None) -> list[dict[str, Any]]:
        rows = records(self._table(name)[self._table(name)["part"] == part.id])
        return [row for row in rows if row.get("scenario") == scenario]

    def _plan(self, part: Part, settings: Settings, scenario: int | None = None) -> Plan:
        rows = self._rows("scenario_plans" if scenario else "plan", part, scenario)
        if not all(row["heightening_cm"] > 0 and row["year"] == int(row["year"]) for row in rows):
            raise ValueError(
                f"part {part.id} has a heightening that is not positive or in a whole year"
            )
        cm = {(row["segment"], row["year"]): row["heightening_cm"] for row in rows}
        self.plans += 1
        return plan_from_rows(part, settings, cm)

    def _checked_bound(self, part: Part, claimed: float | None, objective: float) -> Bound:
        if claimed is not None:
            self.bounds += 1
            proven = proven_bound(part.rings, certificate_of(self._table("certificates"), part.id))
            if not claimed <= min(proven, objective) * (1 + _TOLERANCE):
                self._problems.append(
                    f"Part {part.id}: the lower bound is {claimed}, "
                    f"but its certificate proves {proven}."
                )
        return Bound(claimed)

    def _solved(self, part: Part, settings: Settings) -> Solved:
        plan, by_scenario = self._plan(part, settings), []
        objective, column = plan_costs(part.ring, plan).total, "lower_bound"
        if settings.robust != "off":
            for number, ring in enumerate(part.rings, 1):
                own = self._plan(part, settings, number)
                by_scenario.append(Solution(own, plan_costs(ring, own).total, Bound(None), ()))
            objective = robust_problem(part, settings, by_scenario).objective(plan)
            column = "robust_lower_bound"
        if not all(keeps_cap(ring, plan) for ring in part.rings):
            self._problems.append(f"Part {part.id}: the plan breaks the cap on flood probability.")
        bound = self._checked_bound(part, self._rows("summary", part)[0][column], objective)
        solved = Solved(part, Solution(plan, objective, bound, ()), tuple(by_scenario))
        for scenario, solution in numbered_solutions(solved):
            found = [row["true_objective"] for row in self._rows("iterations", part, scenario)]
            best = min(filter(None, found), default=math.nan)
            if not math.isclose(best, solution.objective, rel_tol=_TOLERANCE):
                self._problems.append(
                    f"Part {part.id}: the plan is not the best in iterations.parquet."
                )
        return solved

    def _outcome(self, part: Part | Unsolved, settings: Settings) -> Outcome:
        if isinstance(part, Unsolved):
            return part
        if part.id in self._manifest.failed_parts:
            return Unsolved(part.id, part.name, len(part.segment_numbers), "failed", "")
        return self._solved(part, settings)

    def problems(self) -> list[str]:
        manifest, study = self._manifest, study_in_folder(self._folder)
        if Settings.model_validate(manifest.settings) != study.settings:
            self._problems.append("The settings in the manifest differ from those in inputs/.")
        if manifest.database_sha256 != study.database.digest:
            self._problems.append("The tables in inputs/ are not those that the manifest records.")
        if (manifest.status == "complete") == bool(manifest.failed_parts):
            self._problems.append("The manifest's status does not fit its failed parts.")
        parts = study.parts(manifest.selected_parts, manifest.skip_invalid)
        outcomes = [self._outcome(part, study.settings) for part in parts]
        for name, expected in result_tables(outcomes, study.settings).items():
            if name != "iterations":
                self._problems += _mismatches(name, self._table(name), expected)
        return self._problems
