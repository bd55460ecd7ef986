"""Searching for the shares that prove the tightest bound, and for plans on the way."""

from dataclasses import dataclass, replace

from dikeopt_core.model.certificate import Branch, Limit, branch_bound, why_no_bound
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.ring import Ring
from dikeopt_core.solving.ladders import ladders_for
from dikeopt_core.solving.prices import PriceSearch
from dikeopt_core.solving.refinement import Refiner
from dikeopt_core.solving.results import Bound

# The level step ε and the number of passes. Most rings stop after the first round or two.
_ROUNDS = ((0.1, 20), (0.1, 40), (0.04, 30), (0.02, 20))
_SMALL_GAP = 5e-4
# A finer step is not tried if the last one closed less of the gap than this.
_WORTH_FINER_STEP = 0.12
# Nor if the lattice would take more than about half a gigabyte.
_MOST_SEGMENTS_OVER_STEP = 2600

BRANCHING_GAP = 0.0045
_BRANCH_PASSES = 30
_MOST_SPLITS = 48
# In passes of one segment at ε = 0.1, which keeps the time about the same for any ring.
_BRANCHING_BUDGET = 24_000


@dataclass(frozen=True)
class _Node:
    """A `final` node keeps no search of its own, and cannot be split."""

    search: PriceSearch
    branch: Branch
    value: float
    final: bool = False


def _node(ring: Ring, search: PriceSearch) -> _Node:
    branch = Branch(search.limits, (search.shares(),), ladders_for([ring]))
    return _Node(search, branch, branch_bound([ring], branch))


def _root_nodes(refiner: Refiner) -> list[_Node]:
    ring, search = refiner.problem.rings[0], None
    nodes: list[_Node] = []
    for step, passes in _ROUNDS:
        finer = search is not None and step != search.step
        if finer and len(ring.segments) / step > _MOST_SEGMENTS_OVER_STEP:
            break
        if search is None or finer:
            search = PriceSearch(ring, step, parent=search)
        refiner.add(search.improve(passes if len(ring.segments) > 1 else 1))
        if why_no_bound(ring):
            break
        earlier = max((node.value for node in nodes), default=0.0)
        nodes.append(_node(ring, search))
        cost, value = refiner.best.objective, nodes[-1].value
        stalled = finer and value - earlier < _WORTH_FINER_STEP * (cost - earlier)
        if stalled or len(ring.segments) == 1 or value > cost * (1 - _SMALL_GAP):
            break
    return nodes


def bound_ring(refiner: Refiner) -> Bound:
    """The bound on one ring. The plans that the search meets go to the refiner."""
    nodes = _root_nodes(refiner)
    if not nodes:
        return Bound(None, why_none=why_no_bound(refiner.problem.rings[0]))
    best = max(nodes, key=lambda node: node.value)
    return Bound(best.value, (best.branch,))


def bound_robust(problem: Problem) -> Bound:
    """Each scenario keeps its own shares, but a segment must follow one plan in all of them."""
    shares = tuple(optimum.shares for optimum in problem.optima if optimum.shares)
    if problem.criterion == "maximum":
        return Bound(None, why_none="The bound holds for the average regret, not for the maximum.")
    if len(shares) < len(problem.rings):
        return Bound(None, why_none=next(filter(None, map(why_no_bound, problem.rings))))
    branch = Branch((), shares, ladders_for(problem.rings))
    return Bound(branch_bound(problem.rings, branch), (branch,))


def _child(refiner: Refiner, parent: _Node, limits: tuple[Limit, ...], step: float) -> _Node:
    """Shares for the plans within these limits: new ones, unless the parent's prove more."""
    ring = refiner.problem.rings[0]
    search = PriceSearch(ring, step, limits, parent.search)
    refiner.add(search.improve(_BRANCH_PASSES), most=1)
    child = _node(ring, search)
    if child.value >= parent.value:
        return child
    inherited = replace(parent.branch, limits=limits)
    return _Node(search, inherited, branch_bound([ring], inherited))


def bound_by_branching(refiner: Refiner, target_gap: float) -> Bound:
    """Keep splitting the weakest branch on "segment ℓ stands at least x high in year t".

    Once that has used its budget, the weakest branches get a finer step.
    """
    roots = _root_nodes(refiner)
    best = max(node.value for node in roots)
    # A finer step makes every branch slower, so take the coarsest that is nearly as good.
    good = (node for node in roots if node.value > best * 0.999)
    leaves = [max(good, key=lambda node: (node.search.step, node.value))]
    step = leaves[0].search.step
    work = _BRANCH_PASSES * refiner.problem.segments * 0.1 / step
    splits = min(_MOST_SPLITS, int(_BRANCHING_BUDGET / (2 * work)))
    for turn in range(splits + splits // 2):
        leaves.sort(key=lambda node: -node.value)
        weakest = leaves[-1]
        if weakest.value >= refiner.best.objective * (1 - target_gap) or weakest.final:
            break
        if turn < splits:
            question = weakest.search.most_disputed()
            paths = [(*weakest.branch.limits, replace(question, at_least=a)) for a in (True, False)]
            leaves[-1:] = [_child(refiner, weakest, limits, step) for limits in paths]
        else:
            finer = _child(refiner, weakest, weakest.branch.limits, step / 2.5)
            leaves[-1] = replace(finer, search=weakest.search, final=True)
    return Bound(min(node.value for node in leaves), tuple(node.branch for node in leaves))
