"""report.html for a sweep: the range of each part's standard."""

import math
from typing import Any

import numpy as np
import pandas as pd

from dikeopt_core.database.cells import records
from dikeopt_core.report.context import Contents, render
from dikeopt_core.report.headlines import repeated

_AXIS_WIDTH = 340


def _span(values: pd.Series) -> tuple[Any, Any]:
    known = values.dropna()
    return (known.min(), known.max()) if len(known) else (None, None)


def _is_shaky(rows: pd.DataFrame, standard: float | None) -> dict[str, bool]:
    return {"hardly_pays": bool(rows.loc[rows["p_mid"] == standard, "hardly_pays"].any())}


def page(contents: Contents) -> bytes:
    sweep = contents.tables["sweep"]
    logs = -np.log10(pd.concat([sweep["p_mid"], sweep["legal_standard"]]).dropna())
    low, high = (math.floor(logs.min()), math.floor(logs.max()) + 1) if len(logs) else (2, 5)

    def x(probability: float) -> float:
        return round((-math.log10(probability) - low) / (high - low) * _AXIS_WIDTH, 1)

    parts = [
        {
            "part": part,
            "name": rows["name"].iloc[0],
            "law": _span(rows["legal_standard"])[0],
            "standards": _span(rows["p_mid"]),
            "years": _span(rows["first_year"]),
            "investments": _span(rows["first_investment"]),
            "dots": [row | {"at": x(row["p_mid"])} for row in records(rows.dropna(subset="p_mid"))],
            "shaky": [_is_shaky(rows, end) for end in _span(rows["p_mid"])],
            "stricter": int(rows["stricter_than_law"].sum()),
            "comparable": int(rows["stricter_than_law"].count()),
        }
        for part, rows in sweep.groupby("part", sort=False)
    ]
    variants = [
        {
            "variant": variant,
            "names": "; ".join(rows[["climate_name", "economy_name"]].iloc[0].dropna()),
            "solved": int((rows["status"] == "solved").sum()),
            "stricter": int(rows["stricter_than_law"].sum()),
            "total_cost": rows["total_cost"].sum(),
            "without_copies": rows.loc[~repeated(rows), "total_cost"].sum(),
        }
        for variant, rows in sweep.groupby("variant", sort=False)
    ]
    ticks = [10.0**-power for power in range(low, high + 1)]
    failed = sweep.loc[sweep["status"] == "failed", "part"].unique().tolist()
    return render(
        "sweep.html",
        contents,
        parts=parts,
        variants=variants,
        ticks=ticks,
        x=x,
        width=_AXIS_WIDTH,
        failed=failed,
    )
