"""Longitude and latitude, distances, and currents on the globe, against pyproj, shapely and closed forms."""

import json

import numpy as np
import pyproj
import pytest
import shapely

import ecofem
from ecofem.forms.maps.distance import distances
from ecofem.models.intervals import enclose
from ecofem.models.symbols import COORDINATES, T
from rough_meshes import shaken, tables
from support import ended, grid, make, state

GLOBE = pyproj.Geod(ellps="WGS84")


def sea(folder, west, south, east, north, size, **more):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    (path := folder / "sea.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return {"type": "outline", "path": str(path), "size": size, **more}


def at_start(mesh, *texts, **more):
    """The simulation with a species for each text."""
    species = {f"u{i}": {"initial": text} for i, text in enumerate(texts)}
    with ecofem.Simulation(make(species, mesh, 1, "explicit-euler", 1, **more)) as simulation:
        return simulation


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ((-20, 10), (-20, 10)),
        ((175, -175), (175, 185)),
        ((170, 190), (170, 190)),
        ((200, 220), (200, 220)),
        ((-190, -170), (-190, -170)),
        ((-180, -170), (-180, -170)),
        ((355, 5), (-5, 5)),
    ],
)
def test_longitudes_are_continuous_and_as_the_file_has_them(tmp_path, written, expected):
    lon, lat = state(at_start(sea(tmp_path, written[0], 40, written[1], 50, 150), "lon", "lat"))
    assert [lon.min(), lon.max(), lat.min(), lat.max()] == pytest.approx([*expected, 40, 50], abs=0.1)


@pytest.mark.parametrize("mesh", [grid([2, 2]), {"type": "point"}])
def test_longitude_needs_a_place_on_earth(mesh):
    with pytest.raises(ecofem.InputError, match=r"parameters\.warmth.*mesh\.crs"):
        at_start(mesh, "warmth", parameters={"warmth": "30 - lat/2"})


def test_the_distance_from_a_point_on_earth(tmp_path):
    mesh = sea(tmp_path, 10, 59, 12, 60, 10_000, units="m")
    simulation = at_start(
        mesh, "lon", "lat", "distance(a, 59.2)", "far", parameters={"a": 10.5, "far": "distance(a + t, 59)"}
    )
    lon, lat, found, _ = state(simulation)
    np.testing.assert_allclose(found, GLOBE.inv(lon, lat, 0 * lon + 10.5, 0 * lon + 59.2)[2], rtol=1e-4)
    sites, far = simulation.system.data.at_nodes, simulation.system.model.parameters["far"]
    slope = (sites.evaluate(far, 0.3001) - sites.evaluate(far, 0.2999)) / 2e-4
    np.testing.assert_allclose(sites.evaluate(far.diff(T), 0.3), slope, atol=1e-5 * abs(slope).max())
    box = {symbol: (x, x) for symbol, x in zip(COORDINATES, sites.points.T, strict=False)}
    values = {symbol: value if callable(value) else (value, value) for symbol, value in sites.values.items()}
    lower, upper = enclose(far, (values | box | {T: (0.0, 1.0)}).__getitem__)
    between = sites.evaluate(far, np.linspace(0, 1, 21)[:, None])
    assert ((lower <= between) & (between <= upper)).all()
    with pytest.raises(ecofem.InputError, match="longitude and then latitude"):
        at_start(mesh, "distance(10, 159)")


@pytest.mark.parametrize("cells", [[4], [4, 3], [2, 3, 2]])
def test_distances_on_a_grid(cells):
    point = [0.5, 0.2, 0.9][: len(cells)]
    simulation = at_start(grid(cells), f"distance({str(point)[1:-1]})", "distance(right)", "distance('all')")
    x = simulation.points
    expected = [np.linalg.norm(x - point, axis=1), 1 - x[:, 0], np.minimum(x, 1 - x).min(axis=1)]
    np.testing.assert_allclose(state(simulation), expected, atol=1e-15)


def test_a_parameter_is_a_point_on_a_line_only():
    line = at_start(grid(4), "distance(left)", "distance('left')", parameters={"left": 1})
    np.testing.assert_allclose(state(line), [1 - line.points[:, 0], line.points[:, 0]])
    plane = at_start(grid([2, 2]), "left", parameters={"left": "distance(left)"})
    np.testing.assert_allclose(state(plane)[0], plane.points[:, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("distance(8)", r"takes 2.*distance\('8'\)"), ("distance(lefft)", "'left'"), ("distance(1, 2, 3)", "takes 2")],
)
def test_a_wrong_distance_is_named(text, cause):
    with pytest.raises(ecofem.InputError, match=rf"species\.u0\.initial.*{cause}"):
        at_start(grid([2, 2]), text)


def test_the_distance_from_a_rough_boundary(tmp_path):
    points, cells = shaken([7, 9])
    points = points @ [[1, 0.4], [-0.3, 2]] + 0.2 * np.sin(3 * points[:, ::-1])
    simulation = at_start(tables(tmp_path, "rough", points, cells), "distance(all)", space={"degree": 2})
    shore = shapely.union_all(shapely.polygons(points[cells])).boundary
    np.testing.assert_allclose(
        state(simulation)[0], shapely.distance(shore, shapely.points(simulation.points)), atol=1e-14
    )


@pytest.mark.parametrize("cells", [[5], [3, 3, 3]])
def test_the_distance_from_the_boundary_of_a_mesh_from_tables(tmp_path, cells):
    simulation = at_start(tables(tmp_path, "cube", *shaken(cells)), "distance(all)")
    x = simulation.points
    np.testing.assert_allclose(state(simulation)[0], np.minimum(x, 1 - x).min(axis=1), atol=1e-15)


def test_the_distance_from_triangles_against_samples_of_them():
    random = np.random.default_rng(1)
    facets, points = random.random((11, 3, 3)), 2 * random.random((60, 3)) - 0.5
    shares = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) / 60
    sampled = np.linalg.norm((shares @ facets).reshape(-1, 1, 3) - points, axis=2).min(axis=0)
    found = distances(points, facets)
    assert ((found <= sampled + 1e-14) & (found**2 >= sampled**2 - 1 / 60**2)).all()


def test_a_source_that_moves_quickly_past_the_nodes():
    u = {"source": "exp(-(distance(50*(t - 3), 0.5)/0.1)^2)", "initial": 0}
    simulation = ended(make({"u": u}, grid([2, 2]), 10))
    expected = np.exp(-(((simulation.points[:, 1] - 0.5) / 0.1) ** 2)) * np.sqrt(np.pi) * 0.1 / 50
    np.testing.assert_allclose(state(simulation)[0], expected, atol=1e-5 * expected.max())


def test_a_release_between_the_nodes_is_noticed():
    simulation = at_start(grid([4, 4]), "distance(0.4, 0.6) < 0.03")
    assert any("too narrow" in note for note in simulation.unresolved)


@pytest.mark.parametrize(("way", "units", "metres"), [("east", "km", 1000), ("north", "m", 1)])
def test_a_current_follows_the_globe_far_from_the_centre(tmp_path, way, units, metres):
    """At the patch, east is turned by 27 degrees against the plane's x."""
    speed = 400e3 / metres
    u = {"velocity": {way: speed}, "initial": f"exp(-(distance(28, 68)/{speed / 4})^2)"}
    mesh = sea(tmp_path, -50, 63, 50, 77, speed / 10, units=units)
    simulation = ended(make({"u": u, "a": {"initial": "lon"}, "b": {"initial": "lat"}}, mesh))
    u, lon, lat = state(simulation)
    centre = [np.average(one, weights=u * simulation.space.weights) for one in (lon, lat)]
    parallel = GLOBE.inv(0, 68, 0.01, 68)[2] * 100
    expected = (28 + 400e3 / parallel, 68) if way == "east" else GLOBE.fwd(28, 68, 0, 400e3)[:2]
    assert GLOBE.inv(*centre, *expected)[2] < 8e3


def test_a_current_needs_a_place_on_earth():
    with pytest.raises(ecofem.InputError, match=r"species\.u\.velocity.*mesh\.crs"):
        ended(make({"u": {"velocity": {"east": 1}, "initial": 1}}, grid([2, 2])))
    with pytest.raises(ecofem.InputError, match=r"velocity\.nord.*'north'"):
        make({"u": {"velocity": {"nord": 1}, "initial": 1}}, grid([2, 2]))


@pytest.mark.long
def test_a_control_may_hold_distances(tmp_path):
    control = {"effort": "E", "bounds": [0, "1 + distance(right)"], "running_cost": "E^2 - E*distance(left)"}
    case = make({"u": {"reaction": "-E*u", "initial": 1}}, grid(4), 1, "lawson-heun", 0.25, control=control)
    result = ecofem.control(case, tmp_path)
    # The best effort is x/2, at the cost -x^2/4.
    x = np.linspace(0, 1, 5)
    assert result.summary["objective"] == pytest.approx(np.trapezoid(-(x**2) / 4, x), rel=1e-4)
