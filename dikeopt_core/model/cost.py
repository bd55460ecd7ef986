"""The one cost model: what a plan costs on a ring, exactly and as the paper approximates it."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from dikeopt_core.errors import InputError
from dikeopt_core.model.compiling import kernel
from dikeopt_core.model.investment import cost_terms
from dikeopt_core.model.plan import Plan
from dikeopt_core.model.ring import CAP_SLACK_CM, Floats, Ring

compiled_cost_terms = kernel(cost_terms)


class RingArrays(NamedTuple):
    """Rings that differ only in scenario, as kernels take them: [scenario] or [scenario, segment].

    Discounted expected damage is exp(log_risk + risk_rate·t − decay·h + damage_per_height·h_ℓ*).
    """

    log_risk: Floats
    risk_rate: Floats
    decay: Floats
    cost: Floats
    water_level_rise: Floats
    cap_offset_cm: Floats
    damage_per_height: Floats
    damage_discount: Floats
    investment_discount: Floats
    lowest: int
    horizon: float

    @classmethod
    def of(cls, *rings: Ring) -> "RingArrays":
        by_segment = np.array(
            [
                [
                    (
                        math.log(s.flood_probability * ring.damage),
                        ring.risk_growth(s) - ring.damage_discount,
                        s.decay,
                        s.water_level_rise,
                        ring.cap_offset_cm(s),
                        *s.cost.coefficients,
                    )
                    for s in ring.segments
                ]
                for ring in rings
            ]
        )
        log_risk, risk_rate, decay, rise, cap = (by_segment[:, :, at].copy() for at in range(5))
        return cls(
            log_risk,
            risk_rate,
            decay,
            by_segment[:, :, 5:].copy(),
            rise,
            cap,
            np.array([ring.damage_per_height for ring in rings], dtype=float),
            np.array([ring.damage_discount for ring in rings], dtype=float),
            np.array([ring.investment_discount for ring in rings], dtype=float),
            rings[0].lowest_segment,
            float(rings[0].horizon),
        )


@dataclass(frozen=True)
class Costs:
    """Present values at the start year, in M€."""

    investment: float
    damage: float

    @property
    def total(self) -> float:
        return self.investment + self.damage


@kernel
def _growth_integral(rate: float, length: float) -> float:
    """∫ exp(rate·t) dt over [0, length]."""
    return length if rate == 0 else math.expm1(rate * length) / rate


@kernel
def _envelope_integral(logs: Floats, rates: Floats, start: float, end: float) -> float:
    """∫ max over segments of exp(log + rate·t) dt, following the weakest segment as it changes."""
    weakest = 0
    for other in range(len(logs)):
        if logs[other] + rates[other] * start > logs[weakest] + rates[weakest] * start:
            weakest = other
    total = 0.0
    while start < end:
        until, successor = end, weakest
        for other in range(len(logs)):
            if rates[other] > rates[weakest]:
                crossing = (logs[weakest] - logs[other]) / (rates[other] - rates[weakest])
                if crossing < until:
                    until, successor = crossing, other
        until = max(until, start)
        at_start = math.exp(logs[weakest] + rates[weakest] * start)
        total += at_start * _growth_integral(rates[weakest], until - start)
        start, weakest = until, successor
    return total


@kernel
def exact_costs(
    rings: RingArrays, scenario: int, times: Floats, raises_cm: Floats, lowest_rise_cm: Floats
) -> tuple[float, float]:
    """Discounted investment, and damage by equation (3) with the tail S_T·exp(−δT)/δ.

    `lowest_rise_cm` is how far the lowest point of the ring has risen after each moment.
    """
    logs, rates = rings.log_risk[scenario].copy(), rings.risk_rate[scenario]
    heights = np.zeros(len(logs))
    investment, damage, start, depth_factor = 0.0, 0.0, 0.0, 1.0
    for moment in range(len(times)):
        damage += depth_factor * _envelope_integral(logs, rates, start, times[moment])
        start = times[moment]
        discount = math.exp(-rings.investment_discount[scenario] * start)
        for segment in range(len(logs)):
            raise_cm = raises_cm[segment, moment]
            if raise_cm > 0:
                heights[segment] += raise_cm
                logs[segment] -= rings.decay[scenario, segment] * raise_cm
                cost = rings.cost[scenario, segment]
                investment += discount * compiled_cost_terms(cost, raise_cm, heights[segment])[0]
        depth_factor = math.exp(rings.damage_per_height[scenario] * lowest_rise_cm[moment])
    tail = 0.0
    for segment in range(len(logs)):
        tail = max(tail, math.exp(logs[segment] + rates[segment] * rings.horizon))
    last = _envelope_integral(logs, rates, start, rings.horizon)
    return investment, damage + depth_factor * (last + tail / rings.damage_discount[scenario])


def _refuse_impossible(ring: Ring, plan: Plan) -> None:
    for work in plan.heightenings:
        if not 0 <= work.time < ring.horizon:
            raise InputError(f"A plan's times must lie from 0 to {ring.horizon - 1}: {work}.")
        if not (isinstance(work.segment, Integral) and 0 <= work.segment < len(ring.segments)):
            raise InputError(f"The ring's segments are 0 to {len(ring.segments) - 1}: {work}.")
        if not 0 <= work.cm < math.inf:
            raise InputError(f"A heightening must be a finite number of cm, from 0 up: {work}.")


def plan_costs(ring: Ring, plan: Plan, really_lowest: bool = False) -> Costs:
    """The present values of a plan's investments and expected damage: the true objective.

    Args:
        ring: The segments, the damage and the discount rates.
        plan: Heightenings within the horizon, none of them negative.
        really_lowest: Let damage follow whichever segment is lowest at the time, and not the one
            that is lowest at the start.

    Raises:
        InputError: The plan has a time, segment or amount that cannot be.
    """
    _refuse_impossible(ring, plan)
    times, raises_cm = plan.to_arrays(len(ring.segments))
    heights = raises_cm.cumsum(axis=1)
    lowest_rise = heights[ring.lowest_segment].copy()
    if really_lowest:
        initial = np.array([segment.height_cm for segment in ring.segments])
        lowest_rise = (initial[:, None] + heights).min(axis=0) - initial.min()
    return Costs(*exact_costs(RingArrays.of(ring), 0, times, raises_cm, lowest_rise))


def work_costs(ring: Ring, plan: Plan) -> list[float]:
    """What each of the plan's heightenings costs when it is done, undiscounted."""
    _refuse_impossible(ring, plan)
    heights, values = [0.0] * len(ring.segments), []
    for work in plan.heightenings:
        heights[work.segment] += work.cm
        cost = ring.segments[work.segment].cost.terms(work.cm, heights[work.segment])[0]
        values.append(float(cost) if work.cm else 0.0)
    return values


def log_period_damage(ring: Ring, starts: Floats) -> Floats:
    """[segment, period]: ln of the discounted damage if that segment, unraised, is the weakest.

    This is equation (4) without the heights. One more column holds the tail (5).
    """
    arrays = RingArrays.of(ring)
    logs, rates = arrays.log_risk[0][:, None], arrays.risk_rate[0][:, None]
    lengths = np.diff(starts, append=ring.horizon)
    growth = rates * lengths
    mean_growth = np.divide(np.expm1(growth), growth, np.ones_like(growth), where=growth != 0)
    tail = logs + rates * ring.horizon - math.log(ring.damage_discount)
    return np.hstack([logs + rates * starts + np.log(lengths * mean_growth), tail])


def log_damage_with_tail(ring: Ring, starts: Floats) -> Floats:
    """ln a_ℓ(t): `log_period_damage` with the tail added to the last period."""
    logs = log_period_damage(ring, starts)
    logs[:, -2] = np.logaddexp(logs[:, -2], logs[:, -1])
    return logs[:, :-1].copy()


def approximate_cost(ring: Ring, plan: Plan, grid: Floats) -> float:
    """The paper's objective (9a), on a grid of moments that includes the plan's."""
    heights = plan.heights_cm(len(ring.segments), np.append(grid, ring.horizon))
    decay = np.array([segment.decay for segment in ring.segments])[:, None]
    levels = (log_period_damage(ring, grid) - decay * heights).max(axis=0)
    damage = np.exp(levels + ring.damage_per_height * heights[ring.lowest_segment]).sum()
    return plan_costs(ring, plan).investment + float(damage)


def flood_probabilities(ring: Ring, plan: Plan, times: Floats, just_before: bool = False) -> Floats:
    """[segment, time]: equation (1)."""
    heights = plan.heights_cm(len(ring.segments), times, just_before)
    return np.array(
        [
            s.flood_probability * np.exp(s.decay * (s.water_level_rise * times - height))
            for s, height in zip(ring.segments, heights, strict=True)
        ]
    )


def flood_damage(ring: Ring, plan: Plan, times: Floats, just_before: bool = False) -> Floats:
    """V(t) = V0·exp(g·t + ζ·h_ℓ*(t))."""
    lowest = plan.heights_cm(len(ring.segments), times, just_before)[ring.lowest_segment]
    return ring.damage * np.exp(ring.damage_growth * times + ring.damage_per_height * lowest)


def keeps_cap(ring: Ring, plan: Plan) -> bool:
    """Whether every segment stays at or under the ring's cap for the whole horizon."""
    peaks = np.array([*(time for time in plan.times if time > 0), ring.horizon], dtype=float)
    heights = plan.heights_cm(len(ring.segments), peaks, just_before=True)
    return bool((heights >= ring.cap_floors_cm(peaks) - CAP_SLACK_CM).all())
