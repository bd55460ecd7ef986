"""A dike ring in the paper's sense: one part of the database under one scenario."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dikeopt_core.model.investment import CostFunction

__all__ = ["CostFunction", "Ring", "Segment"]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Heights this close to a cap's floor meet it; the difference is rounding.
CAP_SLACK_CM = 1e-7


@dataclass(frozen=True)
class Segment:
    """A stretch of dike that is raised as one.

    Args:
        flood_probability: P0, in 1/year at the start.
        decay: α, the fall of ln P with height, in 1/cm.
        water_level_rise: η, in cm/year.
        cost: What raising it costs.
        height_cm: H0, its present height. The lowest segment drives the damage.
    """

    flood_probability: float
    decay: float
    water_level_rise: float
    cost: CostFunction
    height_cm: float = 0.0


@dataclass(frozen=True)
class Ring:
    """Time runs in years from the start year, and money is in M€.

    Args:
        segments: The ring floods when the weakest of these fails.
        damage: V0, the damage of a flood at the start.
        damage_growth: g, in 1/year.
        damage_discount: δ1, a continuous rate: ln(1.055) for 5.5%.
        investment_discount: δ2, likewise.
        damage_per_height: ζ, the growth of damage with the lowest segment's height, in 1/cm.
        horizon: T, in years.
        probability_cap: A flood probability that no segment may ever pass.
    """

    segments: tuple[Segment, ...]
    damage: float
    damage_growth: float
    damage_discount: float
    investment_discount: float
    damage_per_height: float = 0.0
    horizon: int = 300
    probability_cap: float | None = None

    @property
    def lowest_segment(self) -> int:
        """ℓ*, whose height drives the damage."""
        return min(range(len(self.segments)), key=lambda index: self.segments[index].height_cm)

    def risk_growth(self, segment: Segment) -> float:
        """β = αη + g."""
        return segment.decay * segment.water_level_rise + self.damage_growth

    def net_decay(self, segment: Segment) -> float:
        """θ = α − ζ, which must be positive for heightening to lower the expected damage."""
        return segment.decay - self.damage_per_height

    def stability_margin(self, segment: Segment) -> float:
        """min(δ1, δ2) − λβ/(θ + λ), which must be positive for costs to converge."""
        exponent = segment.cost.exponent
        cost_growth = exponent * self.risk_growth(segment) / (self.net_decay(segment) + exponent)
        return min(self.damage_discount, self.investment_discount) - cost_growth

    def cap_offset_cm(self, segment: Segment) -> float:
        """The cap holds while h ≥ this + η·t."""
        if self.probability_cap is None:
            return -math.inf
        if self.probability_cap == 0:
            return math.inf
        return math.log(segment.flood_probability / self.probability_cap) / segment.decay

    def cap_floors_cm(self, times: Floats) -> Floats:
        """[segment, time]: the least heightening that keeps the cap at that instant."""
        floors = np.array(
            [self.cap_offset_cm(s) + s.water_level_rise * times for s in self.segments]
        )
        return np.where(floors > CAP_SLACK_CM, floors, 0.0)
