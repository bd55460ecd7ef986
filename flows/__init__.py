"""The order of the stages, and nothing else."""

import prefect_dikeopt.tasks  # noqa: F401  (turns analytics off before Prefect is imported)
from prefect_dikeopt.flows.analyses import compare_flow, evaluate_flow, fit_costs_flow, sweep_flow
from prefect_dikeopt.flows.run import run_flow
from prefect_dikeopt.tasks.publish import IncompleteRun, Published

__all__ = [
    "IncompleteRun",
    "Published",
    "compare_flow",
    "evaluate_flow",
    "fit_costs_flow",
    "run_flow",
    "sweep_flow",
]
