"""Rasters as the parameters of cases."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from raster_samples import EAST, NORTH, frames, geotiff, netcdf, opened
from scipy.interpolate import RectBivariateSpline

import ecofem
from ecofem.core.errors import InputError
from ecofem.data.gis import EqualArea
from ecofem.data.rasters.classes import Classes
from support import DATA, ended, grid, make, needs_data, totals

HALVES = np.array([[1, 1, 3, 3]] * 4, "uint8")
BOX = {"type": "Polygon", "coordinates": [[[-40, 30], [-20, 30], [-20, 50], [-40, 50], [-40, 30]]]}


def started(raster, mesh=None, initial="m", changes=None, **keys):
    """The mean of the map over the habitat, and the warnings."""
    parameters = {"m": {"raster": str(raster), **keys}}
    case = make({"u": {"initial": initial}}, mesh or grid([7, 5], 4), changes=changes, parameters=parameters)
    with ecofem.Simulation(case) as simulation:
        return totals(simulation)[0] / simulation.system.space.weights.sum(), " ".join(simulation.warnings)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1, 8]))
def test_class_means_are_the_areas_of_overlap(tmp_path_factory, seed, size):
    random = np.random.default_rng(seed)
    # The classes lie round a corner where four tiles meet.
    cells = np.zeros((530, 530), "int16")
    cells[500:524, 500:524] = random.integers(0, 3, (24, 24))
    path = geotiff(tmp_path_factory.mktemp("cover") / "a.tif", cells, 0, 530, 1)
    corners = random.integers(509, 516, (12, 1, 2)) + size * random.integers(-4, 5, (12, 3, 2)) / 4
    corners = corners[shapely.area(shapely.polygons(corners)) > size**2 / 100]
    row, column = np.mgrid[500:524, 500:524].reshape(2, -1)
    triangles = shapely.polygons(corners)[:, None]
    shares = shapely.area(
        shapely.intersection(triangles, shapely.box(column, row, column + 1, row + 1))
    ) / shapely.area(triangles)
    found = Classes(opened(path), {1: 5, 2: -1}, 0.5, None).means(corners * [1, -1] + [0, 530])
    assert found.values == pytest.approx(shares @ np.array([0.5, 5, -1])[cells[row, column]], abs=1e-7)


def test_a_large_cell_is_weighted_by_its_area_on_earth(tmp_path):
    """It lies across the seam of a global grid, with the class 1 to the north of 50 degrees."""
    cells = np.repeat((np.arange(180) < 40).astype("uint8")[:, None], 360, axis=1)
    path = geotiff(tmp_path / "a.tif", cells, 0, 90, 1, crs="EPSG:4326")
    places = np.array([[-20.0, 35], [25, 40], [3, 70]])
    plane = EqualArea.around(places, "OGC:CRS84", "km")
    north = shapely.transform(shapely.segmentize(shapely.box(-60, 50, 60, 80), 0.1), plane.to_plane)
    triangle = shapely.Polygon(corners := plane.to_plane(places))
    found = Classes(opened(path, plane), {0: 0, 1: 1}, None, None).means(corners[None])
    assert found.values == pytest.approx([triangle.intersection(north).area / triangle.area], abs=1e-3)


@pytest.mark.parametrize(("mesh", "error"), [(grid([7, 5], 4), 1e-12), (grid([3, 3, 2], 4), 5e-3)])
def test_the_total_of_a_class_is_its_area(tmp_path, mesh, error):
    mean, warnings = started(geotiff(tmp_path / "a.tif", HALVES, 0, 4, 1), mesh, classes={3: 1}, default=0.2)
    assert mean == pytest.approx(0.6, abs=error)
    assert "raster" not in warnings


def test_classes_with_gaps_and_edges(tmp_path):
    path = geotiff(tmp_path / "a.tif", HALVES, 0, 4, 1, nodata=1)
    for keys, mean, told in [
        ({"classes": {3: 2}}, 2, "has no data at 40 of 70 cells, such as ("),
        ({"classes": {3: 2}, "default": 0}, 1, "take `default`"),
        ({"classes": {3: 2, 1: 4}}, 3, ""),
        ({"classes": {3: 2, 1: 4}, "outside": 7, "mesh": grid([7, 5], [8, 4])}, 5, ""),
    ]:
        found, warnings = started(path, **keys)
        assert found == pytest.approx(mean)
        assert told in warnings if told else "raster" not in warnings
    with pytest.raises(InputError, match=r"parameters\.m: .*misses the habitat.*`outside`"):
        started(path, grid([7, 5], [8, 4]), classes={3: 2}, default=0)


def test_only_a_class_inside_the_habitat_must_be_listed(tmp_path):
    path = geotiff(tmp_path / "a.tif", HALVES, 0, 4, 1)
    assert started(path, grid([3, 3], [2, 4]), classes={1: 5})[0] == pytest.approx(5)
    with pytest.raises(InputError, match=r"near \(.*does not list: 3\. .*`default`"):
        started(path, classes={1: 5})


def test_blended_classes_are_exact_inside_a_patch_and_warned_of(tmp_path):
    path = geotiff(tmp_path / "a.tif", HALVES, 0, 4, 1)
    mean, warnings = started(path, grid([41, 41], 4, lower=[2.5, 0]), "m == 3")
    assert mean == pytest.approx(1)
    assert "`classes`" in warnings


def test_warnings_name_the_place_and_the_key(tmp_path):
    cells = np.full((4, 4), 5.0)
    cells[1, 2] = -9999
    mean, warnings = started(geotiff(tmp_path / "a.tif", cells, 0.05, 4, 1), grid([2, 2], [4, 4], lower=[0, 1]))
    assert mean == pytest.approx(5)
    assert "holds -9999" in warnings
    assert "ends short of 3 of 9 nodes, such as (0, 1)" in warnings
    _, warnings = started(
        geotiff(tmp_path / "a.tif", cells, 0, 4, 1), grid([2, 2], [4, 4], lower=[0, 1]), missing=-9999
    )
    assert "no data at 1 of 9 nodes, such as (2, 2.5); they take the nearest data. Set `default`" in warnings
    assert "9999" not in warnings


def test_a_map_in_time_drives_a_run(tmp_path):
    """The source is 1 + x times a triangle wave between 0 and 2, whose mean is 1."""
    path = frames(tmp_path / "a.nc", [0, 24, 48], [0, 2, 0], units="hours since 2024-02-28")
    parameters = {"m": {"raster": str(path), "period": "2 days"}}
    case = make(
        {"u": {"source": "m", "initial": 0}},
        grid([2, 2]),
        time={"start": "2024-02-29", "end": 6},
        parameters=parameters,
    )
    assert totals(ended(case)) == pytest.approx([6 * 1.5], rel=1e-4)


def test_a_gap_in_a_late_frame_is_found_before_the_run(tmp_path):
    path = frames(tmp_path / "a.nc", range(5), [1, 1, 1, np.nan, 1], units="days since 2024-02-28")
    changes = {"time.start": "2024-02-28", "time.end": 4}
    with pytest.raises(InputError, match=r"no data within .*\(2024-03-02\).*`default`"):
        started(path, grid([2, 2]), changes=changes)
    assert started(path, grid([2, 2]), changes=changes | {"time.end": 2})[0] == pytest.approx(1.5)


def test_a_raster_without_a_coordinate_system_is_warned_of(tmp_path, save):
    mesh = {"type": "outline", "path": save("box.geojson", json.dumps(BOX)), "size": 400}
    path = geotiff(tmp_path / "a.asc", np.ones((4, 4)), 315, 55, 8, "AAIGrid")
    assert "names no coordinate system" in started(path, mesh)[1]
    assert "raster" not in started(path, mesh, crs="EPSG:4326")[1]
    path = netcdf(tmp_path / "a.nc", np.ones((2, 2)), {"j": ([20, 60], NORTH), "i": ([310, 350], EAST)})
    assert "raster" not in started(path, mesh)[1]


@needs_data
@pytest.mark.parametrize(
    ("name", "keys", "start", "frame", "published"),
    [
        ("coads_climatology.cdf", {"variable": "SST", "repeat": True}, "2023-01-16T06:00", 0, 16.1110),
        ("coads_climatology.cdf", {"variable": "SST", "repeat": True}, "2023-07-16T21:00", 6, 20.8656),
        ("etopo60.cdf", {"variable": "ROSE"}, 0, 0, -3590.80),
    ],
)
def test_means_over_the_atlantic(save, name, keys, start, frame, published):
    """The published mean is that of whole cells. A run has that of their interpolation, which SciPy gives too."""
    raster = opened(path := DATA / "maps" / name, **keys)
    (west, south), (east, north) = raster.grid.to_pixels(np.array([[-40.0, 30], [-20, 50]])).round().astype(int)
    cells = raster.read(np.arange(west - 1, east + 1), np.arange(south - 1, north + 1), frame)
    across = 20 / (north - south) * (np.arange(len(cells)) - 0.5)
    whole = np.average(cells[1:-1, 1:-1].mean(axis=1), weights=np.cos(np.radians(30 + across[1:-1])))
    assert whole == pytest.approx(published, rel=4e-6)
    fine = np.arange(0.025, 20, 0.05)
    lat = np.radians(30 + fine)
    areas = np.cos(lat) / (1 - 0.00669438 * np.sin(lat) ** 2) ** 2  # on WGS84
    blended = np.average(RectBivariateSpline(across, across, cells, kx=1, ky=1)(fine, fine).mean(axis=1), weights=areas)
    mesh = {"type": "outline", "path": save("box.geojson", json.dumps(BOX)), "size": 40}
    mean = started(path, mesh, changes={"time.start": start}, **keys)[0]
    assert mean == pytest.approx(blended, rel=2e-4)


@needs_data
def test_the_forest_of_zion():
    mesh = {"type": "outline", "path": str(DATA / "maps/zion.gpkg"), "size": 0.4}
    assert started(DATA / "maps/nlcd2011.tif", mesh, classes={42: 1}, default=0)[0] == pytest.approx(0.44410, abs=3e-4)
