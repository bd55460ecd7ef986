"""The answer in a few figures, for the top of the report and for Prefect's UI."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dikeopt_core.database.cells import records
from dikeopt_core.settings.fields import Settings

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Headlines:
    """`comparable` counts the parts that have both standards; `widest` has the largest gap."""

    solved: int
    comparable: int
    stricter: Rows
    now: Rows
    soon: int
    investment: float
    damage: float
    gap_column: str
    widest: dict[str, Any] | None
    unproven: int


def headlines(summary: pd.DataFrame, settings: Settings) -> Headlines:
    solved = summary[summary["status"] == "solved"]
    gap = "gap" if settings.robust == "off" else "robust_gap"
    first_year = solved["first_year"].astype(float)
    stricter = solved[solved["stricter_than_law"].fillna(False)]
    ratio = stricter["p_exceedance"].fillna(stricter["p_mid"]) / stricter["legal_standard"]
    return Headlines(
        len(solved),
        int(solved["stricter_than_law"].count()),
        records(stricter.loc[ratio.sort_values(kind="stable").index]),
        records(
            solved[first_year == settings.start_year].sort_values(
                "first_investment", ascending=False
            )
        ),
        int(first_year.between(settings.start_year + 1, settings.standard_year).sum()),
        solved["investment_cost"].sum(),
        solved["damage_cost"].sum(),
        gap,
        next(iter(records(solved.dropna(subset=gap).nlargest(1, gap))), None),
        int(solved[gap].isna().sum()),
    )
