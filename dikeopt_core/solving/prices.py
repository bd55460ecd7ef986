"""The search for shares: a coarse lattice, prices on it, and the plans that they suggest."""

import zlib
from collections.abc import Sequence

import numpy as np

from dikeopt_core.model.certificate import Limit, Shares, height_limits_cm
from dikeopt_core.model.cost import RingArrays, free_levels
from dikeopt_core.model.heights import useful_heights_cm
from dikeopt_core.model.investment import cost_terms
from dikeopt_core.model.plan import Plan
from dikeopt_core.model.plan_limits import committed_cm, open_years
from dikeopt_core.model.ring import Floats, Ints, Ring
from dikeopt_core.solving.passes import Lattice, price_pass, walk

_AVERAGED_FRACTION = 0.3
_PASSES_BETWEEN_PLANS = 3
_SAMPLES = 16


def _period_starts(ring: Ring) -> Floats:
    committed = [work.time + after for work in ring.committed for after in (0, 1)]
    starts = [*range(0, 100, 2), *range(100, ring.horizon, 5), ring.earliest_work, ring.cap_from]
    return np.unique([float(time) for time in (*starts, *committed) if time < ring.horizon])


def _last_years(starts: Floats, horizon: int) -> Ints:
    return np.append(starts[1:], horizon).astype(int) - 1


def _interpolated(values: Floats, at: Floats) -> Floats:
    """Linear interpolation along the last axis, at fractional positions."""
    at = np.minimum(at, values.shape[2] - 1)
    below = np.minimum(at.astype(int), values.shape[2] - 2)
    lower, upper = (np.take_along_axis(values, below + offset, axis=2) for offset in (0, 1))
    return np.ascontiguousarray(lower + (at - below) * (upper - lower))


def _build_lattice(ring: Ring, starts: Floats, step: float, limits: Sequence[Limit]) -> Lattice:
    arrays = RingArrays.of(ring)
    decay, cost = arrays.decay[0][:, None], arrays.cost[0].T[:, :, None]
    tops = np.ceil(useful_heights_cm(ring)[:, None] * decay / step)
    heights = np.minimum(np.arange(tops.max() + 1), tops) * step / decay
    logs = free_levels(ring, starts)
    ring_level = logs.max(axis=0)
    levels = ring_level[:, None] - step * np.arange(heights.shape[1])
    relief = max(ring.damage_per_height, 0) / decay[arrays.lowest]
    least, most = height_limits_cm([ring], limits)
    lowest = np.minimum(np.floor(least[:, starts.astype(int)] * decay / step + 0.25), tops)
    highest = np.clip(
        np.ceil(most[:, _last_years(starts, ring.horizon)] * decay / step - 0.25), lowest, tops
    )
    years = starts.astype(int)
    is_open, committed = open_years(ring)[:, years], committed_cm(ring)[:, years]
    # A segment enters and leaves a closed period at one height.
    closed = np.flatnonzero(~is_open.all(axis=0))
    for period in closed[closed > 0][::-1]:
        lowest[:, period - 1] = np.where(is_open[:, period], *lowest[:, period - 1 : period + 1].T)
    lowest *= np.logical_or.accumulate(is_open, axis=1)
    highest = np.maximum(highest, lowest)
    for period in closed:
        before = highest[:, period - 1] if period else 0
        highest[:, period] = np.where(is_open[:, period], highest[:, period], before)
    done, epochs = np.unique(committed.cumsum(axis=1).T, axis=0, return_inverse=True)
    typical_cost = cost_terms(cost, 2 / decay, 3 / decay)[0][:, 0]
    typical_cost /= np.exp([3 * s.cost.exponent / s.decay for s in ring.segments])
    return Lattice(
        heights,
        epochs,
        *cost_terms(cost, heights, heights + done[:, :, None])[:2],
        np.exp(arrays.log_price[0, years]),
        np.ascontiguousarray(is_open.T),
        np.ascontiguousarray(committed.T),
        np.ascontiguousarray((ring_level - logs).T / step),
        np.ascontiguousarray(lowest.T, np.int64),
        np.ascontiguousarray(highest.T, np.int64),
        np.exp(levels + relief * np.maximum(logs[arrays.lowest][:, None] - levels, 0)),
        typical_cost / typical_cost.sum(),
    )


class PriceSearch:
    """Prices for the plans of one ring that keep `limits`, with levels `step` (ε) apart.

    They start from those of `parent`, or else from shares in proportion to the segments' costs.
    """

    def __init__(
        self,
        ring: Ring,
        step: float,
        limits: Sequence[Limit] = (),
        parent: "PriceSearch | None" = None,
    ) -> None:
        self._ring, self.step, self.limits = ring, step, tuple(limits)
        self._starts = _period_starts(ring)
        self._lattice = lattice = _build_lattice(ring, self._starts, step, limits)
        self._random = np.random.default_rng(0)
        self._turn = 0
        size = lattice.heights.shape[1]
        if parent is None:
            depths = np.minimum(np.round(lattice.offsets)[:, :, None] + np.arange(size), size - 1)
            damage = np.take_along_axis(lattice.damage[:, None, :], depths.astype(int), axis=2)
            self._prices = damage * lattice.portions[:, None]
        else:
            at = np.arange(size) * step / parent.step
            self._prices = _interpolated(parent._averaged, at[None, None, :])
        self._averaged: Floats = self._prices.copy()
        self._to_go = np.zeros_like(self._prices)
        self._pass(reprice=False)

    def _pass(self, reprice: bool = True) -> tuple[Ints, Floats]:
        """Returns the rounded offsets, and the cheapest cost of arriving at each height."""
        # A fresh shift in each pass keeps the rounding of offsets from settling into the prices.
        offsets = (self._lattice.offsets + self._random.random()).astype(np.int64)
        self._turn += reprice
        turn = self._turn if reprice else -1
        arrivals = np.zeros_like(self._prices)
        price_pass(self._lattice, offsets, self._prices, arrivals, self._to_go, turn)
        return offsets, arrivals

    def improve(self, passes: int) -> list[Plan]:
        """Make more passes, and return the plans met on the way."""
        plans = []
        averaged_passes = max(1, round(_AVERAGED_FRACTION * passes))
        self._averaged[:] = 0
        for remaining in reversed(range(passes)):
            offsets, _ = self._pass()
            if remaining < averaged_passes:
                self._averaged += self._prices / averaged_passes
            if remaining % _PASSES_BETWEEN_PLANS == 0:
                raises_cm = walk(self._lattice, offsets, self._to_go) + self._lattice.committed_cm.T
                plans.append(Plan.from_arrays(self._starts, raises_cm))
        return plans

    def _own_heights(self) -> Ints:
        """[period, segment]: where each segment would stand if it chose alone, after one pass."""
        self._pass()
        _, arrivals = self._pass(reprice=False)
        totals = arrivals + self._to_go + self._prices
        beyond = np.arange(totals.shape[2]) > self._lattice.highest[:, :, None]
        return np.where(beyond, np.inf, totals).argmin(axis=2)

    def most_disputed(self) -> Limit:
        """The limit that best splits the heights between which a segment keeps wavering."""
        lattice = self._lattice
        own = np.array([self._own_heights() for _ in range(_SAMPLES)])
        heights = np.arange(lattice.heights.shape[1])[:, None, None]
        # A limit falls in a period's last year: "at most" binds that period, "at least" the next.
        too_high = sum(np.maximum(sample[:-1] - heights, 0) for sample in own)
        too_low = sum(np.maximum(heights - sample[1:], 0) for sample in own)
        score = np.minimum(too_high, too_low) * (lattice.discount[:-1] * lattice.portions)
        height, period, segment = np.unravel_index(score.argmax(), score.shape)
        time = _last_years(self._starts, self._ring.horizon)[period]
        return Limit(int(segment), int(time), float(lattice.heights[segment, height]), True)

    def shares(self) -> Shares:
        """The slopes of the averaged prices at the segments' true offsets."""
        lattice = self._lattice
        size = lattice.heights.shape[1]
        depths = lattice.offsets[:, :, None] + np.arange(size - 1)
        # Each step's price, relative to the damage at its depth.
        relative = np.maximum(-np.diff(self._averaged, axis=2), 0) * np.exp(self.step * depths)
        last = np.maximum(lattice.highest - 1, lattice.lowest)[:, :, None]
        at = np.clip(
            np.arange(size) - lattice.offsets[:, :, None], lattice.lowest[:, :, None], last
        )
        slopes = _interpolated(relative, at)
        steepest = slopes.max(axis=1, keepdims=True)
        weights = np.divide(slopes, steepest, np.ones_like(slopes), where=steepest > 0)
        # No weight is zero, so that a slice is paid for even if just one segment can reach it.
        rounded = np.maximum(np.round(255 * weights), 1).astype(np.uint8)
        starts = tuple(int(start) for start in self._starts)
        return Shares(starts, self.step, zlib.compress(rounded.tobytes(), 3))
