"""Each exported file is read back by its usual library."""

import shutil
import sys

import h5py
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from places import ring, sea

import ecofem
from support import ROOT, call, launch, make

pytestmark = pytest.mark.filterwarnings("ignore:The .generic. unit")  # pyogrio, as it reads dates

SEAS = {
    "lake": (ring(10, 60, 12, 61), ring(10.8, 60.3, 11.2, 60.6)),
    "strait": (ring(179, -17, 181, -16),),
}
ENDINGS = (".tif", ".nc", ".gpkg", ".csv")


def known(lon, lat):
    return np.asarray(lon) % 360 + 3 * np.asarray(lat)


def in_degrees(crs, x, y):
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)


@pytest.fixture(scope="module")
def seas(tmp_path_factory):
    """Runs with dates. `u` is `known` plus t. `arrival` is the time 10 (lat - south), but NaN in the northern half."""
    root = tmp_path_factory.mktemp("seas")
    for name, rings in SEAS.items():
        species = {one: {"initial": 1} for one in ("u", "arrival")}
        changes = {"time.start": "2020-02-28", "output.every": 1}
        result = ecofem.run(make(species, sea(root / f"{name}.json", *rings), 2, "imex", 1, changes), root / name)
        lon, lat = in_degrees(result.crs, *result.points.T)
        arrival = 10 * (lat - rings[0][0][1])
        with h5py.File(root / name / "fields.vtkhdf", "r+") as file:
            file.attrs["time_fields"], data = "arrival", file["VTKHDF/PointData"]
            data["u"][: 3 * len(lon)] = np.ravel([known(lon, lat) + t for t in range(3)])
            data["arrival"][: 3 * len(lon)] = np.tile(np.where(arrival < 5, arrival, np.nan), 3)
    return root


def export(folder, to, *options):
    status, _, errors = call("export", folder, "--to", to, *options)
    assert status == 0, errors
    return to


def centres(file):
    x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
    return np.reshape(x, file.shape), np.reshape(y, file.shape)


@pytest.mark.parametrize(
    ("name", "crs", "size"),
    [("lake", None, 2), ("lake", "EPSG:32632", 2000), ("strait", None, 2), ("strait", "EPSG:4326", 0.017986)],
)
def test_a_geotiff_lies_at_the_right_place(seas, tmp_path, name, crs, size):
    path = export(seas / name, tmp_path / "a!b c.tif", "--resolution", 2, *(["--crs", crs] if crs else []))
    with rasterio.open(shutil.copy(path, tmp_path / "plain.tif")) as file:
        assert file.descriptions == ("u", "arrival")
        assert file.units[1] == "days since 2020-02-28"
        assert file.tags(1) == {"name": "u", "t": "2.0", "date": "2020-03-01"}
        assert file.res == pytest.approx((size, size), rel=1e-4)
        (u, arrival), (lon, lat) = file.read(), in_degrees(file.crs.to_wkt(), *centres(file))
    water, inside = shapely.Polygon(SEAS[name][0], SEAS[name][1:]), np.isfinite(u)
    assert inside[shapely.contains_xy(water.buffer(-0.01), lon % 360, lat)].all()
    assert shapely.contains_xy(water.buffer(0.01), lon % 360, lat)[inside].all()
    np.testing.assert_allclose(u[inside], known(lon, lat)[inside] + 2, atol=5e-4)
    expected = 10 * (lat - water.bounds[1])
    np.testing.assert_allclose(arrival[inside & (expected < 4)], expected[inside & (expected < 4)], atol=2e-3)
    assert np.isfinite(arrival).sum() / inside.sum() == pytest.approx((expected[inside] < 5).mean(), abs=0.02)


def test_a_geotiff_has_a_band_for_each_time_and_field(seas, tmp_path):
    path = export(seas / "lake", tmp_path / "a.tif", "--time", "2020-02-29", "0", "--species", "u")
    with rasterio.open(path) as file:
        assert file.descriptions == ("u at 2020-02-28", "u at 2020-02-29")
        assert 200 <= max(file.shape) <= 500
        assert np.nanmax(abs(file.read(2) - file.read(1) - 1)) < 1e-12


def test_a_mesh_without_a_place_keeps_its_coordinates_and_says_so(stored, tmp_path, monkeypatch):
    monkeypatch.setattr("ecofem.results.export.geotiff._WINDOW", 32)
    with pytest.warns(UserWarning, match="no place on Earth"):
        path = ecofem.export(stored("plane"), tmp_path / "new" / "a.tif", time=0, resolution=0.5, species="u")
    with rasterio.open(path) as file:
        assert (file.crs, tuple(file.bounds)) == (None, (0, 0, 40, 20))
        np.testing.assert_allclose(file.read(1), centres(file)[0] / 40, atol=1e-14)


@pytest.mark.parametrize("crs", [None, "EPSG:32632"])
def test_netcdf_has_the_mesh_the_projection_and_dates(seas, tmp_path, crs):
    result = ecofem.load(seas / "lake")
    with xr.open_dataset(ecofem.export(seas / "lake", tmp_path / "a.nc", crs=crs)) as data:
        np.testing.assert_array_equal(data.time, np.arange("2020-02-28", "2020-03-02", dtype="datetime64[D]"))
        np.testing.assert_allclose(data.u, known(data.lon, data.lat) + data.t.values[:, None], rtol=1e-13)
        mesh = data[data.u.mesh].attrs
        x, y = (data[name] for name in mesh["node_coordinates"].split())
        assert (mesh["cf_role"], mesh["topology_dimension"], x.units) == ("mesh_topology", 2, "m" if crs else "km")
        system = pyproj.CRS.from_cf(data[data.u.grid_mapping].attrs)
        np.testing.assert_allclose(in_degrees(system, x, y), [data.lon, data.lat], atol=1e-7)
        faces = shapely.linearrings(np.column_stack([x, y])[data[mesh["face_node_connectivity"]]])
        assert shapely.is_ccw(faces).all()
        assert len(faces) == len(result.cells)
        np.testing.assert_array_equal(data.arrival[-1], result.field("arrival"))
        days = (data.arrival_date[-1] - np.datetime64("2020-02-28")) / np.timedelta64(1, "D")
        np.testing.assert_allclose(days, result.field("arrival"), atol=0.51 / 86400)


def layer(path, name):
    about, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    return about["crs"], shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True))


def test_a_geopackage_has_cells_and_nodes(seas, tmp_path):
    path = export(seas / "lake", tmp_path / "a.gpkg")
    crs, cells, columns = layer(path, "cells")
    middle = in_degrees(crs, *shapely.get_coordinates(shapely.centroid(cells)).T)
    np.testing.assert_allclose(columns["u"], known(*middle) + 2, atol=5e-4)
    assert set(columns["date"].astype(str)) == {"2020-03-01"}
    np.testing.assert_array_equal(np.isnat(columns["arrival_date"]), np.isnan(columns["arrival"]))
    export(seas / "strait", path, "--overwrite", "--time", "all", "--crs", "EPSG:4326")
    assert shapely.area(layer(path, "cells")[1]).sum() == pytest.approx(3 * 2, rel=1e-3)
    crs, nodes, columns = layer(path, "nodes")
    assert crs == "EPSG:4326"
    np.testing.assert_allclose(columns["u"], known(*shapely.get_coordinates(nodes).T) + columns["t"], rtol=1e-12)


def test_csv_has_a_row_for_each_node_and_time(seas, tmp_path, monkeypatch):
    monkeypatch.setattr("ecofem.results.export.table._ROWS", 50)
    path, result = export(seas / "lake", tmp_path / "a.CSV"), ecofem.load(seas / "lake")
    table = pd.read_csv(path, parse_dates=["date", "arrival_date"], float_precision="round_trip")
    assert list(table) == ["t", "date", "node", "x", "y", "lon", "lat", "u", "arrival", "arrival_date"]
    np.testing.assert_array_equal(table.u, np.ravel([result.field("u", t) for t in result.times]))
    np.testing.assert_allclose(table.u, known(table.lon, table.lat) + table.t, rtol=1e-13)
    for dates, times in ((table.date, table.t), (table.arrival_date, table.arrival)):
        np.testing.assert_allclose((dates - pd.Timestamp("2020-02-28")) / pd.Timedelta(days=1), times, atol=6e-6)


@pytest.mark.parametrize("name", ["point", "line", "solid"])
def test_other_dimensions_go_into_netcdf_and_csv(stored, tmp_path, name):
    result = ecofem.load(stored(name))
    expected = np.ravel([result.field("v", t) for t in result.times])
    np.testing.assert_allclose(pd.read_csv(export(result.folder, tmp_path / "a.csv")).v, expected, rtol=1e-14)
    with xr.open_dataset(export(result.folder, tmp_path / "a.nc")) as data:
        np.testing.assert_array_equal(data.v.values.ravel(), expected)
        np.testing.assert_array_equal(data.time, result.times)
        if result.dimension:
            kind = "edge" if name == "line" else "volume"
            np.testing.assert_array_equal(data[data.mesh.attrs[f"{kind}_node_connectivity"]], result.cells)
    assert "Export it to .nc or .csv" in call("export", result.folder, "--to", tmp_path / "a.tif")[2]


def test_fields_keep_their_names(seas, tmp_path, refill):
    folder = shutil.copytree(seas / "lake", tmp_path / "run")
    names, count = (
        ["time", "x", "crs", "node", "date", "T", "S", "s", "fid", "geom", "β"],
        len(ecofem.load(folder).points),
    )
    refill(folder, [0], {name: np.full(count, i) for i, name in enumerate(names)})
    table, columns = (
        pd.read_csv(export(folder, tmp_path / "a.csv")),
        layer(export(folder, tmp_path / "a.gpkg"), "nodes")[2],
    )
    with xr.open_dataset(export(folder, tmp_path / "a.nc")) as data:
        assert "crs_wkt" in data[data.x.grid_mapping].attrs
        assert data.mesh.node_coordinates == "x_ y"
        for i, name in enumerate(names):
            assert {*data[name].values.ravel(), *table[name], *columns["s_" if name == "s" else name]} == {i}


@pytest.mark.parametrize("ending", ENDINGS)
def test_results_of_the_first_release_are_exported(tmp_path, ending):
    status, said, errors = call("export", ROOT / "tests/fixtures/0.1.0/stopped/pond", "--to", tmp_path / f"a{ending}")
    assert status == 0
    assert "t = 0.8" in said
    assert "has not ended" in errors
    assert [path.name for path in tmp_path.iterdir()] == [f"a{ending}"]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.shp", [], "Use .tif, .nc, .gpkg or .csv"),
        ("a.tif", ["--resolution", "1e-4"], "Give at least 0.012 km"),
        ("a.tif", ["--resolution", "500"], "no pixel has its centre"),
        ("a.tif", ["--resolution", "nan"], "positive"),
        ("a.nc", ["--resolution", "1"], "Leave it out"),
        ("a.tif", ["--time", "0.5"], "was not stored"),
        ("a.tif", ["--time", "01/03/2020"], "ambiguous"),
        ("a.csv", ["--species", "arival"], "Did you mean 'arrival'"),
        ("a.tif", ["--crs", "Norway"], "unknown coordinate system"),
        ("a.tif", ["--crs", "EPSG:4978"], "--crs"),
        ("a.gpkg", ["--crs", "+proj=merc +lon_0=-169"], "cuts the habitat apart"),
    ],
)
def test_a_bad_request_is_named_and_leaves_nothing(seas, tmp_path, name, options, words):
    status, _, errors = call("export", seas / "lake", "--to", tmp_path / name, *options)
    assert status == 2
    assert words in errors
    assert not list(tmp_path.iterdir())


def test_only_overwrite_replaces_a_file_and_never_a_result(copied, tmp_path):
    folder, path = copied("plane"), tmp_path / "a.tif"
    path.write_text("mine")
    assert "--overwrite" in call("export", folder, "--to", path)[2]
    assert call("export", folder, "--to", path, "--overwrite", "--resolution", 500)[0] == 2
    assert path.read_text() == "mine"
    assert call("export", folder, "--to", path, "--overwrite", "--quiet")[:2] == (0, "")
    assert path.read_bytes().startswith(b"II")
    assert "belongs to the results" in call("export", folder, "--to", folder / "series.csv", "--overwrite")[2]


@pytest.mark.long
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_leaves_no_file(seas, tmp_path, ending):
    size = export(seas / "lake", tmp_path / f"whole{ending}").stat().st_size
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size - 1000},) * 2)"
    program = ("-c", f"{limit}; from ecofem.cli import main; exit(main())")
    status, _, errors = launch("export", seas / "lake", "--to", tmp_path / f"cut{ending}", program=program)
    assert status == 1, errors
    assert "could not be written" in errors
    assert [path.stem for path in tmp_path.iterdir()] == ["whole"]


@pytest.mark.ranks
@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 3])
def test_one_rank_exports(seas, tmp_path, ranks):
    status, said, errors = launch(seas / "lake", tmp_path, program=(__file__,), ranks=ranks)
    assert (status, said.count("Wrote"), said.count("refused")) == (0, 1, ranks), errors
    assert (tmp_path / "command.csv").read_text() == (tmp_path / "function.csv").read_text()


if __name__ == "__main__":
    from ecofem.cli import main

    assert main(["export", sys.argv[1], "--to", f"{sys.argv[2]}/command.csv"]) == 0
    assert ecofem.export(sys.argv[1], f"{sys.argv[2]}/function.csv").is_file()
    with pytest.raises(ecofem.InputError, match="exists already"):
        ecofem.export(sys.argv[1], f"{sys.argv[2]}/function.csv")
    print("refused")
