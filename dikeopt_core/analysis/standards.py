"""From plan to safety standard."""

import math
from collections.abc import Sequence

import numpy as np

from dikeopt_core.model.cost import flood_damage, flood_probabilities
from dikeopt_core.model.curve import last_slope
from dikeopt_core.model.plan import Heightening, Plan
from dikeopt_core.model.ring import Floats, Ring
from dikeopt_core.study.part import PartScenario

# A smaller relative drop in probability is rounding, not a safer ring.
_LEAST_DROP = 1e-9


def middle_probability(ring: Ring, plan: Plan, times: Floats) -> Floats:
    """P_mid(t) = logarithmic mean of S just before and after the next heightening, over V(t).

    Heightenings that do not lower the ring's probability are passed over, and after the last one
    that one counts. NaN if there is none.
    """
    moments = np.array(plan.times, dtype=float)
    before, after = (flood_probabilities(ring, plan, moments, b).max(axis=0) for b in (True, False))
    effective = after < before * (1 - _LEAST_DROP)
    if not effective.any():
        return np.full(len(times), np.nan)
    before = (before * flood_damage(ring, plan, moments, just_before=True))[effective]
    after = (after * flood_damage(ring, plan, moments))[effective]
    mean = np.divide(before - after, np.log(before / after), before.copy(), where=before != after)
    following = np.minimum(np.searchsorted(moments[effective], times, "right"), len(mean) - 1)
    return mean[following] / flood_damage(ring, plan, times)


def exceedance_probability(scenario: PartScenario, middle: Floats) -> Floats:
    """The middle probability in the old law's unit: the segments' mean, and at least the floor."""
    if scenario.exceedance is None:
        return np.full(len(middle), np.nan)
    mean = np.mean([each.scale * middle**each.power for each in scenario.exceedance], axis=0)
    return np.maximum(mean, scenario.exceedance_floor)


def _backlog_share(ring: Ring, plan: Plan, work: Heightening, legal_standard: float) -> float:
    """min(1, A/(u + D)): A is the height owed to the law, D the part of it that stood already."""

    def probability(time: float, just_before: bool) -> float:
        return float(
            flood_probabilities(ring, plan, np.array([time]), just_before)[work.segment, 0]
        )

    def cm_safer_than_law(probability: float) -> float:
        return max(0.0, math.log(legal_standard / probability)) / ring.segments[work.segment].decay

    middle = middle_probability(ring, plan, np.zeros(1))[0]
    owed = cm_safer_than_law(float(np.fmax(probability(work.time, False), middle)))
    standing = min(owed, cm_safer_than_law(probability(max(work.time - 1, 0), True)))
    return min(1.0, owed / (work.cm + standing))


def cost_shares(
    scenario: PartScenario, plan: Plan, work: Heightening, legal_standard: float | None
) -> Sequence[float]:
    """The fractions of a heightening's cost that are due to backlog, climate and growth."""
    backlog = 0.0
    if legal_standard is not None and work.time == plan.heightenings[0].time:
        backlog = _backlog_share(scenario.ring, plan, work, legal_standard)
    segment = scenario.ring.segments[work.segment]
    climate = segment.decay * last_slope(segment.water_level_rise) + scenario.climate_growth
    growth = max(scenario.economic_growth, 0.0)
    climate_part = climate / (climate + growth) if climate + growth else 0.5
    return backlog, (1 - backlog) * climate_part, (1 - backlog) * (1 - climate_part)
