"""Compiling all kernels in one go, once for all processes."""

import sys

from filelock import FileLock

from dikeopt_core.model.compiling import kernel_folder
from dikeopt_core.model.problem import Problem
from dikeopt_core.model.ring import CostFunction, Ring, Segment
from dikeopt_core.solving.bounding import bound_ring
from dikeopt_core.solving.one_segment import cheapest_plan
from dikeopt_core.solving.refinement import Refiner

COMPILING = "Compiling the solver. This takes some 15 seconds, the first time only."


def is_compiled() -> bool:
    return (kernel_folder() / "compiled").exists()


def compile_kernels(announce: bool = True) -> None:
    if is_compiled():
        return
    if announce:
        print(COMPILING, file=sys.stderr)
    with FileLock(kernel_folder() / "compiling.lock"):
        ring = Ring((Segment(1e-3, 0.04, 0.5, CostFunction(10, 0.5)),), 2000, 0.02, 0.05, 0.05)
        refiner = Refiner(Problem((ring,)))
        bound_ring(refiner)
        refiner.keep(cheapest_plan(refiner.problem))
        (kernel_folder() / "compiled").touch()
