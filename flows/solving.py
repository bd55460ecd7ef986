"""For each problem, in parallel: discretize → bound → partition solves → refine."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dikeopt_core.analysis.outcomes import only
from dikeopt_core.model.problem import Problem
from dikeopt_core.solving.options import SolverOptions
from dikeopt_core.solving.results import Solution
from dikeopt_core.solving.stages import Discretization, partitions_to_solve
from dikeopt_core.solving.warm_up import COMPILING, is_compiled
from dikeopt_core.store.artifacts import Artifact
from dikeopt_core.store.drafts import Draft
from prefect_dikeopt.tasks.dispatch import Dispatcher, dispatcher
from prefect_dikeopt.tasks.processes.requests import Request, Stage
from prefect_dikeopt.tasks.progress import progress
from prefect_dikeopt.tasks.snapshot import Snapshot
from prefect_dikeopt.tasks.solutions import Solutions

Chains = dict[Problem, list[Artifact | str]]


class StagedSolver:
    """Solves through tasks, and gathers in `solutions` the references to what they stored."""

    def __init__(self, draft: Draft, options: SolverOptions, dispatch: Dispatcher) -> None:
        self._results, self._options, self._dispatch = draft.results, options, dispatch
        self.solutions = Solutions()

    def __call__(self, labels: Mapping[Problem, str]) -> dict[Problem, Solution | str]:
        largest_first = sorted(labels, key=lambda problem: -problem.segments)
        chains: Chains = {p: [self._results.put(p, "model")] for p in largest_first}
        self._stage("Discretizing", "discretize", chains, labels)
        self._stage("Bounds and plans", "bound", chains, labels)
        self._stage("Partition solves", "partition", chains, labels)
        self._stage("Refining", "refine", chains, labels)
        for chain in chains.values():
            stored, failures = only(Artifact, chain), only(str, chain)
            self.solutions.chains[stored[0].sha256] = failures[0] if failures else tuple(stored)
        return self.solutions.load(labels)

    def _requests(
        self, stage: Stage, problem: Problem, label: str, chain: tuple[Artifact, ...]
    ) -> Iterator[Request]:
        if stage != "partition":
            inputs = chain if stage == "refine" else chain[:1]
            yield Request(label, stage, self._results, self._options, inputs)
        elif self._options.method != "direct":
            scheme, direct = chain[1].read_value(Discretization), chain[2].read_value(Solution)
            if self._options.method == "auto" and (direct.gap or 1) <= self._options.tolerance:
                return
            for index in partitions_to_solve(problem, self._options, scheme, direct):
                yield Request(
                    f"{label} #{index + 1}", stage, self._results, self._options, chain, index
                )

    def _stage(
        self, title: str, stage: Stage, chains: Chains, labels: Mapping[Problem, str]
    ) -> None:
        """A problem that failed in an earlier stage drops out; the others go on."""
        work = [
            (chain, request)
            for problem, chain in chains.items()
            if not only(str, chain)
            for request in self._requests(
                stage, problem, labels[problem], tuple(only(Artifact, chain))
            )
        ]
        results = self._dispatch.each(title, [request for _, request in work])
        for (chain, _), result in zip(work, results, strict=True):
            chain.append(result)


@contextmanager
def staged_solver(
    draft: Draft, snapshot: Snapshot, workers: int | None, dask_address: str | None
) -> Iterator[StagedSolver]:
    if not is_compiled():
        progress().note(COMPILING)
    with dispatcher(workers, dask_address) as dispatch:
        yield StagedSolver(draft, snapshot.study.settings.solver_in_effect, dispatch)
