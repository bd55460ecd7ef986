"""The order of the stages, and nothing else."""

import prefect_dikeopt.tasks  # noqa: F401  (turns analytics off before Prefect is imported)
from prefect_dikeopt.flows import analyses
from prefect_dikeopt.flows.analyses import *  # noqa: F403
from prefect_dikeopt.flows.run import run_flow
from prefect_dikeopt.tasks.publish import IncompleteRun, Published

__all__ = ["IncompleteRun", "Published", "run_flow"]
__all__ += analyses.__all__
