"""The notebook functions, where the first release had them."""

from dikeopt_core import compare_homogeneous, evaluate, fit_costs, run, sweep

__all__ = ["compare_homogeneous", "evaluate", "fit_costs", "run", "sweep"]
