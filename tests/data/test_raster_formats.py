"""Rasters in each format, and as people save them, give the plane or the constant that they were made from."""

import gc
import socket
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from raster_samples import EAST, NORTH, geotiff, netcdf, opened, sample_raster

from ecofem.core.errors import InputError
from ecofem.data.gis import EqualArea
from ecofem.data.sidecar_files import sidecar_files

SQUARE = {"y": ([0, 1, 2], {}), "x": ([0, 1, 2], {})}
HEADER = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
# 10 + x + 2 y over (0, 4) by (0, 4), doubled so that it is whole
RAMP = (2 * (10 + (np.arange(4) + 0.5) + 2 * (3.5 - np.arange(4)[:, None]))).astype("uint8")


def on_earth(path, places, **keys):
    plane = EqualArea.around(np.array(places, float), "OGC:CRS84", "km")
    return sample_raster(path, plane.to_plane(np.array(places, float)), plane, **keys)[0]


@settings(max_examples=12)
@given(st.booleans(), st.booleans(), st.booleans(), st.sampled_from([-180, 0, 360]), st.integers(0, 99))
def test_axes_in_any_order_and_spacing(tmp_path_factory, swapped, falls_x, falls_y, turn, seed):
    random = np.random.default_rng(seed)
    lon, lat = (np.cumsum(random.uniform(1, 3, n))[:: -1 if falls else 1] for n, falls in ((9, falls_x), (7, falls_y)))
    cells, axes = 3 * lon - lat[:, None], {"b": (lat, NORTH), "a": (lon + 175 + turn, EAST)}
    path = tmp_path_factory.mktemp("nc") / "sea.data"
    netcdf(path, cells.T if swapped else cells, dict(reversed(axes.items())) if swapped else axes)
    places = random.uniform([lon.min(), lat.min()], [lon.max(), lat.max()], (9, 2))
    assert on_earth(path, places + np.array([175 + turn, 0])) == pytest.approx(places @ [3, -1], abs=1e-6)


@pytest.mark.parametrize("kind", ["nc", "nc with a repeated column", "nc from 180", "tif", "asc"])
def test_a_global_grid_has_no_seam(tmp_path, kind):
    lon = np.arange(5, 370 if "repeated" in kind else 360, 10.0)
    lon = np.roll(lon, 18) if "180" in kind else lon
    cells = np.tile(lon % 360, (2, 1))
    if kind.startswith("nc"):
        path = netcdf(tmp_path / "a.nc4", cells, {"lat": ([-5, 5], {}), "lon": (lon, {})})
    else:
        keys = {"crs": "EPSG:4326"} if kind == "tif" else {"driver": "AAIGrid"}
        path = geotiff(tmp_path / f"a.{kind}", cells, 0, 10, 10, **keys)
    assert on_earth(path, [[-2, 1], [3, 0], [-20, 0]]) == pytest.approx([0.7 * 355 + 0.3 * 5, 0.2 * 355 + 0.8 * 5, 340])
    assert on_earth(path, [[179, 1], [-179, 0]]) == pytest.approx([179, 181])


@pytest.mark.parametrize(
    ("dtype", "stored", "gap", "attributes", "keys"),
    [
        ("i2", 400, -1, {"scale_factor": np.float32(0.01), "add_offset": 3, "_FillValue": -1}, {}),
        ("i2", 70, 999, {"scale_factor": 0.1, "valid_range": np.int16([0, 500])}, {}),
        ("i2", 70, 400, {"scale_factor": 0.1, "valid_range": np.float32([0, 30])}, {}),
        ("i2", 70, -50, {"scale_factor": 0.1}, {"missing": -5}),
        ("i1", -116, -1, {"scale_factor": 0.05, "_Unsigned": "true", "_FillValue": -1}, {}),
        ("f4", 7, -99.9, {"missing_value": -99.9}, {}),
        ("f4", 7, -5, {"valid_min": 0}, {}),
        ("f4", 7, 9.969209968386869e36, {}, {}),
        ("f4", 7, 1e20, {}, {}),
        ("f8", 7, np.nan, {}, {}),
    ],
)
def test_packing_and_gaps(tmp_path, dtype, stored, gap, attributes, keys):
    cells = np.full((3, 3), stored, dtype)
    cells[1, 1] = gap
    path = netcdf(tmp_path / "a.cdf", cells, SQUARE, "NETCDF3_CLASSIC", **attributes)
    values, filled = sample_raster(path, [[1, 1], [0.3, 0.2]], **keys)
    assert values == pytest.approx([7, 7], rel=1e-12)
    assert filled.tolist() == [True, False]
    assert sample_raster(path, [[1, 1]], default=2, **keys)[0] == [2]


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_a_grid_mapping(tmp_path, unit, metres):
    x, y = np.array([4.9e5, 5.2e5]), np.array([5.22e6, 5.19e6])
    axes = {"y": (y / metres, {"units": unit}), "x": (x / metres, {"units": unit})}
    mapping = {name: value for name, value in pyproj.CRS(32615).to_cf().items() if name != "crs_wkt"}
    east, north = pyproj.Transformer.from_crs(4326, 32615, always_xy=True).transform(-92.9, 46.95)
    stated = netcdf(tmp_path / "a.nc", x - y[:, None], axes, mapping=mapping)
    silent = netcdf(tmp_path / "b.nc", x - y[:, None], axes)
    assert on_earth(stated, [[-92.9, 46.95]]) == pytest.approx([east - north], abs=0.01)
    assert on_earth(silent, [[-92.9, 46.95]], crs="EPSG:32615") == pytest.approx([east - north], abs=0.01)
    with pytest.raises(InputError, match=r"misses the habitat at \(-92.9, 46.95\).*set `crs`"):
        on_earth(silent, [[-92.9, 46.95]])


def test_the_numbers_tell_whether_axes_are_in_degrees(tmp_path):
    mapping, cells = pyproj.CRS(32615).to_cf(), np.ones((2, 2))
    for lon, lat in (([4.9e5, 5.2e5], [5.19e6, 5.22e6]), ([-93, -92], [46, 47])):
        path = netcdf(
            tmp_path / f"{lon[0]}.nc", cells, {"latitude": (lat, {}), "longitude": (lon, {})}, mapping=mapping
        )
        assert on_earth(path, [[-92.9, 46.95]]) == [1]


def test_a_raster_may_lie_in_the_plane_of_a_mesh_on_earth(tmp_path):
    path = geotiff(tmp_path / "a.tif", RAMP, -2, 2, 1)
    assert on_earth(path, [[-92.9, 46.95]], crs="none") == pytest.approx([32])


def test_levels_and_frames_are_chosen(tmp_path):
    axes = {"time": ([0, 1], {}), "depth": ([0, 0.494, 50], {}), **SQUARE}
    path = netcdf(tmp_path / "a.nc", np.arange(6.0).reshape(2, 3, 1, 1) + np.zeros((3, 3)), axes)
    assert sample_raster(path, [[1, 1]], level=0.494, band=2, variable="V")[0] == [4]
    for keys, message in [
        ({}, "for each depth: 0, 0.494, 50. Choose one with `level`"),
        ({"level": 2}, "`level` is 2, but depth has"),
        ({"level": 0, "band": 3}, "2 frame"),
        ({"variable": "sst"}, "unknown `variable` of a.nc 'sst'.*v"),
    ]:
        with pytest.raises(InputError, match=message):
            opened(path, **keys)


def test_a_curvilinear_grid_is_refused(tmp_path):
    import xarray

    i, j = np.indices((3, 4))
    for name, bend in (("straight.nc", 0), ("bent.nc", 0.1)):
        places = {"lon": (("j", "i"), j + bend * i), "lat": (("j", "i"), i + bend * j)}
        xarray.Dataset({"v": (("j", "i"), i + 2.0 * j)}, places).to_netcdf(tmp_path / name)
    assert on_earth(tmp_path / "straight.nc", [[1.5, 1]]) == pytest.approx([4])
    with pytest.raises(InputError, match=r"curvilinear.*Regrid"):
        opened(tmp_path / "bent.nc")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4", "ENVI"])
def test_a_file_that_is_cut_off_is_refused(tmp_path, form):
    path = tmp_path / "a.dat"
    geotiff(path, RAMP, 0, 4, 1, form) if form == "ENVI" else netcdf(path, np.ones((3, 3)), SQUARE, form, units="m")
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut off"):
        sample_raster(path, [[1, 1]])


@pytest.mark.parametrize(
    ("driver", "name"),
    [
        *(("HFA", "a.img"), ("ENVI", "a.dat"), ("ENVI", "a"), ("EHdr", "a.bil"), ("PNG", "a.png"), ("GPKG", "a.gpkg")),
        *(("RST", "a.rst"), ("SAGA", "a.sdat"), ("GTiff", "Größe (1)!.tif")),
    ],
)
def test_other_formats_with_the_files_beside_them(tmp_path, driver, name):
    (made := tmp_path / "made").mkdir()
    cells = RAMP.astype("uint8" if driver == "PNG" else "float32")
    path = geotiff(made / name, cells, 0, 4, 1, driver, **({"WORLDFILE": "YES"} if driver == "PNG" else {}))
    (made / "a.png.aux.xml").unlink(missing_ok=True)
    assert sorted([path, *sidecar_files(path)]) == sorted(made.iterdir())
    assert sample_raster(path, [[1, 2.25]])[0] == pytest.approx([31])


def test_a_zipped_raster_leaves_nothing_behind(tmp_path, monkeypatch):
    path = geotiff(tmp_path / "a.bil", RAMP, 0, 4, 1, "EHdr")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("readme.txt", "a map")
        for file in (path, *sidecar_files(path)):
            archive.write(file, f"maps/{file.name}")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert sample_raster(tmp_path / "download.zip", [[1, 2.25]])[0] == pytest.approx([31])
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_rotated_raster(tmp_path):
    turn = rasterio.Affine(0.8, -0.6, 5, 0.6, 0.8, 1)
    x, y = turn @ np.meshgrid(np.arange(4) + 0.5, np.arange(4) + 0.5)
    path = geotiff(tmp_path / "a.tif", x + 2 * y, 0, 0, 1, transform=turn)
    assert sample_raster(path, [[5.5, 3.5]])[0] == pytest.approx([12.5])


def test_bands_by_number_and_name(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.array([RAMP, 2 * RAMP], "int16"), 0, 4, 1)
    with rasterio.open(path, "r+") as file:
        file.descriptions, file.scales = ("rain", "Heat"), (1, 10)
    assert [sample_raster(path, [[1, 2.25]], band=band)[0][0] for band in (None, 2, "heat")] == [31, 620, 620]
    with pytest.raises(InputError, match="has 2 band"):
        opened(path, band=3)


def test_a_file_that_refers_to_a_service_is_not_followed(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        virtual = (
            '<VRTDataset rasterXSize="4" rasterYSize="4"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
            f"<SourceFilename>/vsicurl/{address}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
        service = f'<GDAL_WMS><Service name="TiledWMS"><ServerUrl>{address}</ServerUrl></Service></GDAL_WMS>'
        for text in (virtual, service):
            (tmp_path / "a.img").write_text(text)
            with pytest.raises(InputError, match="is not followed"):
                opened(tmp_path / "a.img")
            for ending in ("msk", "ovr"):
                (tmp_path / f"b.tif.{ending}").write_text(text)
            assert sample_raster(geotiff(tmp_path / "c.tif", RAMP, 0, 4, 1).rename(tmp_path / "b.tif"), [[1, 2.25]])[
                0
            ] == [31]
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("checked", [True, False], ids=["a small grid", "a large grid"])
@pytest.mark.parametrize(
    ("declared", "word"), [("NODATA_value nan\n", "nan"), ("NODATA_value NA\n", "NA"), ("", "NaN")]
)
def test_a_grid_may_begin_with_a_word_for_a_gap(save, monkeypatch, checked, declared, word):
    monkeypatch.setattr("ecofem.data.rasters.ascii_grid.MOST_CHECKED_BYTES", 1000 * checked)
    path = Path(save("a.asc", f"{HEADER}{declared}{word} 2 3\n4 5 {word}\n"))
    assert np.array_equal(
        opened(path).read(np.arange(3), np.arange(2)), [[np.nan, 2, 3], [4, 5, np.nan]], equal_nan=True
    )


@pytest.mark.parametrize(
    ("rows", "keys", "value"),
    [("5 -9999 5", {}, 5), ("5 -9999 5", {"missing": []}, -9999), ("-990 -999 -1010", {}, -999), ("5 -32768 5", {}, 5)],
)
def test_a_usual_code_is_a_gap_only_if_it_stands_apart(save, rows, keys, value):
    assert sample_raster(Path(save("a.asc", f"{HEADER}{rows}\n{rows}\n")), [[1.5, 1]], **keys)[0] == [value]


def test_the_value_beyond_the_edge(tmp_path):
    assert sample_raster(geotiff(tmp_path / "a.tif", RAMP, 0, 4, 1), [[9, 1], [1, 2.25]], outside=-1)[0].tolist() == [
        -1,
        31,
    ]
