"""The step that makes a dynamic programme over heights linear in their number."""

import numpy as np

from dikeopt_core.model.arrays import Floats
from dikeopt_core.model.compiling import bare_kernel


@bare_kernel
def lowest_of_lines(values: Floats, x: Floats, query: Floats, out: Floats, hull: Floats) -> None:
    """out[k] = min over i ≤ k of values[i] − x[i]·query[k], for non-decreasing x and query.

    The minimum lies on the lower convex hull of the points (x, value), and only moves right.
    `hull` is working space of two rows.
    """
    xs, ys = hull[0], hull[1]
    # Unsigned, which spares every look-up a test for counting from the end.
    first, end, one, two = np.uint64(0), np.uint64(0), np.uint64(1), np.uint64(2)
    for k in range(len(values)):
        new_x, new_y = x[k], values[k]
        repeats = end > first and xs[end - one] == new_x
        if new_y < (ys[end - one] if repeats else np.inf):
            end -= np.uint64(repeats)
            while end >= first + two:
                last_x, last_y = xs[end - one], ys[end - one]
                rise_to_last = (last_y - ys[end - two]) * (new_x - last_x)
                if rise_to_last < (new_y - last_y) * (last_x - xs[end - two]):
                    break
                end -= one
            xs[end], ys[end] = new_x, new_y
            end += one
        best = ys[first] - xs[first] * query[k] if end > first else np.inf
        while end >= first + two:
            following = ys[first + one] - xs[first + one] * query[k]
            if following > best:
                break
            best, first = following, first + one
        out[k] = best
