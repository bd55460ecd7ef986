"""The checker's dynamic programme: one segment alone, on the heights that a certificate records.

It covers the heights in between too. Round all heights of a plan to the rungs with one random
threshold: their order is kept, and each is right on average. Prices and costs at the rungs are
lowered by the most that their chords can overshoot, so the rounded plan costs no more on average
than the real one, and the cheapest plan on the ladder no more than that.
"""

import math
from dataclasses import dataclass

import numpy as np

from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.lines import lowest_of_lines
from dikeopt_core.model.ring import CostFunction, Floats, Ints

# Outside these, rounding errors could pass the checker's margin.
_LEAST_STEP_CM, _HIGHEST_CM = 1e-6, 1e7
# A limit that differs from a rung by this fraction lies on it.
_LAST_DIGITS = 1e-14


@dataclass(frozen=True)
class Ladder:
    """Heights from 0 up, in stretches: each has even steps of at most its step, up to its top.

    The last rung stands for every height above it.
    """

    steps_cm: tuple[float, ...]
    tops_cm: tuple[float, ...]

    def rung_counts(self) -> list[int]:
        """By stretch. Raises ValueError if this is no ladder."""
        lengths = np.diff(self.tops_cm, prepend=0.0)
        sizes = np.concatenate([lengths, self.steps_cm, self.tops_cm])
        in_range = ((sizes >= _LEAST_STEP_CM) & (sizes <= _HIGHEST_CM)).all()
        if not (in_range and len(self.steps_cm) == len(self.tops_cm) > 0):
            raise ValueError("A certificate's ladder needs positive steps and rising tops.")
        return [max(1, math.ceil(steps - 1e-6)) for steps in lengths / self.steps_cm]

    def heights_cm(self) -> Floats:
        rungs = np.cumsum([0, *self.rung_counts()])
        return np.interp(np.arange(rungs[-1] + 1), rungs, [0.0, *self.tops_cm])


def jump_terms(cost: CostFunction, heights: Floats) -> Floats:
    """A and B such that going from h to a rung costs A − h·B, with A lowered by Δ²/8·max A″."""
    c, b, a, rate = cost.fixed, cost.per_cm, cost.square, cost.exponent
    growth, base = np.exp(rate * heights), c + b * heights + a * heights**2
    bend = (2 * a + 2 * rate * (b + 2 * a * heights) + rate**2 * base) * growth
    overshoots = np.concatenate([[0.0], bend[1:] * np.diff(heights) ** 2 / 8, [0.0]])
    return np.array([base * growth - np.maximum(overshoots[:-1], overshoots[1:]), b * growth])


def allowed_rungs(heights: Floats, least_cm: Floats, most_cm: Floats) -> Ints:
    """[year, 2]: the first and last rung that a height within these limits can be rounded to."""
    first = np.searchsorted(heights, least_cm * (1 + _LAST_DIGITS), "right") - 1
    return np.column_stack([first, np.searchsorted(heights, most_cm * (1 - _LAST_DIGITS), "left")])


@kernel
def climb(
    values: Floats, heights: Floats, allowed: Ints, jumps: Floats, discounts: Floats, prices: Floats
) -> None:
    """Carry the least investments plus prices, by rung, through the years of `prices`.

    `jumps` holds `jump_terms` by scenario, and `discounts` is by [scenario, year].
    """
    reach, per_cm, cheapest = np.empty_like(values), np.empty_like(values), np.empty_like(values)
    hull = np.empty(len(values), np.int64)
    for year in range(len(prices)):
        reach[:], per_cm[:] = 0.0, 0.0
        for s in range(len(jumps)):
            for rung in range(len(values)):
                reach[rung] += discounts[s, year] * jumps[s, 0, rung]
                per_cm[rung] += discounts[s, year] * jumps[s, 1, rung]
        lowest_of_lines(values, heights, per_cm, cheapest, hull)
        for rung in range(len(values)):
            values[rung] = min(values[rung], reach[rung] + cheapest[rung]) + prices[year, rung]
        values[: allowed[year, 0]] = np.inf
        values[allowed[year, 1] + 1 :] = np.inf
