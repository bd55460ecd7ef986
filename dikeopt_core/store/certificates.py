"""certificates.parquet: the shares that prove each part's lower bound."""

import json
from collections.abc import Mapping

import pandas as pd

from dikeopt_core.model.certificate import Branch, Certificate, Limit, Shares

_COLUMNS = ["part", "branch", "limits", "scenario", "period_starts", "level_step", "weights"]


def certificate_table(certificates: Mapping[str, Certificate]) -> pd.DataFrame:
    rows = [
        (part, number, json.dumps(branch.limits, default=vars), scenario, *vars(shares).values())
        for part, certificate in certificates.items()
        for number, branch in enumerate(certificate, 1)
        for scenario, shares in enumerate(branch.shares, 1)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def certificate_of(table: pd.DataFrame, part: str) -> Certificate:
    return tuple(
        Branch(
            tuple(Limit(**limit) for limit in json.loads(rows["limits"].iloc[0])),
            tuple(
                Shares(tuple(map(int, row.period_starts)), row.level_step, row.weights)
                for row in rows.sort_values("scenario").itertuples()
            ),
        )
        for _, rows in table[table["part"] == part].groupby("branch")
    )
