"""One stage of one problem, as references to what it reads, and carrying it out."""

from dataclasses import dataclass
from typing import Literal

from dikeopt_core.model.problem import Problem
from dikeopt_core.solving import stages
from dikeopt_core.solving.options import SolverOptions
from dikeopt_core.solving.results import Solution, Solve
from dikeopt_core.store.artifacts import Artifact
from dikeopt_core.store.results import Results, result_key

Stage = Literal["discretize", "bound", "partition", "refine"]
# A stage's result is reused whatever the other options are, so all methods share one bound.
_RELEVANT_OPTIONS = {
    "discretize": {"binaries"},
    "bound": set[str](),
    "partition": {"method", "time_limit_seconds"},
    "refine": {"method", "time_limit_seconds", "tolerance", "branching"},
}


@dataclass(frozen=True)
class Request:
    """`inputs` are the problem, then for the last two stages the earlier stages' results."""

    label: str
    stage: Stage
    results: Results
    options: SolverOptions
    inputs: tuple[Artifact, ...]
    partition: int = 0

    @property
    def key(self) -> str:
        relevant = self.options.model_dump(include=_RELEVANT_OPTIONS[self.stage])
        if self.options.method == "direct" and self.stage == "refine":
            relevant = {}
        return result_key(self.stage, self.inputs, [relevant, self.partition])


def _compute(request: Request) -> object:
    problem, options = request.inputs[0].read_value(Problem), request.options
    if request.stage == "discretize":
        return stages.discretize(problem, options)
    if request.stage == "bound":
        return stages.bound(problem)
    scheme = request.inputs[1].read_value(stages.Discretization)
    direct = request.inputs[2].read_value(Solution)
    if request.stage == "partition":
        return stages.solve_partition(problem, scheme, direct, options, request.partition)
    solves = [artifact.read_value(Solve) for artifact in request.inputs[3:]]
    if options.method != "published" and not solves:
        return direct
    return stages.refine(problem, scheme, direct, *solves, options=options)


def carry_out(request: Request) -> Artifact:
    artifact = request.results.put(_compute(request), request.stage, request.inputs)
    request.results.remember(request.key, artifact)
    return artifact
