"""Everything that the command line computes, for a notebook: no Prefect, no store, one process."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from dikeopt_core.analysis.comparisons import comparison_table, fit_table
from dikeopt_core.analysis.evaluation import evaluation_tables
from dikeopt_core.analysis.outcomes import Solved, Solver, only, solve_parts
from dikeopt_core.analysis.sweep import Axes, sweep_outcomes, sweep_table, variants_of
from dikeopt_core.analysis.tables import result_tables
from dikeopt_core.analysis.user_plans import read_plans
from dikeopt_core.settings.fields import Settings
from dikeopt_core.settings.parsing import with_changes
from dikeopt_core.solving.options import Method, SolverOptions
from dikeopt_core.solving.stages import solve_problem
from dikeopt_core.study.study import Study


def _solver(options: SolverOptions) -> Solver:
    return lambda problems: {problem: solve_problem(problem, options) for problem in problems}


def run(
    study: Study, parts: Sequence[str] = (), skip_invalid: bool = False
) -> dict[str, pd.DataFrame]:
    """Solve the parts named, or all. Returns the tables of a run folder, by name."""
    settings = study.settings
    ready = [(part, settings) for part in study.parts(parts, skip_invalid)]
    return result_tables(solve_parts(ready, _solver(settings.solver_in_effect)), settings)


def evaluate(study: Study, plan_file: str | Path) -> dict[str, pd.DataFrame]:
    """Score a table of part, segment, year and cm. Returns evaluation, plan and probabilities."""
    plans = read_plans(Path(plan_file), study).by_part
    optima = solve_parts(
        [(part, study.settings) for part in plans], _solver(study.settings.solver_in_effect)
    )
    return evaluation_tables(plans, only(Solved, optima), study.settings)


def compare_homogeneous(study: Study, parts: Sequence[str] = ()) -> pd.DataFrame:
    """What it costs to treat each part as a single segment."""
    solver = _solver(study.settings.solver_in_effect)
    optima = solve_parts([(part, study.settings) for part in study.parts(parts)], solver)
    return comparison_table(only(Solved, optima), solver)


def fit_costs(study: Study, parts: Sequence[str] = ()) -> pd.DataFrame:
    """Quadratic cost coefficients fitted to each segment's exponential ones."""
    return fit_table(study, parts)


def sweep(
    study: Study,
    grid: Axes | None = None,
    settings: Mapping[str, Settings] | None = None,
    parts: Sequence[str] = (),
    method: Method = "direct",
) -> pd.DataFrame:
    """Solve the study's settings, or each of the named `settings`, at every point of the grid."""
    variants = variants_of(study.database, settings or {"study": study.settings}, grid or {})
    options = with_changes(study.settings, {"method": method}).solver_in_effect
    return sweep_table(variants, sweep_outcomes(variants, parts, False, _solver(options)))
