"""How high a segment could ever usefully be raised."""

import numpy as np

from dikeopt_core.model.cost import log_period_damage, log_prices
from dikeopt_core.model.plan_limits import free_floors_cm
from dikeopt_core.model.ring import Floats, Ring


def useful_heights_cm(ring: Ring) -> Floats:
    """By segment: where one more cm costs more than it could save, even bearing all damage alone.

    This sizes grids and the paper's M. No result relies on it being a true limit.
    """
    starts = np.linspace(0, ring.horizon, 30, endpoint=False)
    remaining = np.logaddexp.accumulate(log_period_damage(ring, starts)[:, ::-1], axis=1)[:, ::-1]
    at_stake = (remaining - log_prices(ring, np.append(starts, ring.horizon))).max(axis=1)
    useful = np.maximum(free_floors_cm(ring)[:, -1], ring.least_heightening_cm)
    for index, segment in enumerate(ring.segments):
        decay = min(segment.decay, ring.net_decay(segment))
        heights = np.arange(1, 2000) * 0.05 / segment.decay
        with np.errstate(over="ignore", invalid="ignore"):
            slope = sum(segment.cost.terms(0.0, heights)[1:])
        saving = np.log(segment.decay) + at_stake[index] - decay * heights
        paying = heights[saving > np.log(slope)]
        useful[index] = max(useful[index], paying.max(initial=0.0)) + 1 / segment.decay
    return useful
