"""Scoring a given plan against the optimum."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dikeopt_core.analysis.columns import table
from dikeopt_core.analysis.figures import plan_figures
from dikeopt_core.analysis.outcomes import Solved
from dikeopt_core.analysis.tables import plan_tables
from dikeopt_core.model.cost import keeps_cap, plan_costs
from dikeopt_core.model.plan import Plan
from dikeopt_core.settings.fields import Settings
from dikeopt_core.study.part import Part


def excess_over(optimum: Solved, cost: float) -> dict[str, Any]:
    """Against the first scenario's own optimum."""
    best = optimum.by_scenario[0] if optimum.by_scenario else optimum.solution
    return {
        "optimal_cost": best.objective,
        "lower_bound": best.bound.value,
        "excess": cost - best.objective,
        "excess_fraction": cost / best.objective - 1,
    }


def evaluation_tables(
    plans: Mapping[Part, Plan], optima: Sequence[Solved], settings: Settings
) -> dict[str, pd.DataFrame]:
    planned = [(optimum.part, plans[optimum.part]) for optimum in optima]
    rows = []
    for optimum, (part, plan) in zip(optima, planned, strict=True):
        row = plan_figures(part, plan, settings)
        row["total_cost_really_lowest"] = plan_costs(part.ring, plan, really_lowest=True).total
        row["keeps_cap"] = keeps_cap(part.ring, plan) if settings.cap_probability else None
        rows.append(row | excess_over(optimum, row["total_cost"]))
    return {"evaluation": table("evaluation", rows), **plan_tables(planned, settings)}
