import json
import math
import pickle
import sys
from pathlib import Path

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ecofem.configs.mesh_schema import OutlineMesh
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import sidecar_files
from ecofem.meshes.generators.outline import mesh_outline
from ecofem.meshes.generators.shoreline import Shoreline


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


def collection(**geometries):
    features = [{"type": "Feature", "properties": {"NAME": n}, "geometry": g} for n, g in geometries.items()]
    return {"type": "FeatureCollection", "features": features}


def area_between(degrees, south, north):
    """The km² of WGS 84 between two parallels, over so many degrees of longitude."""
    e, sines = 0.0818191908426, np.sin(np.radians([south, north]))
    zones = sines / (1 - (e * sines) ** 2) + np.arctanh(e * sines) / e
    return math.radians(degrees) * 6356.7523142**2 / 2 * (zones[1] - zones[0])


def islands(mesh):
    edges = mesh.boundaries["island"]
    count = len(mesh.points)
    _, labels = connected_components(coo_array((np.ones(len(edges)), edges.T), (count, count)))
    return len(np.unique(labels[edges]))


@pytest.fixture
def read(save, budget):
    def read(source, size=1, encoding="utf-8", **keys):
        if isinstance(source, dict):
            source = save("lake.geojson", json.dumps(source, ensure_ascii=False), encoding)
        return mesh_outline(OutlineMesh(type="outline", path=str(source), size=size, **keys), budget)

    return read


@pytest.mark.parametrize(("units", "km"), [("km", 1), ("m", 1000)])
def test_the_plane_keeps_areas(read, units, km):
    mesh = read(polygon(box(10, 60, 14, 62), box(11, 60.5, 12, 61)), 10 * km, units=units)
    assert mesh.sizes().sum() / km**2 == pytest.approx(area_between(4, 60, 62) - area_between(1, 60.5, 61), 1e-3)
    projection = pickle.loads(pickle.dumps(mesh.projection))
    lon, lat = projection.from_plane(mesh.points[mesh.boundaries["island"].ravel()]).T
    assert (lon.min(), lon.max(), lat.min(), lat.max()) == pytest.approx((11, 12, 60.5, 61), abs=2e-3)
    assert projection.to_plane(np.array([[12, 61]])) / km == pytest.approx(np.zeros((1, 2)), abs=5)


@pytest.mark.parametrize(
    "geometry",
    [
        polygon(box(179.5, -17, -179.5, -16)),
        {"type": "MultiPolygon", "coordinates": [[box(179.5, -17, 180, -16)], [box(-180, -17, -179.5, -16)]]},
    ],
)
def test_across_the_antimeridian(read, geometry):
    mesh = read(geometry, 10)
    assert (mesh.sizes().sum(), mesh.notes) == (pytest.approx(area_between(1, -17, -16), 1e-3), ())


@pytest.mark.parametrize(
    "ring",
    [
        box(0, 0, 10, 8)[::-1],
        box(0, 0, 10, 8)[:-1],
        [[*point, 300] for point in box(0, 0, 10, 8) for _ in range(3)],
        [[0, 0], [10, 0], [14, 0], [10, 0], [10, 8], [0, 8]],
    ],
)
def test_rings_are_mended(read, ring):
    assert read(polygon(ring, box(2, 2, 4, 4)), crs="none").sizes().sum() == pytest.approx(76)


def test_a_small_loop_is_mended_and_reported(read):
    mesh = read(polygon([[0, 0], [10.1, 0], [10, -0.1], [10, 8], [0, 8]]), crs="none")
    assert mesh.sizes().sum() == pytest.approx(80)
    assert "crosses itself near (10, 0)" in mesh.notes[0]


def test_small_islands_are_dropped_and_touching_ones_joined(read):
    mesh = read(polygon(box(0, 0, 10, 8), box(2, 2, 4, 4), box(6, 6, 6.1, 6.1), [[7, 0], [8, 2], [6, 2]]), crs="none")
    assert (islands(mesh), mesh.sizes().sum()) == (1, pytest.approx(74, rel=3e-3))
    assert "1 island(s) too small" in mesh.notes[0]
    assert "1 island(s) touch" in mesh.notes[1]


def test_a_detailed_shore_does_not_force_small_cells(read):
    angle = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    ring = (10 + 0.05 * np.sin(700 * angle))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    mesh = read(polygon((ring + np.array([5e5, 6e6])).tolist()))
    assert np.linalg.norm(np.diff(mesh.points[mesh.boundaries["shore"]], axis=1), axis=2).min() >= 0.5
    assert mesh.sizes().sum() == pytest.approx(100 * math.pi, rel=1e-3)
    assert mesh.projection is None
    assert "taken as km" in mesh.notes[0]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.floats(0.05, 5))
def test_any_simplified_shape_is_valid_and_near_the_original(seed, size):
    centres = np.random.default_rng(seed).uniform(0, 10, (60, 2))
    shape = shapely.union_all(shapely.buffer(shapely.points(centres), 0.9))
    parts = Shoreline("lake", str).simplified(shape, size)
    simple = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in parts])
    assert simple.is_valid
    assert simple.boundary.is_simple
    assert simple.symmetric_difference(shape).area < 0.25 * size * shape.length


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_feature_is_chosen_by_name(read, encoding):
    lakes = collection(Mälaren=polygon(box(0, 0, 2, 3)), Vänern=polygon(box(5, 0, 9, 3)))
    areas = [read(lakes, 1, encoding, crs="none", feature=f).sizes().sum() for f in ("VÄNERN", 1, "*")]
    assert areas == pytest.approx([12, 6, 18])


@pytest.mark.parametrize(("name", "driver"), [("lake.shp", "ESRI Shapefile"), ("lake.gpkg", "GPKG")])
def test_files_in_web_mercator_keep_the_true_area(read, tmp_path, name, driver):
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    shapes = [shapely.box(*mercator(west, 60), *mercator(west + 0.2, 60.1)).wkb for west in (10, 11)]
    path, names = tmp_path / name, [np.array(["West", "East"], dtype=object)]
    keys = {"driver": driver, "geometry_type": "Polygon", "crs": "EPSG:3857"}
    pyogrio.raw.write(path, np.array(shapes, dtype=object), names, ["Lake_name"], **keys)
    mesh = read(path, feature="east")
    assert mesh.sizes().sum() == pytest.approx(area_between(0.2, 60, 60.1), rel=1e-3)
    assert mesh.projection.from_plane(mesh.points).min(axis=0) == pytest.approx(mercator(11, 60), abs=20)
    assert {file.suffix for file in sidecar_files(path)} == (
        {".cpg", ".dbf", ".prj", ".shx"} if "shp" in name else set()
    )
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cut off"):
        read(path, feature="east")


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), {"crs": "none"}, r"crosses itself near \(0.5, 0.5\)"),
        (polygon([[0, 0], [1, 1], [2, 2]]), {"crs": "none"}, "no area"),
        (polygon([0, 0], [1, 1]), {}, "list of rings"),
        (polygon(box(40, 120, 41, 121)), {}, "Longitude comes first"),
        (polygon(box(0, 0, 1, 1)), {"crs": "EPSG:1"}, "unknown coordinate system"),
        (polygon(box(0, 0, 1, 1)), {"size": 1e-4}, "the limit is"),
        ({"type": "LineString", "coordinates": box(0, 0, 1, 1)}, {}, "no Polygon"),
        (collection(Erie=polygon(box(0, 0, 1, 1)), Huron=polygon(box(2, 0, 3, 1))), {}, "Erie, Huron"),
        (collection(Erie=polygon(box(0, 0, 1, 1))), {"feature": "Eire"}, "Did you mean 'Erie'"),
    ],
)
def test_bad_outlines(read, source, keys, message):
    with pytest.raises(InputError, match=message):
        read(source, **keys)


def test_a_file_that_is_cut_off(read, save):
    with pytest.raises(InputError, match=r"line 1: .*cut off"):
        read(Path(save("a.json", json.dumps(polygon(box(0, 0, 1, 1)))[:-9])))


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"\[gis\].*pip install"):
        read(polygon(box(0, 0, 1, 1)))


@pytest.mark.parametrize("size", [5, 10])
def test_lake_superior(read, real_data, size):
    path = real_data / "natural-earth/lake_superior.geojson"
    rings = json.loads(path.read_text())["features"][0]["geometry"]["coordinates"]
    shore, *holes = (abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*np.array(r).T)[0]) for r in rings)
    mesh = read(path, size)
    assert (islands(mesh), mesh.sizes().sum()) == (9, pytest.approx((shore - sum(holes)) / 1e6, rel=1e-3))


@pytest.mark.parametrize(
    ("west", "south", "east", "north"),
    [(100, -10, 290, 10), (-100, -10, 100, 10), (-180, 60, 180, 90), (-180, -70, 180, -50), (0, 50, 360, 70)],
    ids=["the Pacific", "over Africa", "a cap", "a southern band", "a northern band"],
)
def test_an_edge_is_straight_as_it_is_written(read, west, south, east, north):
    mesh = read(polygon(box(west, south, east, north)), size=300)
    assert mesh.sizes().sum() == pytest.approx(area_between(east - west, south, north), rel=5e-3)
    inside = mesh.projection.to_plane(np.array([[(west + east) / 2, (south + north) / 2]]))
    assert np.linalg.norm(mesh.points - inside, axis=1).min() < 300


def test_a_ring_that_jumps_at_the_antimeridian_stays_small(read):
    mesh = read(polygon(box(179, 10, -179, 11)), size=30)
    assert mesh.sizes().sum() == pytest.approx(area_between(2, 10, 11), rel=1e-3)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_signs_in_a_path_mean_nothing(read, tmp_path, suffix):
    shape = shapely.to_wkb([shapely.box(5e5, 5e6, 5e5 + 2000, 5e6 + 1000)])
    (tmp_path / "plain").mkdir()
    pyogrio.raw.write(tmp_path / "plain" / f"a{suffix}", shape, [], [], geometry_type="Polygon", crs="EPSG:32633")
    folder = (tmp_path / "plain").rename(tmp_path / "new! a?b#c.zip")
    assert read(folder / f"a{suffix}", size=0.5).sizes().sum() == pytest.approx(2, rel=2e-3)
