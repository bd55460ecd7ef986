"""What is minimised: the cost on one ring, or the regret over its scenarios."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dikeopt_core.errors import InputError
from dikeopt_core.model.certificate import Shares
from dikeopt_core.model.cost import RingArrays, exact_costs
from dikeopt_core.model.plan import Plan
from dikeopt_core.model.ring import Floats, Ring

Criterion = Literal["average", "maximum"]


@dataclass(frozen=True)
class ScenarioOptimum:
    """The best plan for one scenario alone, its cost Z*, and the shares found on the way."""

    plan: Plan
    cost: float
    shares: Shares | None


def _check(ring: Ring) -> None:
    positive = [ring.damage, ring.damage_discount, ring.investment_discount, ring.horizon]
    others = [0.0 if ring.probability_cap is None else ring.probability_cap]
    for s in ring.segments:
        positive += [s.flood_probability, s.decay, ring.net_decay(s), s.cost.grows_with_height]
        others += [s.water_level_rise, *s.cost.coefficients]
    sound = all(0 < x < math.inf for x in positive) and all(0 <= x < math.inf for x in others)
    if not (
        sound and ring.segments and ring.probability_cap != 0 and math.isfinite(ring.damage_growth)
    ):
        raise InputError(
            "A ring needs a segment; finite, positive P0, α, α − ζ, damage, discount rates and "
            "cap; and non-negative η and costs, with costs that grow with height."
        )


@dataclass(frozen=True)
class Problem:
    """One ring, or with `optima` the paper's (12) or (13) over the scenarios of a ring."""

    rings: tuple[Ring, ...]
    criterion: Criterion = "average"
    optima: tuple[ScenarioOptimum, ...] = ()

    def __post_init__(self) -> None:
        for ring in self.rings:
            _check(ring)

    @property
    def segments(self) -> int:
        return len(self.rings[0].segments)

    @property
    def horizon(self) -> int:
        return self.rings[0].horizon

    @cached_property
    def arrays(self) -> RingArrays:
        return RingArrays.of(*self.rings)

    @cached_property
    def offsets(self) -> Floats:
        """Z* by scenario, less its mean: objectives are then regrets on the scale of a cost."""
        optimal = np.array([optimum.cost for optimum in self.optima] or [0.0])
        return optimal - optimal.mean()

    def combine(self, costs: list[float]) -> float:
        """The mean or maximum regret of these costs by scenario, plus the mean of Z*."""
        if self.criterion == "average":
            return sum(costs) / len(costs)
        return float((costs - self.offsets).max())

    def objective_of(self, times: Floats, raises_cm: Floats) -> float:
        lowest = raises_cm[self.arrays.lowest].cumsum()
        scenarios = range(len(self.rings))
        return self.combine(
            [sum(exact_costs(self.arrays, s, times, raises_cm, lowest)) for s in scenarios]
        )

    def objective(self, plan: Plan) -> float:
        """The true objective; on one ring, the plan's total cost."""
        return self.objective_of(*plan.to_arrays(self.segments))
