"""What a heightening's cost is due to: backlog, climate and growth."""

import math
from dataclasses import dataclass

import numpy as np

from dikeopt_core.model.cost import flood_probabilities
from dikeopt_core.model.curve import Rate, accumulated
from dikeopt_core.model.plan import Heightening, Plan
from dikeopt_core.model.ring import Ring
from dikeopt_core.study.part import Part


@dataclass(frozen=True)
class Causes:
    """Fractions that add up to 1."""

    backlog: float
    climate: float
    growth: float


def _backlog_share(ring: Ring, plan: Plan, work: Heightening, law: float, middle: float) -> float:
    """min(1, A/(u + D)): A is the height owed to the law, D the part of it that stood already."""

    def probability(time: float, just_before: bool) -> float:
        return float(
            flood_probabilities(ring, plan, np.array([time]), just_before)[work.segment, 0]
        )

    def cm_safer_than_law(probability: float) -> float:
        return max(0.0, math.log(law / probability)) / ring.segments[work.segment].decay

    owed = cm_safer_than_law(float(np.fmax(probability(work.time, False), middle)))
    standing = min(owed, cm_safer_than_law(probability(max(work.time - 1, 0), True)))
    return min(1.0, owed / (work.cm + standing))


def cost_shares(part: Part, plan: Plan, work: Heightening, middle_at_start: float) -> Causes:
    """Climate and growth count by what each adds to ln S until the segment's next work."""
    scenario, ring, backlog = part.scenarios[0], part.ring, 0.0
    if part.legal_standard is not None and work.time == plan.heightenings[0].time:
        backlog = _backlog_share(ring, plan, work, part.legal_standard, middle_at_start)
    later = (w.time for w in plan.heightenings if w.segment == work.segment and w.time > work.time)
    served = [work.time, next(later, ring.horizon)]

    def rise(rate: Rate) -> float:
        return float(np.diff(accumulated(rate, served)).item())

    segment = ring.segments[work.segment]
    climate = max(segment.decay * rise(segment.water_level_rise) + rise(scenario.climate_growth), 0)
    growth = max(rise(scenario.economic_growth), 0)
    if climate + growth == 0:  # nothing gets worse, so the work can only be catching up
        return Causes(1.0, 0.0, 0.0)
    rest = (1 - backlog) / (climate + growth)
    return Causes(backlog, rest * climate, rest * growth)
