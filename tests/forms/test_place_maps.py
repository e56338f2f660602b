"""Maps from polygons, points and stored frames."""

import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from on_ranks import assert_ranks_agree
from places import geojson, ring, sea

import ecofem
from ecofem.forms.maps.overlay import Overlay
from ecofem.meshes.locating import locate
from support import DATA, POINT, SPACES, grid, make, needs_data, save

GEOD = pyproj.Geod(ellps="WGS84")
TRIANGLE = [[0.13, 0.21], [0.87, 0.33], [0.41, 0.92], [0.13, 0.21]]


def case_of(parameter, mesh, **more):
    return make({"u": {"initial": "m"}}, mesh, 1, "imex", 1, parameters={"m": parameter}, **more)


class Mapped:
    """A parameter at the nodes."""

    def __init__(self, parameter, mesh, **more):
        with ecofem.Simulation(case_of(parameter, mesh, **more)) as simulation:
            space = simulation.system.space
            self.values, self.points, self.weights = simulation.values("u").copy(), space.nodes.points, space.weights
            self.notes, self.projection = " ".join(simulation.system.data.notes), space.habitat.projection
        self.total = self.values @ self.weights


def refusal(parameter, mesh):
    with pytest.raises(ecofem.InputError, match=r"parameters\.m") as caught:
        Mapped(parameter, mesh)
    return str(caught.value)


def area_on_earth(corners):
    return abs(GEOD.geometry_area_perimeter(shapely.Polygon(corners).segmentize(0.001))[0]) / 1e6


def table(path, text):
    path.write_text(text, encoding="utf-8")
    return str(path)


@pytest.mark.parametrize("space", ["lumped-1", *(pytest.param(one, marks=pytest.mark.long) for one in [*SPACES][1:])])
@pytest.mark.parametrize("mesh", [grid([7, 5]), grid([4, 3, 2], [1, 1, 3])], ids=["plane", "solid"])
def test_the_total_of_a_polygon_is_its_area(tmp_path, mesh, space):
    rings = [TRIANGLE, ring(0.4, 0.4, 0.5, 0.5)]
    share = Mapped({"polygons": geojson(tmp_path / "a.json", rings)}, mesh, space=SPACES[space])
    depth = 3 if mesh["type"] == "box" else 1
    assert share.total == pytest.approx(depth * shapely.Polygon(rings[0], rings[1:]).area, rel=1e-12)
    assert share.values.min() == 0
    assert share.values.max() <= 1 + 1e-14


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_overlaps_count_once_and_the_later_polygon_wins(seed):
    random = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(random.random((4, 2))), random.uniform(0.05, 0.5, 4), quad_segs=50)
    corners, values = random.random((10, 3, 2)), random.normal(size=4)
    visible = [disc - shapely.union_all(discs[i + 1 :]) if i < 3 else disc for i, disc in enumerate(discs)]
    areas = shapely.area(shapely.intersection(shapely.polygons(corners)[:, None], visible))
    expected = [areas.sum(axis=1), areas @ values]
    np.testing.assert_allclose(Overlay.of(discs, values).integrals(corners), expected, atol=1e-13)


def test_a_slanted_tetrahedron_is_cut_exactly():
    corners = np.array([[[0, 0, 0], [1, 0, 5], [0, 1, -2], [0, 0, 1]]], dtype=float)
    overlay = Overlay.of(np.array([shapely.box(0.25, -1, 2, 2)]), np.ones(1))
    np.testing.assert_allclose(overlay.integrals(np.vstack([corners, corners[:, [1, 0, 2, 3]]])), 0.75**3 / 6)


def test_attributes_and_classes(tmp_path):
    wood = [ring(0, 0, 0.6, 1)], {"K": 3, "cover": "Old wood", "name": "north"}
    marsh = [ring(0.5, 0, 0.8, 1)], {"K": "7", "cover": "marsh"}
    far = [ring(5, 5, 6, 6)], {"K": None, "cover": "sea"}
    file, mesh = {"polygons": geojson(tmp_path / "a.json", wood, marsh, far)}, grid([7, 3])
    assert Mapped(file, mesh).total == pytest.approx(0.8)
    assert Mapped(file | {"feature": "north"}, mesh).total == pytest.approx(0.6)
    assert Mapped(file | {"attribute": "k", "default": -1}, mesh).total == pytest.approx(1.5 + 2.1 - 0.2)
    assert Mapped(file | {"attribute": "K"}, grid([2, 2], [0.9, 1])).values.max() == pytest.approx(7, rel=0.1)
    classed = Mapped(file | {"attribute": "cover", "classes": {"old wood": 2, "mash": 9}, "default": 1}, mesh)
    assert classed.total == pytest.approx(1.5)
    assert "'mash'" in classed.notes
    assert "(0.9" in (words := refusal(file | {"attribute": "K"}, mesh))
    assert "`default`" in words
    assert "`classes`" in refusal(file | {"attribute": "cover"}, mesh)
    assert "'marsh'" in refusal(file | {"attribute": "cover", "classes": {"old wood": 2}}, mesh)
    assert "Did you mean 'cover'" in refusal(file | {"attribute": "covr"}, mesh)
    assert "miss the habitat" in refusal(file | {"feature": 3}, mesh)
    assert "two or three dimensions" in refusal(file, grid(4))


def test_polygons_on_earth(tmp_path):
    """Across the antimeridian, however it is written, and whatever else of the Earth the file holds."""
    mesh, area = sea(tmp_path / "sea.json", ring(178, 60, 182, 62), size=25), area_on_earth(ring(179, 60.5, 181, 61.5))
    opposite = [ring(-20, -80, 20, -40)]
    for features in (
        [[ring(179, 60.5, 181, 61.5)], opposite],
        [[ring(179, 60.5, -179, 61.5)]],
        [[ring(179, 60.5, 180, 61.5)], [ring(-180, 60.5, -179, 61.5)]],
    ):
        assert Mapped({"polygons": geojson(tmp_path / "a.json", *features)}, mesh).total == pytest.approx(
            area, rel=1e-6
        )
    world = Mapped({"polygons": geojson(tmp_path / "a.json", [ring(-180, -90, 180, 90)])}, mesh)
    np.testing.assert_allclose(world.values, 1, rtol=1e-14)
    assert "longitude" in refusal({"polygons": geojson(tmp_path / "a.json", opposite)}, mesh)
    utm = {"polygons": geojson(tmp_path / "a.json", [ring(600e3, 6750e3, 610e3, 6760e3)])}
    assert "`crs`" in refusal(utm, mesh)
    assert Mapped(utm | {"crs": "EPSG:32660"}, mesh).total == pytest.approx(100, rel=1e-3)


@needs_data
def test_the_area_of_zion_park(tmp_path):
    mesh = sea(tmp_path / "a.json", ring(-113.3, 37.1, -112.8, 37.55), size=3)
    share = Mapped({"polygons": str(DATA / "maps" / "zion.gpkg")}, mesh)
    # The published area is that in UTM, which is not quite true to scale.
    assert share.total == pytest.approx(601.802, rel=1e-5)


@pytest.mark.parametrize("radius", [None, 0.3, 50])
@pytest.mark.parametrize("cells", [[9], [7, 5], [4, 3, 2]])
def test_the_total_of_points_is_the_sum_of_their_amounts(tmp_path, cells, radius):
    path = table(tmp_path / "a.csv", "x,y,z,n\n0,0,0,5\n0.5,0.5,0.5,0.25\n0.99,0.3,1,1e3\n0.5,0.5,0.5,0\n")
    density = Mapped({"points": path, "amount": "n", "radius": radius}, grid(cells))
    assert density.total == pytest.approx(1005.25, rel=1e-13)
    assert density.values.min() >= 0


def test_a_bump_has_its_radius_and_passes_periodic_ends(tmp_path):
    given = {"points": table(tmp_path / "a.csv", "a,b\n0.02,0.5\n"), "place": ["a", "b"], "radius": 0.2}
    density = Mapped(given, grid([60, 60], periodic=["x"]))
    squares = np.square((density.points - [0.02, 0.5] + 0.5) % 1 - 0.5).sum(axis=1) / 0.2**2
    peak = 3 / np.pi / 0.2**2
    np.testing.assert_allclose(density.values, peak * np.maximum(1 - squares, 0) ** 2, atol=0.02 * peak)
    closed = Mapped(given, grid([60, 60]))
    assert not closed.values[closed.points[:, 0] > 0.25].any()


def test_points_on_earth_and_their_faults(tmp_path):
    mesh, path = sea(tmp_path / "sea.json", ring(10, 60, 12, 61), ring(10.8, 60.3, 11.2, 60.6)), tmp_path / "a.csv"
    given = {"points": table(path, "Latitude;Longitude;n\n60,7;10,4;12\n"), "amount": "n"}
    density = Mapped(given, mesh)
    centre = density.projection.lon_lat((density.values * density.weights) @ density.points / 12)[0]
    assert GEOD.inv(*centre, 10.4, 60.7)[2] < 2000
    table(path, "lon,lat,n\n10,60.5,1\n11,60.45,2\n")
    assert "a.csv, line 3: the point (11, 60.45) is outside" in refusal(given, mesh)
    assert (kept := Mapped(given | {"outside": "skip"}, mesh)).total == pytest.approx(1)
    assert "line 3" in kept.notes
    assert "longitude, then latitude" in refusal(given | {"place": ["lat", "lon"]}, mesh)
    assert "2 different column(s)" in refusal(given | {"place": "lon"}, mesh)
    table(path, "lon,lat,n\n10.1,60.5,1\n10.2,60.5,\n")
    assert "line 3: the column 'n' has no value" in refusal(given, mesh)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_a_point_outside_takes_the_nearest_cell(seed):
    random = np.random.default_rng(seed)
    corners, points = random.random((5, 3, 2)), random.uniform(-0.5, 1.5, (50, 2))
    found, distances = locate(corners, points, 0.4), shapely.MultiPolygon(shapely.polygons(corners)).distance
    expected = distances(shapely.points(points))
    np.testing.assert_allclose(found.gaps, np.where(expected <= 0.4, expected, np.inf), atol=1e-9)
    nearest = np.column_stack([found.interpolate(corners[found.cells, :, axis]) for axis in (0, 1)])
    np.testing.assert_allclose(np.hypot(*(nearest - points).T), np.where(expected <= 0.4, expected, np.nan), atol=1e-8)


def earlier(folder, mesh, initial, changes=None, end=3):
    """The file of a run in which `u` grows by 1 in each unit of time."""
    case = make({"u": {"reaction": 1, "initial": initial}}, mesh, 1, "imex", 1)
    ecofem.run(case.replace({"output.every": 1, "time.end": end} | (changes or {})), folder)
    return {"field": str(folder / "fields.vtkhdf"), "name": "u"}


def test_a_frame_is_exact_on_its_mesh_and_linear_on_another(tmp_path):
    mesh = grid([7, 5])
    field = earlier(tmp_path / "old", mesh, "x + 2*y", {"time.start": "2020-02-28"})
    stored = ecofem.load(tmp_path / "old")
    for time, t in ((2, 2), ("2020-02-29", 1), ("last", 3), (0, 0)):
        np.testing.assert_array_equal(Mapped(field | {"time": time}, mesh).values, stored.field("u", t))
    other = Mapped(field | {"time": 1}, grid([3, 11], [1.05, 0.9]))
    np.testing.assert_allclose(other.values, np.minimum(other.points, 1) @ [1, 2] + 1, rtol=1e-13)
    assert "the nearest is t = 1 (2020-02-29)" in refusal(field | {"time": 1.2}, mesh)
    assert "as at (2, 0)" in refusal(field | {"time": 1}, grid([2, 2], [2, 1]))
    assert Mapped(field | {"time": 1, "default": -1}, grid([2, 2], [2, 1])).values.tolist().count(-1) == 3
    assert "2 dimension(s)" in refusal(field | {"time": 1}, grid(4))
    with pytest.raises(ecofem.InputError, match="`time: last`"):
        ecofem.Simulation(make({"u": {"reaction": "m", "initial": 0}}, grid([3, 3]), parameters={"m": field}))


def test_a_frame_at_a_point(tmp_path):
    field = earlier(tmp_path / "old", POINT, 0.5, {"time.start": 1990}, end=1993) | {"time": 1992}
    assert Mapped(field, POINT).values.tolist() == [2.5]
    assert "had none" in refusal(field | {"time": "1992-01-01"}, POINT)


def test_a_frame_passes_between_planes_on_earth(tmp_path):
    field = earlier(tmp_path / "old", sea(tmp_path / "a.json", ring(10, 60, 12, 61)), "x + 2*y") | {"time": 0}
    part = Mapped(field, sea(tmp_path / "b.json", ring(11, 60.5, 12, 61), size=5000, units="m"))
    to_old = pyproj.Transformer.from_crs(part.projection.crs, ecofem.load(tmp_path / "old").crs)
    np.testing.assert_allclose(part.values, np.dot([1, 2], to_old.transform(*part.points.T)), atol=0.05)
    assert "may need converting" in part.notes
    assert "longitude" in refusal(field, sea(tmp_path / "c.json", ring(11, 60.5, 12.5, 61)))
    assert "place on Earth" in refusal(field, grid([2, 2]))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ({"time.start": 10, "time.end": 13}, {"time.start": 11, "time.end": 13}, 1 + 2),
        ({"time.start": "2020-02-28"}, {"time.start": "2020-02-29", "time.unit": "hours", "time.end": 48}, 24 * 3),
    ],
)
def test_all_frames_follow_the_calendar_of_the_run(tmp_path, old, new, expected):
    field = earlier(tmp_path / "old", POINT, 0, old)
    case = make({"u": {"reaction": "m", "initial": 0}}, parameters={"m": field}, changes=new)
    assert ecofem.run(case, tmp_path / "new").field("u") == pytest.approx(expected)
    with pytest.raises(ecofem.InputError, match="after the run does"):
        ecofem.run(case.replace({"time.start": 9 if expected == 3 else "2020-02-27"}), tmp_path / "early")


def run_all(folder, name):
    for path in sorted(folder.glob("*.yaml")):
        if path.stem == "outside":
            with pytest.raises(ecofem.InputError, match="reaches beyond"):
                ecofem.run(path, folder / name / path.stem)
        else:
            ecofem.run(path, folder / name / path.stem)


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_all_three_are_the_same_on_any_ranks(tmp_path):
    field = earlier(tmp_path / "old", grid([7, 5]), "sin(5*x*y)") | {"time": "last"}
    polygons = {"polygons": geojson(tmp_path / "a.json", [TRIANGLE])}
    points = {"points": table(tmp_path / "a.csv", "x,y,z\n0,0,0\n0.5,0.5,0.5\n0.99,0.3,1\n")}
    lake = sea(tmp_path / "sea.json", ring(0, 0, 1, 1), size=15)
    cases = {
        "same": (field, grid([7, 5])),
        "other": (field, grid([9, 8], 1.05)),
        "polygons": (polygons, lake),
        "prism": (polygons, grid([4, 3, 3])),
        "points": (points | {"place": ["x", "y"], "radius": 30}, lake),
        "periodic": (points, grid([6, 6], periodic=["x", "y"])),
        "few": (points, grid(3)),
    }
    save(case_of(field, grid([9, 8], [2, 1])), tmp_path / "outside.yaml")
    assert_ranks_agree(tmp_path, [(name, case_of(*one)) for name, one in cases.items()], 1e-11, __file__, run_all)


if __name__ == "__main__":
    run_all(Path(sys.argv[1]), sys.argv[2])
