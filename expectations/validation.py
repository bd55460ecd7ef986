"""The core's validation, carried out by Great Expectations."""

from collections.abc import Sequence

from dikeopt_core.study.part import PartNames
from dikeopt_core.study.study import Study
from dikeopt_core.study.validation.verdict import Validation
from prefect_dikeopt.expectations.engine import GreatExpectations


def validate(
    studies: Sequence[Study], parts: PartNames = (), skip_invalid: bool = False
) -> Validation:
    """Check one database under each study's settings."""
    return Validation(studies, parts, skip_invalid, GreatExpectations())
