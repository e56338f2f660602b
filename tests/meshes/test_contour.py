"""Habitats from the contour of a raster, against their exact areas and lengths."""

import numpy as np
import pyproj
import pytest
from raster_samples import EAST, NORTH, geotiff, netcdf

from ecofem.configs.mesh_schema import ContourMesh
from ecofem.core.errors import InputError
from ecofem.meshes.generators.contour import mesh_contour
from support import DATA, make, needs_data

X, Y = np.meshgrid(np.arange(100) + 0.5, 99.5 - np.arange(100))


@pytest.fixture
def meshed(budget):
    return lambda path, **keys: mesh_contour(ContourMesh(type="contour", raster=str(path), **keys), budget)


def lengths(mesh):
    return {name: np.linalg.norm(np.diff(mesh.points[f], axis=1), axis=2).sum() for name, f in mesh.boundaries.items()}


def area_on_earth(west, south, east, north):
    x, y = pyproj.Proj("+proj=cea +datum=WGS84 +units=km")([0, east - west], [south, north])
    return (x[1] - x[0]) * (y[1] - y[0])


@pytest.mark.parametrize("most", [10**6, 2000], ids=["whole", "with a stride"])
def test_a_coast_with_an_island(tmp_path, meshed, monkeypatch, most):
    monkeypatch.setattr("ecofem.meshes.generators.contour.MOST_PIXELS", most)
    path = geotiff(tmp_path / "a.tif", np.maximum(X - 70.2, 12 - np.hypot(X - 40, Y - 50)), 0, 100, 1)
    mesh = meshed(path, below=0, window=[10, 20, 90, 80], size=2, crs="none")
    assert mesh.sizes().sum() == pytest.approx(60.2 * 60 - np.pi * 144, rel=2e-3)
    assert lengths(mesh) == pytest.approx({"shore": 60, "open": 180.4, "island": 24 * np.pi}, rel=5e-3)
    assert any("one in 2" in note for note in mesh.notes) == (most == 2000)
    land = meshed(path, above=0, size=2, crs="none", containing=[40, 50])
    assert land.sizes().sum() == pytest.approx(np.pi * 144, rel=0.02)
    assert list(land.boundaries) == ["shore"]


@pytest.mark.parametrize(
    ("west", "east", "coast"), [(170, -170, 185), (-190, -170, 185), (10, 30, 25), (-40, -20, 335)]
)
def test_a_window_anywhere_on_a_global_grid(tmp_path, meshed, west, east, coast):
    lon, lat = np.arange(20.5, 380), np.arange(-89.5, 90)
    cells = np.tile((lon - coast + 180) % 360 - 180, (180, 1))
    path = netcdf(tmp_path / "a.nc", cells, {"lat": (lat, NORTH), "lon": (lon, EAST)})
    mesh = meshed(path, below=0, window=[west, 30, east, 50], size=150)
    assert mesh.sizes().sum() == pytest.approx(area_on_earth(0, 30, 15, 50), rel=1e-3)
    assert mesh.projection.lon_lat(mesh.points[mesh.boundaries["shore"].ravel()])[:, 0] % 360 == pytest.approx(
        coast, abs=0.05
    )
    assert lengths(mesh)["shore"] == pytest.approx(2220, rel=0.01)


def test_a_polar_sea_has_no_seam_and_the_whole_earth_is_refused(tmp_path, meshed):
    lon, lat = np.arange(20.5, 380), np.arange(-89.5, 90)
    cells = -70 - lat[:, None] + 0.01 * np.sin(np.radians(lon))
    path = netcdf(tmp_path / "a.nc", cells, {"lat": (lat, NORTH), "lon": (lon, EAST)})
    mesh = meshed(path, below=0, window=[-180, -90, 180, -50], size=400)
    assert mesh.sizes().sum() == pytest.approx(area_on_earth(0, -70, 180, -50) * 2, rel=2e-3)
    # In Lambert's plane, a parallel is a circle that encloses the area of its cap.
    circles = {
        name: np.sqrt(8 * np.pi * area_on_earth(0, -90, 180, at)) for name, at in (("open", -50), ("island", -70))
    }
    assert lengths(mesh) == pytest.approx(circles, rel=5e-3)
    with pytest.raises(InputError, match="too much of the Earth"):
        meshed(path, below=0, size=400)


def test_a_projected_raster_takes_either_kind_of_window(tmp_path, meshed):
    path = geotiff(tmp_path / "a.tif", X, 4.5e5, 5.25e6, 1000, crs="EPSG:32615")
    band = meshed(path, above=30, below=60, window=[4.6e5, 5.16e6, 5.4e5, 5.2e6], size=5)
    assert band.sizes().sum() == pytest.approx(30 * 40, rel=2e-3)
    whole = meshed(path, above=0, window=[-93.2, 46.8, -92.8, 47.1], size=5)
    assert whole.sizes().sum() == pytest.approx(area_on_earth(-93.2, 46.8, -92.8, 47.1), rel=1e-3)
    assert list(whole.boundaries) == ["open"]


def test_gaps_are_no_habitat(tmp_path, meshed):
    mesh = meshed(geotiff(tmp_path / "a.tif", np.where(X > 40, np.nan, -5), 0, 100, 1), below=0, size=10, crs="none")
    assert mesh.sizes().sum() == pytest.approx(4000)
    assert lengths(mesh) == pytest.approx({"shore": 100, "open": 180})
    assert "no data in" in mesh.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"below": 0}, "run from 0.5 to 99.5. Change `below`"),
        ({"below": 50, "window": [0, 0, 200, 50]}, r"mesh\.window: .*misses the window at \(200, "),
        ({"below": 50, "window": [50, 0, 20, 50]}, "The order is west, south"),
        ({"below": 50, "containing": [70, 5]}, r"mesh\.containing: \(70, 5\) is not in the habitat"),
    ],
)
def test_bad_contours(tmp_path, meshed, keys, message):
    with pytest.raises(InputError, match=message):
        meshed(geotiff(tmp_path / "a.tif", X, 0, 100, 1), size=10, crs="none", **keys)


def test_a_contour_needs_its_value():
    with pytest.raises(InputError, match="'below' or 'above'"):
        make({"u": {}}, {"type": "contour", "raster": "a.tif", "size": 1})


@needs_data
def test_the_sea_round_iceland(meshed):
    mesh = meshed(DATA / "maps/etopo60.cdf", below=0, window=[-28, 61, -10, 68], size=25)
    assert area_on_earth(-28, 61, -10, 68) - mesh.sizes().sum() == pytest.approx(103_000, rel=0.2)
    assert "island" in mesh.boundaries
