"""The model written out again from the paper, sharing no code with the product."""

import itertools
import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize

from dikeopt_core import Heightening, Plan


def height(plan, segment, time):
    return sum(h.cm for h in plan.heightenings if h.segment == segment and h.time <= time)


def price(cost, raise_cm, total_cm):
    return (cost.fixed + cost.per_cm * raise_cm + cost.square * total_cm**2) * np.exp(
        cost.exponent * total_cm
    )


def cost_by_quadrature(ring, plan, really_lowest=False):
    initial = [segment.height_cm for segment in ring.segments]

    def discounted_damage(time, heights):
        probability = max(
            s.flood_probability * math.exp(s.decay * (s.water_level_rise * time - h))
            for s, h in zip(ring.segments, heights, strict=True)
        )
        rise = (
            min(np.add(initial, heights)) - min(initial)
            if really_lowest
            else heights[np.argmin(initial)]
        )
        exponent = (
            ring.damage_growth - ring.damage_discount
        ) * time + ring.damage_per_height * rise
        return probability * ring.damage * math.exp(exponent)

    total = 0.0
    for start, end in itertools.pairwise(
        sorted({0, *plan.times, *range(0, ring.horizon, 10), ring.horizon})
    ):
        heights = [height(plan, segment, start) for segment in range(len(initial))]
        total += quad(discounted_damage, start, end, (heights,), epsabs=0, epsrel=1e-10)[0]
    total += discounted_damage(ring.horizon, heights) / ring.damage_discount
    for work in plan.heightenings:
        undiscounted = price(
            ring.segments[work.segment].cost, work.cm, height(plan, work.segment, work.time)
        )
        total += undiscounted * math.exp(-ring.investment_discount * work.time)
    return total


def dynamic_programme(ring, step_cm=1.0, top_cm=600):
    """The cheapest plan of a one-segment ring with heights on a grid, trying every jump."""
    (segment,) = ring.segments
    heights = np.arange(0, top_cm, step_cm)
    raises = heights[None, :] - heights[:, None]
    jumps = np.where(
        raises > 0, price(segment.cost, raises, heights[None, :]), np.where(raises == 0, 0, np.inf)
    )
    rate = segment.decay * segment.water_level_rise + ring.damage_growth - ring.damage_discount
    risk = (
        segment.flood_probability
        * ring.damage
        * np.exp((ring.damage_per_height - segment.decay) * heights)
    )
    values = np.where(heights == 0, 0, np.inf)
    for year in range(ring.horizon):
        values = (values[:, None] + jumps * math.exp(-ring.investment_discount * year)).min(axis=0)
        values += risk * math.exp(rate * year) * math.expm1(rate) / rate
        if ring.probability_cap:
            peak = segment.flood_probability * np.exp(
                segment.decay * (segment.water_level_rise * (year + 1) - heights)
            )
            values[peak > ring.probability_cap] = np.inf
    return (values + risk * math.exp(rate * ring.horizon) / ring.damage_discount).min()


def brute_force(objective, segments, times):
    """Every pattern of who is raised at these times, with heights by the simplex method."""
    slots = list(itertools.product(times, range(segments)))
    best = (objective(Plan()), Plan())
    for count in range(1, len(slots) + 1):
        for pattern in itertools.combinations(slots, count):

            def plan_of(amounts, pattern=pattern):
                return Plan(
                    tuple(
                        Heightening(*s, abs(cm) + 1e-9)
                        for s, cm in zip(pattern, amounts, strict=True)
                    )
                )

            found = minimize(
                lambda x, f=plan_of: objective(f(x)), [40.0] * count, method="Nelder-Mead"
            )
            best = min(best, (found.fun, plan_of(found.x)), key=lambda pair: pair[0])
    return best


def yearly_prices(ring, year, weights, level_step, heights):
    """[segment, height]: ∫ w dD in one year, adding up each slice that lies under the level."""

    def risk(time, s):
        exponent = (s.decay * s.water_level_rise + ring.damage_growth - ring.damage_discount) * time
        return s.flood_probability * ring.damage * math.exp(exponent)

    tail = (year == ring.horizon - 1) / ring.damage_discount
    levels = np.log(
        [quad(risk, year, year + 1, s)[0] + tail * risk(year + 1, s) for s in ring.segments]
    )
    lowest = np.argmin([s.height_cm for s in ring.segments])

    def damage(level):
        height_cm = np.maximum(levels[lowest] - level, 0) / ring.segments[lowest].decay
        return np.exp(level + ring.damage_per_height * height_cm)

    bands = levels.max() - level_step * np.arange(weights.shape[1])
    own_levels = levels[:, None] - np.outer([s.decay for s in ring.segments], heights)
    prices = np.zeros_like(own_levels)
    for low, high in itertools.pairwise(sorted({-1e3, *bands, *levels})):
        able = weights[:, (bands >= high).sum() - 1] * (levels >= high)
        shares = able[:, None] / max(able.sum(), 1)
        prices += shares * (damage(np.clip(own_levels, low, high)) - damage(low))
    return prices
