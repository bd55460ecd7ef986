import json

import pytest

from dikeopt_core import InputError, load_study
from dikeopt_core.study.outlines import read_outlines


def test_outlines_in_degrees_keep_their_shape_and_bad_ones_are_refused(tmp_path):
    square = [[[4, 60], [6, 60], [6, 61], [4, 61], [4, 60]]]
    feature = {
        "properties": {"DIJKRINGNU": 1.0, "DIJKRINGDE": 1},
        "geometry": {"coordinates": [square]},
    }
    (path := tmp_path / "map.geojson").write_text(json.dumps({"features": [feature]}))
    (line,) = read_outlines(path, load_study()).lines.itertuples()
    assert line.part == "1:1" and max(line.x) == pytest.approx(max(line.y), rel=0.03)
    for content, words in (('{"features": []}', "names a part"), ("{", "not a readable")):
        path.write_text(content)
        with pytest.raises(InputError, match=words):
            read_outlines(path, load_study())


def test_the_real_shapefile_covers_the_real_parts(reference):
    study = load_study(reference / "deltares-2011.sqlite")
    drawn = set(read_outlines(reference / "map" / "dijkringdelen.shp", study).lines["part"])
    assert {part.id for part in study.parts() if hasattr(part, "ring")} <= drawn
