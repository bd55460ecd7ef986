"""The periods of a lattice. Long ones converge in few passes; short ones price timing better."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from dikeopt_core.model.arrays import Ints
from dikeopt_core.model.problem import Problem

_EVEN_YEARS = 5
# Next to a mark a period is one year, and away from it longer by this much per year, up to a limit.
_GROWTH, _LONGEST_EARLY, _LONGEST = 0.3, 3, 16
# Lengths grow as this power of what discounting has taken off.
_POWER = 0.2


def period_starts(problem: Problem, marks: Iterable[float] | None = None) -> Ints:
    """Short near the years in `marks`, or without marks fairly even. Late periods are longer."""
    ring, log_prices = problem.rings[0], problem.arrays.log_price[0].max(axis=1)
    stretch = np.exp(np.clip(-_POWER * log_prices, 0, math.log(_LONGEST))).tolist()
    fixed = [work.time + after for work in ring.committed for after in (0, 1)]
    fixed += [0, ring.earliest_work, ring.cap_from, *map(round, () if marks is None else marks)]
    edges = [*sorted({year for year in fixed if year < ring.horizon}), ring.horizon]
    starts = []
    for start, end in pairwise(edges):
        year = start
        while year < end:
            starts.append(year)
            length = _EVEN_YEARS * stretch[year]
            if marks is not None:
                distance = min(year - start, (end - year) / (1 + _GROWTH))
                length = min(stretch[year] + _GROWTH * distance, _LONGEST_EARLY * stretch[year])
            year += round(min(length, _LONGEST))
    return np.array(starts)
