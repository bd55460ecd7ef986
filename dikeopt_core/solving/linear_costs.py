"""Investment costs as a price for working and a price per cm, right near a given plan."""

import numpy as np

from dikeopt_core.model.cost import EXPONENT, FIXED, PER_CM, SQUARE
from dikeopt_core.model.ring import Floats

# Work stays dear enough that the master does not take a refund for doing nothing.
_LEAST_FIXED_FRACTION = 0.25


def linear_costs(
    cost: Floats, discount_rate: float, moments: Floats, times: Floats, raises_cm: Floats
) -> tuple[Floats, Floats]:
    """Discounted prices at each of the grid's `moments`, for a segment raised at `times`.

    The factor exp(λh) and the square term are evaluated at the plan's heights, interpolated in
    time. That alone hides that one more cm makes this and all later work dearer, and the master
    then builds too high and too seldom. So that surcharge goes into the price per cm, and part
    of it is refunded through the fixed price, such that moving work in time keeps its true price.
    """
    discounts = np.exp(-discount_rate * moments)
    if not len(times):
        return discounts * cost[FIXED], discounts * cost[PER_CM]
    heights = raises_cm.cumsum()
    base = cost[FIXED] + cost[PER_CM] * raises_cm + cost[SQUARE] * heights**2
    factors = np.exp(cost[EXPONENT] * heights - discount_rate * times)
    own = (cost[EXPONENT] * base + 2 * cost[SQUARE] * heights) * factors
    with_later = own[::-1].cumsum()[::-1]
    own_share = np.clip(own / np.maximum(with_later, 1e-300), 1e-9, 1 - 1e-9)
    refunded = np.append((1 + own_share / np.log1p(-own_share))[:-1], 1.0)
    surcharge = with_later * np.exp(discount_rate * times)
    height, per_cm, refund = (
        np.interp(moments, times, values)
        for values in (heights, surcharge, surcharge * raises_cm * refunded)
    )
    growth = np.exp(cost[EXPONENT] * height)
    fixed = (cost[FIXED] + cost[SQUARE] * height**2) * growth
    fixed = np.maximum(fixed - refund, _LEAST_FIXED_FRACTION * fixed)
    return discounts * fixed, discounts * (cost[PER_CM] * growth + per_cm)
