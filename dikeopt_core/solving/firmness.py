"""The job that finds the plans which a standard rests on, besides the best one."""

from dataclasses import dataclass, replace

from dikeopt_core.model.plan import Plan
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.standard import deciding_work
from dikeopt_core.solving.alternatives import LAXER, STRICTER, farthest_plans
from dikeopt_core.solving.outlook import Search, best_plan, needs_outlook, outlook, rough_plan
from dikeopt_core.solving.results import Solution

# If looking ahead moves the standard by less than this, the best plan's own reading stands.
_CONFIRMED = 0.02
_YEARS_AFTER_OUTLOOK = 100


@dataclass(frozen=True)
class StandardPlans:
    outlook: Plan | None = None
    strictest: Plan | None = None
    laxest: Plan | None = None


def stretched(problem: Problem, plan: Plan) -> Problem:
    """With a horizon that holds this plan and some more."""
    horizon = max(problem.horizon, max(plan.times, default=0) + _YEARS_AFTER_OUTLOOK)
    return replace(problem, rings=tuple(replace(r, horizon=horizon) for r in problem.rings))


def _confirms(problem: Problem, farther: Plan, best: Plan, time: int) -> bool:
    ours, theirs = (deciding_work(problem.rings[0], plan, time) for plan in (farther, best))
    if ours is None or theirs is None:
        return ours is theirs
    return abs(theirs.damage / ours.damage - 1) < _CONFIRMED


def outlook_if_needed(
    problem: Problem, best: Plan, time: int, search: Search = best_plan
) -> Plan | None:
    if not needs_outlook(problem, best, time):
        return None
    farther = outlook(problem, best, time, search)
    return None if _confirms(problem, farther, best, time) else farther


def standard_plans(
    problem: Problem, solution: Solution, time: int, with_range: bool
) -> StandardPlans:
    """`time` is that of the standard. With an outlook, the range is taken around that."""
    best = solution.plan
    # At low rates every part looks ahead, and mostly to find what it had. A rough look can tell.
    confirmed = len(problem.rings) == 1 and not outlook_if_needed(problem, best, time, rough_plan)
    farther = None if confirmed else outlook_if_needed(problem, best, time)
    if not with_range:
        return StandardPlans(farther)
    around = (problem, best) if farther is None else (stretched(problem, farther), farther)
    ends = farthest_plans(*around, time)
    return StandardPlans(farther, ends.get(STRICTER), ends.get(LAXER))
