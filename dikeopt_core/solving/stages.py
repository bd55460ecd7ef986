"""The stages of solving one problem, and their order. The method decides what each does."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dikeopt_core.model.plan_limits import broken_limits
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.ring import Ring
from dikeopt_core.solving.bounding import (
    BRANCHING_GAP,
    bound_by_branching,
    bound_ring,
    bound_robust,
)
from dikeopt_core.solving.grids import Grid, grid_through, initial_grid, refined_grid, within_limits
from dikeopt_core.solving.one_segment import cheapest_plan
from dikeopt_core.solving.options import Method, SolverOptions
from dikeopt_core.solving.outer_approximation import Stopping, solve_on_grid
from dikeopt_core.solving.partitions import Partition, nearest_to, promising_partitions
from dikeopt_core.solving.refinement import Refiner
from dikeopt_core.solving.results import Bound, Solution, Solve
from dikeopt_core.solving.warm_up import compile_kernels
from dikeopt_core.solving.work import Named, Work, alone, carry_out, job, together

_PUBLISHED = Stopping(tolerance=0.01, nodes=300, masters=8)
_PUBLISHED_FINAL = Stopping(tolerance=0.0025, nodes=300, masters=8)
_AUTO = Stopping(tolerance=0.0025, nodes=25, masters=2, cut_off=True)
# In auto: how many partitions are solved, times the number of scenarios.
_AUTO_PARTITIONS = 8


class NoPlanFound(Exception):
    """Every solve ended without a plan."""


@dataclass(frozen=True)
class Discretization:
    grid: Grid
    partitions: tuple[Partition, ...]


def discretize(problem: Problem, options: SolverOptions) -> Discretization:
    grid = initial_grid(problem.segments, problem.horizon, options.binaries)
    return Discretization(
        within_limits(grid, problem), tuple(promising_partitions(problem.rings[0]))
    )


def _scenario_solves(problem: Problem) -> list[Solve]:
    """A robust plan must beat each scenario's own, where that keeps the limits in all scenarios."""
    return [
        Solve(
            f"plan of scenario {number}",
            "reused",
            0.0,
            optimum.plan,
            problem.objective(optimum.plan),
        )
        for number, optimum in enumerate(problem.optima, 1)
        if not any(broken_limits(ring, optimum.plan) for ring in problem.rings)
    ]


def _cheapest(solves: Iterable[Solve]) -> Solve | None:
    return min(
        (s for s in solves if s.plan is not None), key=lambda s: s.true_objective or 0, default=None
    )


def _solution(solves: Sequence[Solve], proof: Bound) -> Solution:
    best = _cheapest(solves)
    if best is None or best.plan is None or best.true_objective is None:
        raise NoPlanFound(f"no plan ({solves[-1].status}). Raise solver.time_limit_seconds.")
    if proof.value is not None and not 0 <= proof.value <= best.true_objective:
        raise ArithmeticError(
            f"The bound {proof.value} does not fit a plan of {best.true_objective}."
        )
    return Solution(best.plan, best.true_objective, proof, tuple(solves))


def _refined(refiner: Refiner, stage: str, began: float) -> Solve:
    refiner.search_nearby()
    plan = refiner.finish()
    return Solve(
        stage, "converged", time.perf_counter() - began, plan, refiner.problem.objective(plan)
    )


def bound(problem: Problem) -> Solution:
    """The lower bound, and the best refined plan that its search suggests."""
    began, refiner = time.perf_counter(), Refiner(problem)
    refiner.add((optimum.plan for optimum in problem.optima), most=None)
    proof = bound_robust(problem) if problem.optima else bound_ring(refiner)
    if problem.segments == 1:
        refiner.keep(cheapest_plan(problem))
    else:
        refiner.add_joint_patterns()
    return _solution([*_scenario_solves(problem), _refined(refiner, "bound", began)], proof)


def _is_settled(options: SolverOptions, direct: Solution) -> bool:
    tight = direct.gap is not None and direct.gap <= options.tolerance
    return options.method == "direct" or (options.method == "auto" and tight)


def partitions_to_solve(
    problem: Problem, options: SolverOptions, scheme: Discretization, direct: Solution
) -> list[int]:
    """Positions in the scheme's partitions. Auto takes those most like the plan in hand."""
    if options.method == "published":
        return list(range(len(scheme.partitions)))
    nearest = nearest_to(direct.plan, problem.rings[0], scheme.partitions)
    return sorted(nearest[: max(2, _AUTO_PARTITIONS // len(problem.rings))])


def solve_partition(
    problem: Problem, scheme: Discretization, direct: Solution, options: SolverOptions, index: int
) -> Solve:
    partition, seconds = scheme.partitions[index], options.time_limit_seconds
    if options.method == "auto":
        grid = grid_through(scheme.grid, direct.plan)
        return solve_on_grid(problem, grid, partition, _AUTO, seconds, "partition", direct.plan)
    lent = _cheapest(_scenario_solves(problem))
    start = lent.plan if lent else None
    return solve_on_grid(problem, scheme.grid, partition, _PUBLISHED, seconds, "partition", start)


def _refine_grid(
    problem: Problem, options: SolverOptions, grid: Grid, direct: Solution, solves: Sequence[Solve]
) -> Solution:
    """Steps 3 to 5 of section 3.4. The bound stage lends its bound and no plan."""
    history = [
        Solve("bound", "bound only", direct.solves[-1].seconds),
        *_scenario_solves(problem),
        *solves,
    ]
    best = _cheapest(solves)
    if best and best.plan and best.plan.heightenings and best.partition:
        finer, seconds = refined_grid(grid, best.plan, problem.horizon), options.time_limit_seconds
        history.append(
            solve_on_grid(
                problem, finer, best.partition, _PUBLISHED_FINAL, seconds, "refine", best.plan
            )
        )
    return _solution(history, direct.bound)


def refine(
    problem: Problem,
    scheme: Discretization,
    direct: Solution,
    *solves: Solve,
    options: SolverOptions,
) -> Solution:
    if options.method == "published":
        return _refine_grid(problem, options, scheme.grid, direct, solves)
    began, refiner, proof = time.perf_counter(), Refiner(problem), direct.bound
    refiner.add([direct.plan, *(solve.plan for solve in solves if solve.plan)], most=None)
    target = max(options.tolerance, BRANCHING_GAP)
    if options.branching and not problem.optima and (direct.gap or 0) > target:
        proof = max(proof, bound_by_branching(refiner, target), key=lambda each: each.value or 0)
    return _solution([*direct.solves, *solves, _refined(refiner, "refine", began)], proof)


def solving(problem: Problem, options: SolverOptions) -> Work[Solution]:
    """Each job gets only the options that bear on it, so all methods share one stored bound."""
    weight = problem.segments * len(problem.rings)
    direct = yield from alone(job("bound", bound, problem, weight=weight))
    if _is_settled(options, direct):
        return direct
    scheme = yield from alone(
        job("discretize", discretize, problem, weight=weight, options=options.only("binaries"))
    )
    inputs, timed = (problem, scheme, direct), options.only("method", "time_limit_seconds")
    solves = yield from together(
        Named(
            f"#{index + 1}",
            job("partition", solve_partition, *inputs, weight=weight, options=timed, index=index),
        )
        for index in partitions_to_solve(problem, options, scheme, direct)
    )
    thorough = options.only("method", "time_limit_seconds", "tolerance", "branching")
    refining = job("refine", refine, *inputs, *solves, weight=weight, options=thorough)
    return (yield from alone(refining))


def solve_problem(problem: Problem, options: SolverOptions) -> Solution:
    """All stages, one after the other, in this process."""
    compile_kernels()
    return carry_out(solving(problem, options))


def solve(ring: Ring, method: Method = "auto") -> Solution:
    """The cheapest plan found for one ring, with a proven bound on every other plan.

    Args:
        ring: The segments, the damage and the discount rates.
        method: `auto`, `direct` or `published`.
    """
    return solve_problem(Problem((ring,)), SolverOptions(method=method))
