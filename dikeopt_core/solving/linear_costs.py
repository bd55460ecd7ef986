"""Investment costs as a price for working and a price per cm, right near a given plan."""

import numpy as np

from dikeopt_core.model.investment import cost_terms
from dikeopt_core.model.ring import Floats

# Work stays dear enough that the master does not take a refund for doing nothing.
_LEAST_FIXED_FRACTION = 0.25


def linear_costs(
    cost: Floats, log_prices: Floats, moments: Floats, times: Floats, raises_cm: Floats
) -> tuple[Floats, Floats]:
    """Discounted prices at each of the grid's `moments`, for a segment raised at `times`.

    `log_prices` is by year. The factor exp(λh) and the square term are evaluated at the plan's
    heights, interpolated in time. That alone hides that one more cm makes this and all later work
    dearer, and the master then builds too high and too seldom. So that surcharge goes into the
    price per cm, and part of it is refunded through the fixed price, such that moving work in time
    keeps its true price.
    """
    discounts = np.exp(log_prices[moments.astype(int)])
    if not len(times):
        fixed, per_cm, _ = cost_terms(cost, 0.0, 0.0)
        return discounts * fixed, discounts * per_cm
    heights = raises_cm.cumsum()
    factors = np.exp(log_prices[times.astype(int)])
    own = cost_terms(cost, raises_cm, heights)[2] * factors
    with_later = own[::-1].cumsum()[::-1]
    own_share = np.clip(own / np.maximum(with_later, 1e-300), 1e-9, 1 - 1e-9)
    refunded = np.append((1 + own_share / np.log1p(-own_share))[:-1], 1.0)
    surcharge = with_later / factors
    height, per_cm, refund = (
        np.interp(moments, times, values)
        for values in (heights, surcharge, surcharge * raises_cm * refunded)
    )
    fixed, own_per_cm, _ = cost_terms(cost, 0.0, height)
    fixed = np.maximum(fixed - refund, _LEAST_FIXED_FRACTION * fixed)
    return discounts * fixed, discounts * (own_per_cm + per_cm)
