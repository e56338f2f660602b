import json

import mesh_files as files
import numpy as np
import pyproj
import pytest
from mesh_files import DEPTHS, NUMBERS, PLACES, POINTS, QUADS, TRIANGLES, lines

import ecofem
from ecofem.configs.mesh_schema import FileMesh, OutlineMesh, TablesMesh
from ecofem.core.errors import InputError
from ecofem.meshes.generators.outline import mesh_outline
from ecofem.meshes.readers.files import read_mesh_file
from ecofem.meshes.readers.tables import read_tables
from support import make, state

UTM = POINTS * 1000 + [500_000, 5_200_000]
# On its central meridian, UTM shortens lengths by 0.9996.
UTM_AREA = 16 / 0.9996**2


@pytest.fixture
def read(budget):
    return lambda path, **keys: read_mesh_file(FileMesh(type="file", path=str(path), **keys), budget)


@pytest.fixture
def tables(save):
    def tables(nodes, cells, edge=None, **keys):
        keys |= {"nodes": save("nodes.csv", nodes), "cells": save("cells.csv", cells)}
        return read_tables(TablesMesh(type="tables", boundaries={"edge": save("e.txt", edge)} if edge else {}, **keys))

    return tables


def degrees(west):
    return PLACES / 20 + [west, -40]


def on_the_ellipsoid(points):
    geod = pyproj.Geod(ellps="WGS84")
    return sum(geod.polygon_area_perimeter(*points[cell].T)[0] for cell in TRIANGLES) / 1e6


@pytest.mark.parametrize(("west", "first"), [(-72, -180), (288, 0), (179.93, -180), (179.93, 0), (359.93, 0)])
def test_a_mesh_in_degrees_anywhere(read, tables, save, west, first):
    points = degrees(west)
    area = on_the_ellipsoid(points)
    points[:, 0] = (points[:, 0] - first) % 360 + first
    for mesh, unit in (
        (read(save("fort.14", files.adcirc(points)), crs="EPSG:4326"), 1),
        (tables(lines(points), lines(QUADS), crs="EPSG:4326", units="m"), 1e6),
    ):
        assert mesh.sizes().sum() == pytest.approx(unit * area, 1e-6)
        assert (mesh.projection.lon_lat(mesh.points) - points + 180) % 360 == pytest.approx(180, abs=1e-7)


def test_degrees_stay_as_they_are_without_crs(read, tables, save):
    path = save("fort.14", files.adcirc(degrees(-72)))
    for keys in ({}, {"crs": "none"}):
        mesh = read(path, **keys)
        assert (mesh.sizes().sum(), mesh.projection) == (pytest.approx(8 / 400), None)
        assert any("mesh.crs" in note for note in mesh.notes) == (not keys)
    assert "mesh.crs" in tables("lon lat\n" + lines(POINTS), lines(TRIANGLES)).notes[0]
    assert not tables(lines(POINTS), lines(TRIANGLES)).notes
    with pytest.raises(InputError, match=r"look like degrees.*EPSG:4326"):
        read(path, crs="EPSG:32618")
    with pytest.raises(InputError, match="do not fit"):
        read(save("utm.14", files.adcirc(UTM)), crs="EPSG:4326")
    with pytest.raises(InputError, match="needs a 2-D mesh"):
        tables("0\n1\n3", "1 2\n2 3", crs="EPSG:4326")


def test_files_that_state_their_system(read, save, tmp_path):
    system, km = pyproj.CRS(32633), [{"units": "km"}] * 2
    save("bay.prj", system.to_wkt("WKT1_ESRI"))
    parameters = {key: value for key, value in system.to_cf().items() if key != "crs_wkt"}
    east_and_north = [{"units": "degrees_east"}, {"standard_name": "latitude"}]
    for path, area in (
        (save("bay.2dm", files.sms(UTM)), UTM_AREA),
        (files.ugrid(tmp_path / "a.nc", UTM, mapping=system.to_cf()), UTM_AREA),
        (files.ugrid(tmp_path / "b.nc", UTM / 1000, axes=km, mapping=parameters), UTM_AREA),
        (files.ugrid(tmp_path / "c.nc", UTM, mapping={"grid_mapping_name": "Unknown", "epsg": 32633}), UTM_AREA),
        (files.ugrid(tmp_path / "d.nc", degrees(200), axes=east_and_north), on_the_ellipsoid(degrees(200))),
    ):
        assert read(path).sizes().sum() == pytest.approx(area, 1e-5)
        assert read(path, crs="none").projection is None


def test_an_outline_says_how_its_coordinates_were_taken(save, budget):
    def mesh(*ring, **keys):
        path = save("lake.json", json.dumps({"type": "Polygon", "coordinates": [ring]}))
        return mesh_outline(OutlineMesh(type="outline", path=path, **keys), budget)

    with pytest.raises(InputError, match=r"look like degrees.*0\.1 m wide"):
        mesh([15, 47], [15.1, 47], [15.1, 47.1], size=1, crs="EPSG:32633")
    with pytest.raises(InputError, match=r"4,000 by 3,000 km.*taken as km.*`crs`"):
        mesh([5e5, 52e5], [504e3, 52e5], [504e3, 5203e3], size=0.1)
    with pytest.raises(InputError, match=r"taken as longitude and latitude.*`crs: none`"):
        mesh([0, 0], [10, 0], [10, 10], size=0.1)


@pytest.mark.parametrize(
    "header",
    [
        "Northing,Easting",
        "Y,X",
        "lat,lon\ndeg,deg",
        "Latitude (°N),Longitude (°E)",
        "Survey,2020\nnorth_m,east_m\n(m),(m)",
        "POINT_Y,POINT_X",
        "utmN,utmE",
        "YCoord,XCoord",
    ],
)
def test_north_before_east(tables, header):
    mesh = tables(f"{header}\n" + lines(POINTS[:, ::-1]).replace(" ", ","), lines(TRIANGLES))
    assert mesh.points.tolist() == POINTS.tolist()


@pytest.mark.parametrize("between", [",", " "])
def test_further_columns_do_not_hide_a_header(tables, between):
    nodes = "lat lon remark\n" + lines([y, x, "checked"] for x, y in POINTS)
    cells = "a b c element\n" + lines([*cell, 50 - n] for n, cell in enumerate(TRIANGLES))
    mesh = tables(nodes.replace(" ", between), cells.replace(" ", between))
    assert mesh.points[mesh.cells].tolist() == POINTS[TRIANGLES].tolist()


@pytest.mark.parametrize("numbers", [np.arange(16), np.arange(1, 17), NUMBERS])
@pytest.mark.parametrize("header", ["", "id x y\n", "x y\n", "Node Easting Northing\n"])
def test_nodes_sorted_by_place(tables, numbers, header):
    rows = np.column_stack([numbers, POINTS])[np.argsort(POINTS[:, 0], kind="stable")]
    cells = "element a b c\n" + lines([10 * n + 10, *numbers[cell]] for n, cell in enumerate(TRIANGLES))
    mesh = tables(header + lines(rows), cells, lines(numbers[files.WEST, None]))
    assert mesh.points[mesh.cells].tolist() == POINTS[TRIANGLES].tolist()
    assert mesh.points[mesh.boundaries["edge"], 0].tolist() == [[0, 0]] * 3


@pytest.mark.parametrize(
    "cells",
    [
        TRIANGLES,
        QUADS + 1,
        np.column_stack([np.arange(1, 17), TRIANGLES + 1]),
        np.column_stack([np.arange(1, 9), QUADS + 1]),
        np.column_stack([TRIANGLES + 1, np.full(16, 1)]),
        np.column_stack([TRIANGLES + 1, [16] * 6 + [2] * 10]),
        np.column_stack([TRIANGLES + 1, [100] * 6 + [0] * 10]),
    ],
)
@pytest.mark.parametrize("header", ["", "x y z\n", "Easting Northing Depth\n"])
def test_tables_with_depths(tables, cells, header):
    mesh = tables(header + lines(np.column_stack([POINTS, DEPTHS**2])), lines(cells))
    assert (mesh.dimension, mesh.sizes().sum()) == (2, pytest.approx(16))
    assert mesh.depths.tolist() == (DEPTHS**2).tolist()
    assert "from above" in mesh.notes[-1]


def test_solids_and_their_surfaces(tables):
    cube = lines([i, j, k] for k in (0, 1) for j in (0, 1) for i in (0, 1))
    fan = lines([0, a, a + b, 7] for a in (1, 2, 4) for b in (1, 2, 4) if a != b)
    for header in ("", "Easting Northing Elevation\n", "Easting Northing Up\n"):
        mesh = tables(header + cube, fan)
        assert (mesh.dimension, mesh.sizes().sum()) == (3, pytest.approx(1))
    with pytest.raises(InputError, match="seen from above they fold"):
        tables("0 0 0\n3 0 0\n0 3 0\n1 1 2", "1 2 3\n1 2 4\n2 3 4\n3 1 4")


def test_a_gmsh_surface_with_depths(read, save):
    slope = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 3}; Rotate {{0, 1, 0}, {0, 0, 0}, Pi/3} {Surface{1};}'
    )
    mesh = read(save("slope.geo", slope), size=1)
    assert mesh.sizes().sum() == pytest.approx(3)
    assert mesh.depths == pytest.approx(-(3**0.5) * mesh.points[:, 0])
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Delete {Volume{1};}'
    with pytest.raises(InputError, match="add a Physical Volume"):
        read(save("box.geo", box), size=1)


def depth_case(mesh, **more):
    species = {"u": {"initial": "h - (1 + x + 3*y)"}, "v": {"initial": 0, "source": "h"}}
    return make(species, mesh, 1, "imex", 1, parameters={"h": {"mesh": "depth"}}, **more)


@pytest.mark.parametrize("space", [{}, {"degree": 2}, {"mass": "consistent"}])
def test_depth_as_a_parameter(save, space):
    mesh = {"type": "file", "path": str(save("fort.14", files.adcirc())), "refine": 1}
    with ecofem.Simulation(depth_case(mesh, space=space)) as simulation:
        assert state(simulation) == pytest.approx(0, abs=1e-9)
        simulation.advance(1)
        assert state(simulation).max() == pytest.approx(DEPTHS.max(), 1e-6)


def test_a_mesh_without_depths(save):
    with pytest.raises(InputError, match=r"parameters\.h.*no depths"):
        ecofem.Simulation(depth_case({"type": "file", "path": str(save("bay.msh", files.freefem()))}))
