"""Carrying out an analysis in this process: no Prefect and no store."""

import warnings

import pandas as pd

from dikeopt_core.analysis.columns import FINDINGS, SUPPORTING_PLANS
from dikeopt_core.analysis.description import Analysis
from dikeopt_core.errors import InputWarning
from dikeopt_core.solving.warm_up import compile_kernels
from dikeopt_core.solving.work import carry_out

_MOST_FINDINGS_QUOTED = 5
_USERS_FRAME = 3


def analyse(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The tables that its published folder would hold, by name."""
    validation = analysis.validate()
    if findings := [*validation.findings, *analysis.own_findings()]:
        quoted = "\n".join(map(str, findings[:_MOST_FINDINGS_QUOTED]))
        message = f"Findings in the input: {len(findings)}. The first are:\n{quoted}"
        warnings.warn(message, InputWarning, stacklevel=_USERS_FRAME)
    compile_kernels()
    solver = analysis.solver()
    tables = analysis.tables(carry_out(analysis.work(validation, solver)))
    tables |= {SUPPORTING_PLANS: solver.supporting_plans(), FINDINGS: analysis.findings(validation)}
    return {table.name: frame for table, frame in tables.items()}
