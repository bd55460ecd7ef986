"""Reading the outlines of ring parts from a shapefile or GeoJSON, simplified for drawing."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dikeopt_core.database import schema
from dikeopt_core.database.files import read_bytes, read_text
from dikeopt_core.database.formats import damaged_if_it_fails
from dikeopt_core.database.sheets import fold
from dikeopt_core.errors import Finding, InputError
from dikeopt_core.study.part import part_id
from dikeopt_core.study.study import Study

# The longer side of the drawing, in whole units. Points closer than a few units are merged.
MAP_SIZE = 2000
_MERGE_UNITS = 3
_KEYS = (schema.OUTLINE_KEY, tuple(column.source for column in schema.PARTS.key))


@dataclass(frozen=True, eq=False)
class Outlines:
    """`lines` has a row for each: `part`, and `x` and `y` on a drawing with y pointing down."""

    lines: pd.DataFrame
    findings: tuple[Finding, ...] = ()


def outline_files(path: Path) -> list[Path]:
    if path.is_dir():
        shapes = [file for file in sorted(path.iterdir()) if file.suffix.lower() == ".shp"]
        if len(shapes) != 1:
            raise InputError(f"{path} holds {len(shapes)} shapefiles. Give the path of one.")
        path = shapes[0]
    if path.suffix.lower() not in (".shp", ".dbf", ".shx"):
        return [path]
    cased = str.upper if path.suffix.isupper() else str.lower
    return [path.with_suffix(cased(suffix)) for suffix in (".shp", ".dbf")]


def _features(files: list[Path]) -> list[Any]:
    if len(files) == 1:
        content = json.loads(read_text(files[0]))
        return list(content.get("features", [content]))
    from io import BytesIO

    import shapefile

    shapes, attributes = (BytesIO(read_bytes(file)) for file in files)
    with warnings.catch_warnings(action="ignore"):
        reader = shapefile.Reader(shp=shapes, dbf=attributes, encoding="latin-1")
        return [item.__geo_interface__ for item in reader.iterShapeRecords()]


def _part_of(properties: Mapping[str, Any]) -> str | None:
    values = {
        fold(name): str(value).strip().lower().removesuffix(".0")
        for name, value in properties.items()
    }
    for ring, part in _KEYS:
        if fold(ring) in values and fold(part) in values:
            return f"{values[fold(ring)]}:{values[fold(part)]}"
    return values.get("part")


def _lines(coordinates: Any) -> Iterator[np.ndarray]:
    """The lines and rings of any geometry, however deeply it nests them."""
    if coordinates and isinstance(coordinates[0], list | tuple):
        if coordinates[0] and isinstance(coordinates[0][0], int | float):
            yield np.array([point[:2] for point in coordinates], dtype=float)
        else:
            for inner in coordinates:
                yield from _lines(inner)


def read_outlines(path: Path, study: Study) -> Outlines:
    with damaged_if_it_fails(path, "shapefile or GeoJSON file"):
        lines = [
            (_part_of(feature.get("properties") or {}), line)
            for feature in _features(outline_files(path))
            for line in _lines((feature.get("geometry") or {}).get("coordinates"))
            if np.isfinite(line).all()
        ]
    if not {part for part, _ in lines} & set(map(part_id, study.layout.sources)):
        raise InputError(
            f"No outline in {path} names a part of the database. Give each polygon or line "
            f"{' and '.join(schema.OUTLINE_KEY)}, or a property 'part' such as 13-a:1."
        )
    points = np.concatenate([line for _, line in lines])
    low, high = points.min(axis=0), points.max(axis=0)
    in_degrees = np.abs(points[:, 0]).max() <= 180 and np.abs(points[:, 1]).max() <= 90
    stretch = np.array([math.cos(math.radians(points[:, 1].mean())) if in_degrees else 1, -1])
    scale = stretch * MAP_SIZE / (np.abs((high - low) * stretch).max() or 1)
    rows = []
    for part, line in lines:
        drawn = np.round((line - [low[0], high[1]]) * scale).astype(int)
        keep = np.append(True, np.diff(drawn // _MERGE_UNITS, axis=0).any(axis=1))
        keep[-1] = True
        rows.append({"part": part or "", "x": drawn[keep, 0], "y": drawn[keep, 1]})
    return Outlines(pd.DataFrame(rows))
