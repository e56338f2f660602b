import json

import numpy as np
import pytest

import ecofem


def test_xarray_and_pandas_give_degrees_and_dates(tmp_path):
    ring = [[10, 60], [11, 60], [11, 61], [10, 61], [10, 60]]
    (path := tmp_path / "lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    case = {
        "mesh": {"type": "outline", "path": str(path), "size": 30},
        "species": {"u": {"initial": "lat"}},
        "time": {"start": "2024-02-26", "end": 1, "unit": "weeks"},
        "output": {"pictures": False, "every": 1},
    }
    result = ecofem.run(case, tmp_path / "out")
    data, nodes = result.to_xarray(), result.to_pandas("2024-03-04")
    np.testing.assert_array_equal(data.date, np.array(["2024-02-26", "2024-03-04"], "datetime64[s]"))
    np.testing.assert_allclose([data.lat, nodes.lat], [nodes.u] * 2)
    assert [data.lon.min().item(), nodes.lon.max()] == pytest.approx([10, 11], abs=0.01)
