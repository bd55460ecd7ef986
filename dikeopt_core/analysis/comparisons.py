"""The paper's comparisons: the homogeneous reduction, and quadratic against exponential costs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dikeopt_core.analysis.columns import table
from dikeopt_core.analysis.evaluation import excess_over
from dikeopt_core.analysis.outcomes import Solved, Solver
from dikeopt_core.errors import InputError
from dikeopt_core.model.cost import keeps_cap, plan_costs
from dikeopt_core.model.plan import Heightening, Plan
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.quadratic_fit import fit_quadratic, largest_fit_error
from dikeopt_core.model.ring import CostFunction, Ring, Segment
from dikeopt_core.study.cell_reader import CellReader
from dikeopt_core.study.formulas import exponential_cost, lacks_quadratic, quadratic_cost
from dikeopt_core.study.part import part_id
from dikeopt_core.study.study import Study


def homogeneous_ring(ring: Ring) -> Ring:
    """Section 4.2: one segment with the summed costs, and the weakest segment's P0.

    α, η and λ are averaged, each segment weighted by the cost of raising it 1 m.
    """
    if len(ring.segments) == 1:
        return ring
    costs = [segment.cost for segment in ring.segments]
    weights = [cost.fixed + 100 * cost.per_cm + 100**2 * cost.square for cost in costs]
    rates = [(s.decay, s.water_level_rise, s.cost.exponent) for s in ring.segments]
    decay, rise, exponent = np.average(rates, axis=0, weights=weights).tolist()
    fixed, per_cm, square = np.sum([(c.fixed, c.per_cm, c.square) for c in costs], axis=0).tolist()
    weakest = max(segment.flood_probability for segment in ring.segments)
    whole = Segment(weakest, decay, rise, CostFunction(fixed, per_cm, exponent, square))
    return replace(ring, segments=(whole,))


def on_all_segments(plan: Plan, segments: int) -> Plan:
    works = plan.heightenings
    return Plan(tuple(Heightening(w.time, s, w.cm) for w in works for s in range(segments)))


def comparison_table(optima: Sequence[Solved], solver: Solver) -> pd.DataFrame:
    """The paper's Table 4: the homogeneous ring's best plan, scored on the real ring."""
    problems = [Problem((homogeneous_ring(optimum.part.ring),)) for optimum in optima]
    solutions = solver(
        {p: f"{o.part.id} homogeneous" for p, o in zip(problems, optima, strict=True)}
    )
    rows = []
    for optimum, problem in zip(optima, problems, strict=True):
        part, solution = optimum.part, solutions[problem]
        if isinstance(solution, str):
            raise RuntimeError(f"The homogeneous ring of part {part.id} failed: {solution}")
        count = len(part.segment_numbers)
        plan = on_all_segments(solution.plan, count)
        cost = plan_costs(part.ring, plan).total
        row = {"part": part.id, "name": part.name, "segments": count, "homogeneous_cost": cost}
        if part.ring.probability_cap is not None:
            row["keeps_cap"] = keeps_cap(part.ring, plan)
        rows.append(row | excess_over(optimum, cost))
    return table("comparison", rows)


def _fit_rows(study: Study, names: Sequence[str], cells: CellReader) -> Iterator[dict[str, Any]]:
    for part in study.layout.select(names):
        for source in study.layout.sources[part]:
            key = (*source.data_key, study.settings.cost_set)
            exponential = exponential_cost(cells, key)
            fitted = fit_quadratic(exponential)
            given = {} if lacks_quadratic(cells, key) else vars(quadratic_cost(cells, key))
            yield {
                "part": part_id(part),
                "segment": source.data_key[2],
                "segment_name": study.database.first_row(source.table, source.key).get("name"),
                **vars(fitted),
                "largest_error": largest_fit_error(exponential, fitted),
                **{f"database_{name}": value for name, value in given.items()},
            }


def fit_table(study: Study, names: Sequence[str] = ()) -> pd.DataFrame:
    """Fitted quadratic coefficients, before any factor, beside those that the database has."""
    cells = CellReader(study.database)
    rows = list(_fit_rows(study, names, cells))
    if faults := study.findings or cells.faults:
        raise InputError.listing(faults)
    return table("fit", rows)
