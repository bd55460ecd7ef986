"""The lower bound that a set of shares proves. It uses none of the code that finds shares.

Each slice of damage is divided among the segments, so their prices never add up to more than
the damage. Each segment alone then minimises investments plus prices, and the sum of those minima
is a lower bound whatever the shares are.

The bound covers continuous heights. Round all heights of a segment's plan to the grid with one
random threshold: the order is kept, and each height is right on average. Prices and costs at the
grid's nodes are lowered by the most that their chords can overshoot, so the rounded plan costs no
more on average than the real one, and the cheapest plan on the grid no more than that.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.cost import log_damage_with_tail
from dikeopt_core.model.heights import useful_heights_cm
from dikeopt_core.model.lines import lowest_of_lines
from dikeopt_core.model.ring import Floats, Ints, Ring

# α times the height step. The loss is of second order in it, but of first order at a cap.
_FINE_STEP, _FINE_STEP_WITH_CAP = 0.01, 0.0025
_ROUNDING_MARGIN = 1e-9


@dataclass(frozen=True)
class Shares:
    """`weights` are bytes by [period, segment, band], compressed with zlib.

    Band n lies n to n + 1 times `level_step` below the level of the unraised ring, and the last
    one goes all the way down. A slice of damage is divided in proportion to the weights, among
    the segments that can be that weak in that year.
    """

    period_starts: tuple[int, ...]
    level_step: float
    weights: bytes


@dataclass(frozen=True)
class Limit:
    """In year `time`, the segment is raised at least (or at most) `height_cm` in all."""

    segment: int
    time: int
    height_cm: float
    at_least: bool


@dataclass(frozen=True)
class Branch:
    """The plans that keep these limits, and the shares (one set a scenario) that bound them."""

    limits: tuple[Limit, ...]
    shares: tuple[Shares, ...]


Certificate = tuple[Branch, ...]


def why_no_bound(ring: Ring) -> str | None:
    if ring.damage_per_height < 0:
        return "The bound needs ζ ≥ 0, and here damage falls as the dike rises."
    return None


class _Slices:
    """One scenario's damage by [year, slice], cut at each band and each segment's weakest level."""

    def __init__(self, ring: Ring, shares: Shares, least_cm: Floats) -> None:
        years = np.arange(float(ring.horizon))
        shape = (len(shares.period_starts), len(ring.segments), -1)
        self._weights = np.frombuffer(zlib.decompress(shares.weights), np.uint8).reshape(shape)
        self._periods = np.maximum(np.searchsorted(shares.period_starts, years, "right") - 1, 0)
        self._decay = np.array([segment.decay for segment in ring.segments])
        self._levels = log_damage_with_tail(ring, years)
        self._weakest = self._levels - self._decay[:, None] * least_cm
        self._lowest, self._deepening = ring.lowest_segment, ring.damage_per_height
        top, bands = self._levels.max(axis=0)[:, None], self._weights.shape[2]
        edges = np.hstack([top - shares.level_step * np.arange(bands), self._weakest.T])
        self._upper_edges = -np.sort(-edges, axis=1)
        depths = (top - self._upper_edges) / max(shares.level_step, 1e-9)
        self._bands = np.clip(depths + 1e-9, 0, bands - 1).astype(int)
        self._totals = sum(self._weights_of(segment) for segment in range(len(ring.segments)))

    def _weights_of(self, segment: int) -> Floats:
        weights = self._weights[self._periods[:, None], segment, self._bands].astype(float)
        return weights * (self._upper_edges <= self._weakest[segment][:, None])

    def prices(self, segment: int, step_cm: float, out: Floats) -> None:
        """Add this segment's prices to out[year, height]."""
        _add_prices(
            out,
            self._upper_edges,
            self._weights_of(segment) / np.maximum(self._totals, 1),
            self._levels[segment],
            self._decay[segment] * step_cm,
            self._levels[self._lowest],
            self._deepening / self._decay[self._lowest],
        )


@kernel
def _slice_damage(level: float, lowest_level: float, relief: float) -> tuple[float, float]:
    """D(z) = exp(z + ζ·h*(z)) and its slope; `relief` is ζ/α of the lowest segment."""
    if level > lowest_level:
        return math.exp(level), math.exp(level)
    damage = math.exp(level + relief * (lowest_level - level))
    return damage, (1 - relief) * damage


@kernel
def _add_prices(
    out: Floats,
    edges: Floats,
    shares: Floats,
    levels: Floats,
    step: float,
    lowest: Floats,
    relief: float,
) -> None:
    """g(z) = ∫ w dD at each height. A chord overshoots by at most (range of slopes)·step/4."""
    top = out.shape[1] - 1
    for year in range(len(out)):
        # The slice in hand, D at its lower edge, and the price of all slices below it.
        index, edge_damage, edge_price = edges.shape[1] - 1, 0.0, 0.0
        slope_below, overshoot_below, price_below = 0.0, 0.0, 0.0
        for node in range(top, -1, -1):
            level = levels[year] - node * step
            least = most = shares[year, index]
            while index > 0 and level > edges[year, index]:
                edge = _slice_damage(edges[year, index], lowest[year], relief)[0]
                edge_price += shares[year, index] * (edge - edge_damage)
                index, edge_damage = index - 1, edge
                least, most = min(least, shares[year, index]), max(most, shares[year, index])
            damage, slope = _slice_damage(level, lowest[year], relief)
            # The top node stands for every height above it, so its price is taken as zero.
            if node < top:
                overshoot = (most * slope - least * slope_below) * step / 4
                out[year, node + 1] += price_below - max(overshoot, overshoot_below)
                price_below = edge_price + shares[year, index] * (damage - edge_damage)
                overshoot_below = overshoot
            slope_below = slope
        out[year, 0] += price_below - overshoot_below


@kernel
def _segment_minimum(
    heights: Floats, allowed: Ints, jumps: Floats, discounts: Floats, prices: Floats
) -> float:
    """Least investments plus prices of one segment, by dynamic programming over year and height."""
    values = np.full(len(heights), np.inf)
    values[0] = 0.0
    reach, per_cm, cheapest = np.empty_like(values), np.empty_like(values), np.empty_like(values)
    hull = np.empty(len(values), np.int64)
    for year in range(len(prices)):
        reach[:], per_cm[:] = 0.0, 0.0
        for s in range(len(jumps)):
            for node in range(len(values)):
                reach[node] += discounts[s, year] * jumps[s, 0, node]
                per_cm[node] += discounts[s, year] * jumps[s, 1, node]
        lowest_of_lines(values, heights, per_cm, cheapest, hull)
        for node in range(len(values)):
            best = min(values[node], reach[node] + cheapest[node]) + prices[year, node]
            values[node] = best if allowed[year, 0] <= node <= allowed[year, 1] else np.inf
    return values.min()


def _jump_terms(ring: Ring, segment: int, heights: Floats) -> Floats:
    """A and B such that going from h to a node costs A − h·B, with A lowered by Δ²/8·max A″."""
    cost = ring.segments[segment].cost
    c, b, a, rate = cost.fixed, cost.per_cm, cost.square, cost.exponent
    step = heights[1]
    h = heights + step
    bend = (2 * a + 2 * rate * (b + 2 * a * h) + rate**2 * (c + b * h + a * h**2)) * np.exp(
        rate * h
    )
    growth = np.exp(rate * heights)
    return np.array([(c + b * heights + a * heights**2) * growth - bend * step**2 / 8, b * growth])


def height_limits_cm(rings: Sequence[Ring], limits: Sequence[Limit]) -> tuple[Floats, Floats]:
    """[segment, year]: the least and greatest heights that the caps and the limits allow."""
    year_ends = np.arange(1.0, rings[0].horizon + 1)
    least = np.max([ring.cap_floors_cm(year_ends) for ring in rings], axis=0)
    most = np.full_like(least, np.inf)
    for limit in limits:
        if limit.at_least:
            later = least[limit.segment, limit.time :]
            np.maximum(later, limit.height_cm, out=later)
        else:
            earlier = most[limit.segment, : limit.time + 1]
            np.minimum(earlier, limit.height_cm, out=earlier)
    return least, most


def branch_bound(rings: Sequence[Ring], branch: Branch) -> float:
    """No plan within the branch's limits has a lower mean cost over these scenarios."""
    numbers = [*(s.level_step for s in branch.shares), *(lim.height_cm for lim in branch.limits)]
    if any(map(why_no_bound, rings)) or not all(0 <= number < math.inf for number in numbers):
        raise ValueError("These shares prove no bound on this ring.")
    fine = _FINE_STEP if rings[0].probability_cap is None else _FINE_STEP_WITH_CAP
    least, most = height_limits_cm(rings, branch.limits)
    slices = [
        _Slices(ring, shares, least) for ring, shares in zip(rings, branch.shares, strict=True)
    ]
    years = np.arange(rings[0].horizon)
    discounts = np.exp(-np.outer([ring.investment_discount for ring in rings], years))
    total = 0.0
    for segment, top_cm in enumerate(np.max([useful_heights_cm(ring) for ring in rings], axis=0)):
        step_cm = fine / max(ring.segments[segment].decay for ring in rings)
        heights = step_cm * np.arange(math.ceil(top_cm / step_cm) + 1)
        prices = np.zeros((len(years), len(heights)))
        for scenario in slices:
            scenario.prices(segment, step_cm, prices)
        outer = [np.floor(least[segment] / step_cm), np.ceil(most[segment] / step_cm)]
        allowed = np.minimum(np.column_stack(outer), len(heights) - 1).astype(np.int64)
        jumps = np.array([_jump_terms(ring, segment, heights) for ring in rings])
        total += _segment_minimum(heights, allowed, jumps, discounts, prices)
    return total / len(rings) * (1 - _ROUNDING_MARGIN)


def _covers_all_plans(paths: list[tuple[Limit, ...]]) -> bool:
    """Whether these lists of limits are the leaves of a tree of either-or questions."""
    if not paths or not all(paths):
        return bool(paths)
    questions = {(p[0].segment, p[0].time, p[0].height_cm) for p in paths}
    return len(questions) == 1 and all(
        _covers_all_plans([path[1:] for path in paths if path[0].at_least == answer])
        for answer in (True, False)
    )


def proven_bound(rings: Sequence[Ring], certificate: Certificate) -> float:
    """No plan in whole years has a lower mean cost over these scenarios."""
    if not _covers_all_plans([branch.limits for branch in certificate]):
        raise ValueError("The certificate's branches leave out some plans.")
    return min(branch_bound(rings, branch) for branch in certificate)
