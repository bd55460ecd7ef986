"""Choosing the heights on which a bound is checked. Any are valid; good ones lose little."""

import math
from collections.abc import Sequence

import numpy as np

from dikeopt_core.model.certificate import Ladder
from dikeopt_core.model.heights import useful_heights_cm
from dikeopt_core.model.ring import Ring

# α times the height step. The loss is of second order in it, but of first order at a cap.
_FINE_STEP, _FINE_STEP_WITH_CAP = 0.01, 0.0025


def ladders_for(rings: Sequence[Ring]) -> tuple[Ladder, ...]:
    fine = _FINE_STEP if rings[0].probability_cap is None else _FINE_STEP_WITH_CAP
    ladders = []
    for segment, top_cm in enumerate(np.max([useful_heights_cm(ring) for ring in rings], axis=0)):
        step_cm = fine / max(ring.segments[segment].decay for ring in rings)
        ladders.append(Ladder((step_cm,), (step_cm * math.ceil(top_cm / step_cm),)))
    return tuple(ladders)
