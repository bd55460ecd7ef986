"""What solving left in the store: each problem's chain of stage results, or why it failed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dikeopt_core.model.problem import Problem
from dikeopt_core.solving.results import Solution
from dikeopt_core.store.artifacts import Artifact, sha256, value_bytes


@dataclass(frozen=True)
class Solutions:
    """By the problem file's checksum. A chain runs from that file to the final solution."""

    chains: dict[str, tuple[Artifact, ...] | str] = field(default_factory=dict)

    @property
    def finals(self) -> list[Artifact]:
        return [chain[-1] for chain in self.chains.values() if not isinstance(chain, str)]

    def chain_of(self, problem: Problem) -> tuple[Artifact, ...] | str:
        return self.chains[sha256(value_bytes(problem))]

    def load(self, problems: Mapping[Problem, str]) -> dict[Problem, Solution | str]:
        """A solver that only looks up."""
        chains = {problem: self.chain_of(problem) for problem in problems}
        return {
            p: c if isinstance(c, str) else c[-1].read_value(Solution) for p, c in chains.items()
        }
