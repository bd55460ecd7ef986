"""Optimising the times and heights of a fixed pattern of who is raised when."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dikeopt_core.model.investment import cost_terms
from dikeopt_core.model.plan import Plan
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.ring import CAP_SLACK_CM, Floats
from dikeopt_core.solving.descent import descend
from dikeopt_core.solving.smoothing import Smoothing, heights_of

# A typical change of ln(cost) per year, which puts times and heights on one scale.
_YEARLY_CHANGE = 0.04
_LEAST_RAISE_CM = 1e-9


@dataclass(frozen=True)
class Effort:
    temperatures: tuple[float, ...]
    quadrature_nodes: int
    tolerance: float


ROUGH = Effort((0.05, 0.01, 0.002), 8, 1e-7)
NEARBY = Effort((0.01, 0.002), 8, 1e-7)
FINE = Effort((0.002, 0.0003), 20, 1e-9)
FINEST = Effort((0.01, 0.002, 0.0003, 0.00003), 32, 1e-13)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan whose times may be fractions of years, and its true objective."""

    times: Floats
    raises_cm: Floats
    objective: float

    @property
    def plan(self) -> Plan:
        return Plan.from_arrays(self.times, self.raises_cm)


@cache
def _quadrature(nodes: int) -> tuple[Floats, Floats]:
    positions, weights = np.polynomial.legendre.leggauss(nodes)
    return (positions + 1) / 2, weights / 2


class ScheduleOptimiser:
    """Whatever it is given, what it returns keeps the ring's cap."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        arrays = problem.arrays
        headroom = CAP_SLACK_CM / 2 - arrays.cap_offset_cm
        rising = arrays.water_level_rise > 0
        never = np.where(headroom < 0, 0, np.inf)
        years = np.divide(headroom, arrays.water_level_rise, never, where=rising).min(axis=0)
        # By segment: the last year in which a first heightening keeps the cap.
        self._deadlines = np.clip(np.floor(years), 0, problem.horizon)
        self._bound_by_cap = np.flatnonzero(self._deadlines < problem.horizon)
        self._regret_scale = problem.optima[0].cost if problem.criterion == "maximum" else 0.0

    def _in_time_for_cap(self, times: Floats, raises_cm: Floats) -> tuple[Floats, Floats]:
        """Move each first heightening that comes too late to a moment that does not."""
        for segment in self._bound_by_cap[np.argsort(self._deadlines[self._bound_by_cap])]:
            deadline = self._deadlines[segment]
            in_time = int(np.searchsorted(times, deadline, side="right"))
            if raises_cm[segment, :in_time].any():
                continue
            if in_time == 0 or times[in_time - 1] < deadline - 20:
                times = np.insert(times, in_time, deadline)
                raises_cm, in_time = np.insert(raises_cm, in_time, 0, axis=1), in_time + 1
            raises_cm, later = raises_cm.copy(), np.flatnonzero(raises_cm[segment])
            raises_cm[segment, in_time - 1] = 1.0
            if len(later) and times[later[0]] < deadline + 20:
                raises_cm[segment, in_time - 1] = raises_cm[segment, later[0]]
                raises_cm[segment, later[0]] = 0
        used = raises_cm.any(axis=0)
        return times[used], raises_cm[:, used]

    def _metric(self, times: Floats, raises_cm: Floats) -> Floats:
        """Curvatures are about proportional to what a heightening or moment costs."""
        arrays, raised = self.problem.arrays, raises_cm > 0
        cost, heights = arrays.cost[0].T[:, :, None], raises_cm.cumsum(axis=1)
        decay = arrays.decay[0][:, None]
        discounts = np.exp(-arrays.investment_discount.min() * times)
        whole, per_cm, per_height = cost_terms(cost, 2 / decay, heights)
        whole, marginal = whole * discounts, (per_cm + per_height) * discounts
        by_moment = (whole * raised).sum(axis=0) * _YEARLY_CHANGE**2
        return 1 / np.concatenate([(5 * marginal * decay)[raised], by_moment])

    def _time_box(self, times: Floats, raised: np.ndarray) -> Floats:
        """Each moment may go halfway to its neighbours, which keeps them in order."""
        halfway = (times[1:] + times[:-1]) / 2
        box = np.array([np.append(0.0, halfway), np.append(halfway, self.problem.horizon - 1)])
        first = raised[self._bound_by_cap].argmax(axis=1)
        np.minimum.at(box[1], first, self._deadlines[self._bound_by_cap])
        return box

    def optimise(self, times: Floats, raises_cm: Floats, effort: Effort, move: bool) -> Schedule:
        """The best heights, and with `move` the best times, near the given ones."""
        times, raises_cm = self._in_time_for_cap(times, raises_cm)
        arrays, raised = self.problem.arrays, raises_cm > 0
        count = int(raised.sum())
        entries = np.full(raised.shape, -1, np.int64)
        entries[raised] = np.arange(count)
        heights, held = np.empty((len(raised), len(times) + 1)), np.empty(raised.shape)
        x = np.concatenate([raises_cm[raised], times])
        if len(self._bound_by_cap):
            heights_of(arrays, entries, np.concatenate([np.zeros(count), times]), heights, held)
            above_floor = raises_cm.cumsum(axis=1) - heights[:, 1:]
            x[:count] = np.clip(above_floor[raised], 0, x[:count])
        if count:
            metric = self._metric(times, raises_cm)
            box = np.array([np.zeros(len(x)), np.full(len(x), np.inf)])
            for temperature in effort.temperatures:
                box[:, count:] = self._time_box(x[count:], raised) if move else times
                nodes = _quadrature(effort.quadrature_nodes)
                form = Smoothing(
                    entries, *nodes, temperature, self.problem.offsets, self._regret_scale
                )
                descend(arrays, form, x, box, metric, effort.tolerance)
        heights_of(arrays, entries, x, heights, held)
        raises_cm = np.diff(heights, axis=1)
        raises_cm[raises_cm < _LEAST_RAISE_CM] = 0
        used = raises_cm.any(axis=0)
        times, raises_cm = x[count:][used], np.ascontiguousarray(raises_cm[:, used])
        return Schedule(times, raises_cm, self.problem.objective_of(times, raises_cm))

    def heights_for(self, plan: Plan, effort: Effort = FINE) -> Schedule:
        """The best heights for this plan's years."""
        return self.optimise(*plan.to_arrays(self.problem.segments), effort, move=False)
