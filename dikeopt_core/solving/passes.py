"""Kernels that improve the segments' prices by passing through time on a coarse lattice.

Heights lie ε/α apart, so that all segments step through the same levels. A *depth* counts those
steps down from the unraised ring's level; at height j a segment has depth offset + j.
"""

from typing import NamedTuple

import numpy as np

from dikeopt_core.model.arrays import Flags
from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.lines import lowest_of_lines
from dikeopt_core.model.ring import Floats, Ints

# Full steps stall.
_STEP_FRACTION = 0.3


class Lattice(NamedTuple):
    """Going from free height i to j costs discount·(reach[j] − heights[i]·per_cm[j]).

    By [segment, height]: `heights`. By [epoch, segment, height]: `reach` and `per_cm`; committed
    work starts a new one of the periods' `epochs`. By [period, segment]: `discount`, `is_open`,
    `committed_cm`, `offsets` and the `lowest` and `highest` allowed height. By [period, depth]:
    `damage`. By segment: its `portions` of what the ring's total costs, which add up to 1.
    """

    heights: Floats
    epochs: Ints
    reach: Floats
    per_cm: Floats
    discount: Floats
    is_open: Flags
    committed_cm: Floats
    offsets: Floats
    lowest: Ints
    highest: Ints
    damage: Floats
    portions: Floats


@kernel
def _pay_committed(lattice: Lattice, period: int, segment: int, values: Floats) -> None:
    cm, epoch = lattice.committed_cm[period, segment], lattice.epochs[period]
    for j in range(len(values) if cm else 0):
        before = lattice.heights[segment, j] - cm
        cost = lattice.reach[epoch, segment, j] - before * lattice.per_cm[epoch, segment, j]
        values[j] += lattice.discount[period, segment] * cost


@kernel
def _arrive(
    lattice: Lattice, period: int, segment: int, values: Floats, work: Floats, hull: Ints
) -> None:
    """From the cheapest cost of standing at each height to that after this period's jump."""
    discount, end = lattice.discount[period, segment], lattice.highest[period, segment] + 1
    query, cheapest, epoch = work[0], work[1], lattice.epochs[period]
    _pay_committed(lattice, period, segment, values)
    end *= lattice.is_open[period, segment]
    for j in range(end):
        query[j] = discount * lattice.per_cm[epoch, segment, j]
    lowest_of_lines(values[:end], lattice.heights[segment], query, cheapest, hull)
    for j in range(end):
        values[j] = min(values[j], discount * lattice.reach[epoch, segment, j] + cheapest[j])
    values[: lattice.lowest[period, segment]] = np.inf


@kernel
def _depart(
    lattice: Lattice, period: int, segment: int, values: Floats, work: Floats, hull: Ints
) -> None:
    """From the cost to go after this period's jump to that before it: `_arrive` in a mirror."""
    discount, top = lattice.discount[period, segment], lattice.highest[period, segment]
    query, cheapest, landing, slopes = work[0], work[1], work[2], work[3]
    values[: lattice.lowest[period, segment]] = np.inf
    values[top + 1 :] = np.inf
    epoch = lattice.epochs[period]
    if not lattice.is_open[period, segment]:
        _pay_committed(lattice, period, segment, values)
        return
    for j in range(top + 1):
        landing[top - j] = values[j] + discount * lattice.reach[epoch, segment, j]
        slopes[top - j] = -discount * lattice.per_cm[epoch, segment, j]
        query[top - j] = -lattice.heights[segment, j]
    lowest_of_lines(landing[: top + 1], slopes, query, cheapest, hull)
    for j in range(top + 1):
        values[j] = min(values[j], cheapest[top - j])


@kernel
def _least_reaching(values: Floats, offset: int, lowest: int, highest: int, out: Floats) -> None:
    """out[depth] = the least value among the allowed heights that reach that depth."""
    least, j = np.inf, highest
    for depth in range(len(out) - 1, -1, -1):
        while j >= lowest and j >= depth - offset:
            least = min(least, values[j])
            j -= 1
        out[depth] = least


@kernel
def _best_response(
    total: Floats, own: Floats, offset: int, lowest: int, highest: int, out: Floats
) -> None:
    """out[height] = the least of total − own among the depths that this height reaches."""
    least, depth = np.inf, 0
    for j in range(lowest, highest + 1):
        while depth < len(total) and depth <= offset + j:
            least = min(least, total[depth] - own[depth])
            depth += 1
        out[j] = least


@kernel
def _depths(lattice: Lattice, period: int, offsets: Ints) -> int:
    depths = lattice.damage.shape[1]
    for segment in range(len(offsets)):
        depths = min(depths, offsets[segment] + lattice.highest[period, segment] + 1)
    return depths


@kernel
def _reprice(
    lattice: Lattice,
    period: int,
    offsets: Ints,
    through: Floats,
    prices: Floats,
    turn: int,
    work: Floats,
) -> None:
    """Give each segment its portion of the ring's cheapest total by height, then what is left.

    `through` comes in as m, the segment's own cheapest total, and is used up.
    """
    count, depths = len(offsets), _depths(lattice, period, offsets)
    lowest, highest = lattice.lowest[period], lattice.highest[period]
    total, response, minima = work[0, :depths], work[1], work[4:]
    for stage in range(2):
        for depth in range(depths):
            total[depth] = lattice.damage[period, depth]
        for s in range(count):
            own = minima[s, :depths]
            _least_reaching(through[s], offsets[s], lowest[s], highest[s], own)
            for depth in range(depths):
                total[depth] += own[depth]
        for position in range(count):
            s = (position + turn) % count
            own = minima[s, :depths]
            _best_response(total, own, offsets[s], lowest[s], highest[s], response)
            if stage == 0:
                # From here on `through` holds minus the new price.
                for j in range(lowest[s], highest[s] + 1):
                    through[s, j] -= (through[s, j] + response[j]) * lattice.portions[s]
                continue
            for j in range(lowest[s], highest[s] + 1):
                prices[s, j] += _STEP_FRACTION * (response[j] - response[highest[s]] - prices[s, j])
            for depth in range(depths):
                total[depth] -= own[depth] + response[max(depth - offsets[s], lowest[s])]


@kernel
def price_pass(
    lattice: Lattice, offsets: Ints, prices: Floats, arrivals: Floats, to_go: Floats, turn: int
) -> None:
    """One pass forward and one backward; all arrays are by [period, segment, height].

    A negative `turn` leaves the prices alone.
    """
    periods, count, size = prices.shape
    work, hull = np.empty((count + 4, size)), np.empty(size, np.int64)
    values, through = np.full((count, size), np.inf), np.empty((count, size))
    values[:, 0] = 0.0
    for visit in range(2 * periods):
        forward = visit < periods
        period = visit if forward else 2 * periods - 1 - visit
        if visit == periods:
            values[:] = 0.0
        for s in range(count):
            if forward:
                _arrive(lattice, period, s, values[s], work, hull)
            stored = arrivals[period, s] if forward else to_go[period, s]
            for j in range(lattice.highest[period, s] + 1):
                stored[j] = values[s, j]
                through[s, j] = arrivals[period, s, j] + to_go[period, s, j]
        if turn >= 0:
            _reprice(lattice, period, offsets[period], through, prices[period], turn + period, work)
        for s in range(count):
            for j in range(lattice.highest[period, s] + 1):
                values[s, j] += prices[period, s, j]
            if not forward:
                _depart(lattice, period, s, values[s], work, hull)


@kernel
def walk(lattice: Lattice, offsets: Ints, to_go: Floats) -> Floats:
    """Heightenings by [segment, period]: at each step the least damage, jump and cost to go."""
    periods, count, size = to_go.shape
    standing, raises_cm = np.zeros(count, np.int64), np.zeros((count, periods))
    values, own = np.empty((count, size)), np.empty(size)
    for period in range(periods):
        depths = _depths(lattice, period, offsets[period])
        total = lattice.damage[period, :depths].copy()
        for s in range(count):
            here, highest = standing[s], lattice.highest[period, s]
            reach, per_cm = (
                lattice.reach[lattice.epochs[period]],
                lattice.per_cm[lattice.epochs[period]],
            )
            for j in range(here, highest + 1):
                jump = lattice.discount[period, s] * (
                    reach[s, j] - lattice.heights[s, here] * per_cm[s, j]
                )
                jump = jump if lattice.is_open[period, s] else np.inf
                values[s, j] = to_go[period, s, j] + (jump if j > here else 0.0)
            lowest = max(here, lattice.lowest[period, s])
            _least_reaching(values[s], offsets[period, s], lowest, highest, own[:depths])
            for depth in range(depths):
                total[depth] += own[depth]
        depth = int(np.argmin(total))
        for s in range(count):
            lowest = max(standing[s], lattice.lowest[period, s], depth - offsets[period, s])
            j = lowest + int(np.argmin(values[s, lowest : lattice.highest[period, s] + 1]))
            raises_cm[s, period] = lattice.heights[s, j] - lattice.heights[s, standing[s]]
            standing[s] = j
    return raises_cm
