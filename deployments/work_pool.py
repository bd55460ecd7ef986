"""The entry point of prefect.yaml."""

from typing import cast

from prefect import flow

from prefect_dikeopt.deployments.blocks import DikeStudy
from prefect_dikeopt.flows import Published, run_flow
from prefect_dikeopt.tasks.snapshot import starter


@flow(name="dikeopt-study", persist_result=False)
def study_flow(study: str = "national") -> Published:
    """Run the study that the Dike Study block of this name holds."""
    block = cast(DikeStudy, DikeStudy.load(study))
    return run_flow(**block.run_parameters(), started_by=starter())
