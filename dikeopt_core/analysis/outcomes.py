"""Solving a study's parts, whoever does the solving."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from dikeopt_core.model.problem import Problem, ScenarioOptimum
from dikeopt_core.settings.fields import Settings
from dikeopt_core.solving.results import Solution
from dikeopt_core.study.part import Part
from dikeopt_core.study.study import Unsolved


@dataclass(frozen=True)
class Solved:
    """In a robust run `by_scenario` holds each scenario's own optimum; otherwise it is empty."""

    part: Part
    solution: Solution
    by_scenario: tuple[Solution, ...] = ()
    problems: tuple[Problem, ...] = ()


Outcome = Solved | Unsolved
# Solves each problem, which comes with a label. Text in place of a solution says why it failed.
Solver = Callable[[Mapping[Problem, str]], Mapping[Problem, Solution | str]]
_Item = TypeVar("_Item")


def only(kind: type[_Item], items: Iterable[object]) -> list[_Item]:
    return [item for item in items if isinstance(item, kind)]


def robust_problem(part: Part, settings: Settings, by_scenario: Sequence[Solution]) -> Problem:
    optima = tuple(
        ScenarioOptimum(
            s.plan, s.objective, s.bound.certificate[0].shares[0] if s.bound.certificate else None
        )
        for s in by_scenario
    )
    return Problem(part.rings, "maximum" if settings.robust == "maximum" else "average", optima)


def solve_parts(parts: Sequence[tuple[Part | Unsolved, Settings]], solver: Solver) -> list[Outcome]:
    """First every scenario alone, then the robust problems. Identical problems are solved once."""
    problems = [
        [Problem((ring,)) for ring in p.rings] if isinstance(p, Part) else [] for p, _ in parts
    ]
    labels = {
        problem: part.id + (f" scenario {number}" if len(own) > 1 else "")
        for (part, _), own in zip(parts, problems, strict=True)
        for number, problem in enumerate(own, 1)
    }
    results, labels = dict(solver(labels)), {}
    for (part, settings), own in zip(parts, problems, strict=True):
        solutions = only(Solution, (results[problem] for problem in own))
        if isinstance(part, Part) and settings.robust != "off" and len(solutions) == len(own):
            own.append(robust_problem(part, settings, solutions))
            labels[own[-1]] = f"{part.id} robust"
    results.update(solver(labels) if labels else {})
    return [
        _outcome(part, own, [results[p] for p in own]) if isinstance(part, Part) else part
        for (part, _), own in zip(parts, problems, strict=True)
    ]


def _outcome(part: Part, problems: list[Problem], results: list[Solution | str]) -> Outcome:
    if failures := only(str, results):
        return Unsolved(part.id, part.name, len(part.segment_numbers), "failed", failures[0])
    *by_scenario, solution = only(Solution, results)
    return Solved(part, solution, tuple(by_scenario), tuple(problems))
