"""Places, calendars, jumps and small densities under a real mpirun."""

import json

import pytest
from on_ranks import assert_ranks_agree

from rough_meshes import shaken, tables
from support import grid, make


def cases(folder):
    rings = [[[175, 60], [-175, 60], [-175, 64], [175, 64]], [[176, 61], [177, 61], [177, 62], [176, 62]]]
    (folder / "sea.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": rings}))
    u = {
        "diffusion": "100 + distance(island)",
        "velocity": {"east": "10*sign(day_of_year - 100)", "north": "lat - 62"},
        "source": "(mod(t, 2) < 0.1)*exp(-(distance(179 + t/2, 62)/80)^2)",
        "initial": "lon/180 + distance(shore)/100",
    }
    sea = {"type": "outline", "path": str(folder / "sea.geojson"), "size": 50}
    yield "sea", make({"u": u}, sea, time={"start": "2024-12-30", "end": 4, "absolute_tolerance": 1e-7})
    front = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "distance(left) < 2", "extinct_below": 1e-3}
    stairs = {"reaction": "floor(v)/4", "initial": "1 + atan2(y, x)"}
    yield "front", make({"u": front, "v": stairs}, grid([20, 3], [20, 3]), 3)
    cube = tables(folder, "cube", *shaken([4] * 3))
    yield "cube", make({"u": {"initial": "distance(all) + distance(1, 0, 0.5)"}}, cube, 1, "imex", 1)


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_all_ranks_give_the_same_results(tmp_path):
    assert_ranks_agree(tmp_path, cases(tmp_path), 1e-8)
