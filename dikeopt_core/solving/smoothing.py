"""The objective for a fixed pattern, made smooth, with its gradient.

The variables are one extra heightening for each entry of the pattern, then the moments. A segment
is raised to what the cap asks until its next heightening, plus that extra, so simple bounds on the
variables describe exactly the allowed plans.
"""

import math
from typing import NamedTuple

import numpy as np

from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.cost import RingArrays, compiled_cost_terms
from dikeopt_core.model.ring import Floats, Ints

# Regrets differ far less than levels do, so their maximum is smoothed more gently.
_REGRET_TEMPERATURE = 0.05


class Smoothing(NamedTuple):
    """`entries` gives each [segment, moment] its variable, or −1 if it is not raised.

    `nodes` and `weights` are a quadrature rule on [0, 1]. `regret_scale` is the size of the
    objective if the maximum regret is minimised, and otherwise 0.
    """

    entries: Ints
    nodes: Floats
    weights: Floats
    temperature: float
    offsets: Floats
    regret_scale: float


@kernel
def _soft_maximum(values: Floats, temperature: float) -> float:
    """Log-sum-exp. Leaves its gradient in `values`."""
    peak, total = -np.inf, 0.0
    for value in values:
        peak = max(peak, value)
    for index in range(len(values)):
        distance = (values[index] - peak) / temperature
        values[index] = 0.0 if distance < -30 else 1.0 if distance == 0 else math.exp(distance)
        total += values[index]
    for index in range(len(values)):
        values[index] /= total
    return peak + temperature * math.log(total)


@kernel
def cap_floor(rings: RingArrays, segment: int, time: float) -> tuple[float, float]:
    """The height that the cap asks in the worst scenario, and its rise per year."""
    floor, slope = -np.inf, 0.0
    for s in range(len(rings.decay)):
        needed = rings.cap_offset_cm[s, segment] + rings.water_level_rise[s, segment] * time
        if needed > floor:
            floor, slope = needed, rings.water_level_rise[s, segment]
    return floor, slope


@kernel
def heights_of(rings: RingArrays, entries: Ints, x: Floats, heights: Floats, held: Floats) -> None:
    """Fill heights[segment, 1 + moment]. Where the cap sets one, `held` is its slope, else −1."""
    count, moments = entries.shape
    times = x[len(x) - moments :]
    for segment in range(count):
        heights[segment, 0] = 0.0
        for moment in range(moments):
            height, held[segment, moment] = heights[segment, moment], -1.0
            if entries[segment, moment] >= 0:
                following = moment + 1
                while following < moments and entries[segment, following] < 0:
                    following += 1
                until = times[following] if following < moments else rings.horizon
                floor, slope = cap_floor(rings, segment, until)
                if floor > height:
                    height, held[segment, moment] = floor, slope
                height += x[entries[segment, moment]]
            heights[segment, moment + 1] = height


@kernel
def _investment(
    rings: RingArrays, s: int, entries: Ints, times: Floats, heights: Floats, slopes: Floats
) -> float:
    """`slopes` gathers the gradient: a row for each segment's heights, then one for the times."""
    total, count = 0.0, len(heights)
    for moment in range(len(times)):
        discount = math.exp(-rings.investment_discount[s] * times[moment])
        for segment in range(count):
            if entries[segment, moment] >= 0:
                cost, height = rings.cost[s, segment], heights[segment, moment + 1]
                raise_cm = height - heights[segment, moment]
                value, per_cm, per_height = compiled_cost_terms(cost, raise_cm, height)
                value *= discount
                slopes[segment, moment + 1] += discount * (per_cm + per_height)
                slopes[segment, moment] -= discount * per_cm
                slopes[count, moment + 1] -= rings.investment_discount[s] * value
                total += value
    return total


@kernel
def _damage(
    rings: RingArrays, s: int, form: Smoothing, times: Floats, heights: Floats, slopes: Floats
) -> float:
    """Quadrature between the moments; in the last interval one more node is the tail."""
    total, count, last = 0.0, len(heights), len(times)
    log_risk, rates, decay = rings.log_risk[s], rings.risk_rate[s], rings.decay[s]
    levels = np.empty(count)
    for interval in range(last + 1):
        start = times[interval - 1] if interval else 0.0
        length = (times[interval] if interval < last else rings.horizon) - start
        deepening = rings.damage_per_height[s] * heights[rings.lowest, interval]
        for node in range(len(form.nodes) + (interval == last)):
            tail = node == len(form.nodes)
            position = 1.0 if tail else form.nodes[node]
            time = start + position * length
            for k in range(count):
                levels[k] = log_risk[k] + rates[k] * time - decay[k] * heights[k, interval]
            density = math.exp(_soft_maximum(levels, form.temperature) + deepening)
            density *= 1 / rings.damage_discount[s] if tail else form.weights[node]
            value, rate = density if tail else density * length, 0.0
            for k in range(count):
                slopes[k, interval] -= value * levels[k] * decay[k]
                rate += levels[k] * rates[k]
            slopes[rings.lowest, interval] += value * rings.damage_per_height[s]
            if not tail:
                slopes[count, interval] += value * rate * (1 - position) - density
                slopes[count, interval + 1] += value * rate * position + density
            total += value
    return total


@kernel
def smooth_objective(rings: RingArrays, form: Smoothing, x: Floats, gradient: Floats) -> float:
    count, moments = form.entries.shape
    scenarios, first_time = len(form.offsets), len(x) - moments
    heights, held = np.empty((count, moments + 1)), np.empty((count, moments))
    heights_of(rings, form.entries, x, heights, held)
    slopes, costs = np.zeros((scenarios, count + 1, moments + 2)), np.empty(scenarios)
    mean = 0.0
    for s in range(scenarios):
        costs[s] = _investment(rings, s, form.entries, x[first_time:], heights, slopes[s])
        costs[s] += _damage(rings, s, form, x[first_time:], heights, slopes[s]) - form.offsets[s]
        mean += costs[s] / scenarios
    if form.regret_scale > 0:
        value = _soft_maximum(costs, form.temperature * _REGRET_TEMPERATURE * form.regret_scale)
    else:
        value, costs[:] = mean, 1 / scenarios
    gradient[:] = 0.0
    for segment in range(count):
        carried, following = 0.0, moments
        for moment in range(moments - 1, -1, -1):
            for s in range(scenarios):
                carried += costs[s] * slopes[s, segment, moment + 1]
            if form.entries[segment, moment] >= 0:
                gradient[form.entries[segment, moment]] = carried
                if held[segment, moment] >= 0:
                    if following < moments:
                        gradient[first_time + following] += carried * held[segment, moment]
                    carried = 0.0
                following = moment
    for moment in range(moments):
        for s in range(scenarios):
            gradient[first_time + moment] += costs[s] * slopes[s, count, moment + 1]
    return value
