import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given, settings
from hypothesis import strategies as st
from raster_samples import geotiff, sample_raster

from ecofem.configs.case import Case
from ecofem.core.errors import InputError
from ecofem.data.gis import EqualArea
from ecofem.data.sidecar_files import sidecar_files
from ecofem.meshes.generators.outline import mesh_outline

HEADER = "ncols 4\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 1\nNODATA_value -9\n"
GRID = HEADER + "1.1 2 -9 -9\n3 4 -9 -9\n"


def ramp(west, north, step, count):
    """x + 2 y at the centres of the cells."""
    offsets = step * (np.arange(count) + 0.5)
    return (west + offsets) + 2 * (north - offsets[:, None])


@pytest.mark.parametrize(
    "grid",
    [GRID, GRID.upper().replace(".", ",").replace("\n", "\r\n").encode("utf-16"), GRID.encode("utf-8-sig")],
)
def test_the_rule_for_gaps(save, grid):
    points = np.array([[10.5, 21.5], [11, 21], [10, 20], [11.9, 21], [12.2, 20.5], [13.5, 21.5]])
    values, filled = sample_raster(Path(save("a.asc", grid)), points, None)
    assert values == pytest.approx([1.1, 2.525, 3, 3, 4, 2], rel=1e-12)
    assert filled.tolist() == [False] * 4 + [True] * 2


def test_a_rank_without_points(save):
    values, filled = sample_raster(Path(save("a.asc", GRID)), np.empty((0, 2)), None)
    assert values.shape == filled.shape == (0,)


@pytest.mark.parametrize(
    ("crs", "west", "north", "step"), [("EPSG:32615", 4.9e5, 5.22e6, 500), ("EPSG:4326", 266.5, 47.5, 0.02)]
)
def test_a_raster_is_reprojected(tmp_path, crs, west, north, step):
    path = geotiff(tmp_path / "a.tif", ramp(west, north, step, 60), west, north, step, crs=crs)
    places = np.array([[-93.0, 47.0], [-92.9, 46.95]])
    plane = EqualArea.around(places, "OGC:CRS84", "km")
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*places.T)
    expected = (x % 360 if crs == "EPSG:4326" else x) + 2 * y
    assert sample_raster(path, plane.to_plane(places), plane)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "system",
    [pyproj.CRS(4326).to_wkt("WKT1_ESRI"), "EPSG:4326", "Projection GEOGRAPHIC\nDatum WGS84\nUnits DD\n"],
)
def test_a_grid_takes_its_system_from_the_file_beside_it(save, system):
    path, beside = Path(save("a.asc", GRID)), Path(save("a.prj", system))
    plane = EqualArea("EPSG:3857", "+proj=laea +lat_0=21 +lon_0=11 +datum=WGS84 +units=km", "km")
    assert sample_raster(path, np.zeros((1, 2)), plane)[0] == pytest.approx([2.525])
    assert sidecar_files(path) == [beside]


def test_packed_integers_are_scaled(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.full((2, 2), 40, dtype="int16"), 0, 2, 1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.1], [3]
    assert sample_raster(path, np.ones((1, 2)), None)[0] == pytest.approx([7])


def test_only_the_needed_window_is_read(tmp_path):
    path = geotiff(tmp_path / "a.tif", ramp(0, 512, 1, 512), 0, 512, 1, tiled=True)
    path.write_bytes(path.read_bytes()[:-1000])
    assert sample_raster(path, np.array([[10.0, 500]]), None)[0] == pytest.approx([1010])
    with pytest.raises(InputError, match="cut off"):
        sample_raster(path, np.array([[500.0, 10]]), None)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_a_value_does_not_depend_on_the_other_points(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    cells = np.where(random.random((40, 1100)) < 0.02, random.random((40, 1100)), np.nan)
    path = geotiff(tmp_path_factory.mktemp("raster") / "a.tif", cells, 0, 40, 1)
    points = random.integers([1900, 0], [2200, 80], (60, 2)) / 2
    together = sample_raster(path, points, None)[0]
    assert np.array_equal(together, np.concatenate([sample_raster(path, p, None)[0] for p in np.split(points, 6)]))
    assert np.nanmin(cells) <= together.min() <= together.max() <= np.nanmax(cells)


@pytest.mark.parametrize(
    ("name", "text", "point", "message"),
    [
        ("a.asc", GRID, [15, 21], r"misses the habitat at \(15, 21\); it spans \(10, 20\) to \(14, 22\)"),
        ("a.asc", GRID[:-6], [11, 21], "cut off"),
        ("a.asc", GRID.replace("3 4", "3 x4"), [11, 21], "line 8: .*'x4'"),
        ("a.asc", HEADER + "-9 " * 8, [11, 21], "no data within"),
        ("a.asc", GRID, [11], "x and y"),
        ("a.vrt", "<VRTDataset/>", [11, 21], "not a GeoTIFF"),
        ("a.tif", b"II*\0\x08", [11, 21], "cut off"),
    ],
)
def test_bad_rasters(save, name, text, point, message):
    with pytest.raises(InputError, match=message):
        sample_raster(Path(save(name, text)), np.array([point], dtype=float), None)


def test_the_map_of_the_example_covers_its_outline(budget):
    spec = Case.from_file("reservoir").spec
    mesh = mesh_outline(spec.mesh, budget)
    depth, filled = sample_raster(spec.parameters["depth"].raster, mesh.points, mesh.projection)
    assert not filled.any()
    assert 1.49 < depth.min() < depth.max() < 35


@pytest.mark.parametrize("checked", [True, False], ids=["a small grid", "a large grid"])
def test_scale_and_offset_hold_in_either_format(tmp_path, monkeypatch, checked):
    tiff = geotiff(tmp_path / "a.tif", np.full((2, 2), 1250, "int16"), 0, 2, 1)
    with rasterio.open(tiff, "r+") as file:
        file.scales, file.offsets = [0.01], [2]
    rasterio.shutil.copy(tiff, tmp_path / "a.asc", driver="AAIGrid")
    folder = shutil.copytree(tmp_path, tmp_path / "new!")
    monkeypatch.setattr("ecofem.data.rasters.ascii_grid.MOST_CHECKED_BYTES", 1000 * checked)
    assert [sample_raster(folder / name, np.ones((1, 2)), None)[0][0] for name in ("a.tif", "a.asc")] == [14.5, 14.5]
