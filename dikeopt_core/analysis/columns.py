"""The columns of every result table, and their types."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

# Any other column holds real numbers.
_NAMES_BY_DTYPE = {
    "str": "part name status reason bound_note standard_note segment_name stage partition plan "
    "severity rule table key column value message remedy variant climate_name economy_name",
    "Int64": "segments segment year first_year scenario iteration row climate economy",
    "boolean": "stricter_than_law time_limited keeps_cap",
}
_DTYPES = {name: dtype for dtype, names in _NAMES_BY_DTYPE.items() for name in names.split()}
_STANDARD = "legal_standard p_mid p_exceedance stricter_than_law"
COLUMNS = {
    "summary": "part name status segments total_cost investment_cost damage_cost lower_bound gap "
    f"first_year first_investment {_STANDARD} p_start p_flood p_mid_low p_mid_high "
    "robust_regret robust_cost robust_lower_bound robust_gap time_limited "
    "reason bound_note standard_note",
    "plan": "part segment segment_name year heightening_cm cost present_value "
    "cost_backlog cost_climate cost_growth p_before p_after p_segment_before p_segment_after",
    "probabilities": "part scenario year segment segment_name height_cm "
    "p_segment p_part p_mid p_exceedance",
    "iterations": "part scenario iteration stage partition model_objective true_objective "
    "status seconds",
    "regret": "part plan scenario total_cost optimal_cost regret keeps_cap",
    "scenario_plans": "part scenario segment year heightening_cm",
    "findings": "severity rule part table key row column value message remedy",
    "evaluation": "part name total_cost investment_cost damage_cost optimal_cost excess "
    f"excess_fraction lower_bound total_cost_really_lowest keeps_cap first_year {_STANDARD}",
    "comparison": "part name segments homogeneous_cost optimal_cost excess excess_fraction "
    "keeps_cap",
    "fit": "part segment segment_name fixed per_cm square largest_error "
    "database_fixed database_per_cm database_square",
    "sweep": "variant climate climate_name economy economy_name damage_discount_percent "
    "investment_discount_percent part name status total_cost gap first_year first_investment "
    f"{_STANDARD} reason standard_note",
}


def typed_table(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Exactly this table's columns, with the same types whether or not it has rows."""
    columns = COLUMNS[name].split()
    dtypes = {column: _DTYPES.get(column, "float64") for column in columns}
    return frame.reindex(columns=columns).astype(dtypes).reset_index(drop=True)


def table(name: str, rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    return typed_table(name, pd.DataFrame(list(rows)))


def stacked(name: str, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return typed_table(name, pd.concat([*frames] or [pd.DataFrame()]))
