"""The step that makes a dynamic programme over heights linear in their number."""

import numpy as np

from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.ring import Floats, Ints


@kernel
def lowest_of_lines(values: Floats, x: Floats, query: Floats, out: Floats, hull: Ints) -> None:
    """out[k] = min over i ≤ k of values[i] − x[i]·query[k], for non-decreasing x and query.

    The minimum lies on the lower convex hull of the points (x, value), and only moves right.
    `hull` is working space.
    """
    first, end = 0, 0
    for k in range(len(values)):
        repeats = end > first and x[hull[end - 1]] == x[k]
        if values[k] < np.inf and not (repeats and values[hull[end - 1]] <= values[k]):
            end -= repeats
            while end - first >= 2:
                left, middle = hull[end - 2], hull[end - 1]
                rise_to_middle = (values[middle] - values[left]) * (x[k] - x[middle])
                if rise_to_middle < (values[k] - values[middle]) * (x[middle] - x[left]):
                    break
                end -= 1
            hull[end] = k
            end += 1
        out[k] = np.inf
        if end > first:
            best = values[hull[first]] - x[hull[first]] * query[k]
            while end - first >= 2:
                following = values[hull[first + 1]] - x[hull[first + 1]] * query[k]
                if following > best:
                    break
                best, first = following, first + 1
            out[k] = best
