"""The map: each part's outline, coloured by its optimal standard."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dikeopt_core.report.wording import Wording

# Viridis, whose lightness alone gives the order.
_COLOURS = ("#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154")
_NO_STANDARD = "#d5d9de"
_RETURN_PERIODS = (300, 1000, 3000, 10_000, 30_000, 100_000)
# A line whose ends are this near, for its size, is an outline and is filled.
_NEARLY_CLOSED = 0.05


@dataclass(frozen=True)
class Shape:
    part: Mapping[str, Any] | None
    colour: str
    areas: str
    lines: str


def _path(x: np.ndarray, y: np.ndarray) -> str:
    steps = " ".join(f"{dx} {dy}" for dx, dy in zip(np.diff(x), np.diff(y), strict=True))
    return f"M{x[0]} {y[0]}l{steps or '0 0'}"


def _is_closed(x: np.ndarray, y: np.ndarray) -> bool:
    return math.hypot(x[0] - x[-1], y[0] - y[-1]) <= _NEARLY_CLOSED * math.hypot(
        np.ptp(x), np.ptp(y)
    )


def _legend(say: Wording) -> list[tuple[str, str]]:
    edges = [say.one_in(1 / years) for years in _RETURN_PERIODS]
    middle = [say("text.between", low=a, high=b) for a, b in pairwise(edges)]
    labels = [say("text.laxer", p=edges[0]), *middle, say("text.stricter_than", p=edges[-1])]
    return [*zip(_COLOURS, labels, strict=True), (_NO_STANDARD, say("text.no_standard"))]


def map_view(
    outlines: pd.DataFrame, solved: Mapping[str, Mapping[str, Any]], say: Wording
) -> dict[str, Any]:
    shapes = []
    for name, rows in outlines.groupby("part"):
        part, colour = solved.get(name), _NO_STANDARD
        if part and part["p_mid"]:
            colour = _COLOURS[bisect.bisect(_RETURN_PERIODS, 1 / part["p_mid"])]
        lines = list(zip(rows["x"], rows["y"], strict=True))
        areas = "".join(_path(*line) for line in lines if _is_closed(*line))
        shapes.append(Shape(part, colour, areas, "".join(_path(*line) for line in lines)))
    return {
        "shapes": sorted(shapes, key=lambda shape: shape.part is not None),
        "width": max(x.max() for x in outlines["x"]),
        "height": max(y.max() for y in outlines["y"]),
        "legend": _legend(say),
        "absent": [part for part in solved if part not in set(outlines["part"])],
    }
