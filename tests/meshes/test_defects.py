"""Meshes whose pieces overlap, or touch without being joined, and those that only look so."""

import itertools
import json

from mpi4py import MPI

import numpy as np
import pytest

from ecofem.configs.mesh_schema import FileMesh, OutlineMesh, TablesMesh
from ecofem.meshes.build import build_habitat
from ecofem.meshes.defects.notes import defects
from ecofem.meshes.generators.gmsh_tools import gmsh_model
from ecofem.meshes.generators.outline import mesh_outline
from ecofem.meshes.mesh_data import MeshData

KINDS = {"folded": "is folded", "overlap": "mesh overlap", "touch": "touch but", "hinge": "share nodes but"}
# Factors and offsets for the coordinates.
FRAMES = [(1, 0), (1e-9, 0), (1e9, 0), (10, 5.2e6)]


def block(lower, upper, cells):
    """A box of simplices."""
    cells = np.broadcast_to(cells, len(lower))
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    number = np.arange((cells + 1).prod()).reshape(cells + 1)
    strides = np.array(number.strides) // number.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    simplices = number[tuple(map(slice, cells))].reshape(-1, 1, 1) + paths
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(lower))
    return MeshData(points, simplices.reshape(-1, len(lower) + 1))


def ring(inner, outer, sectors):
    radius, angle = (mesh := block([inner, 0], [outer, 2 * np.pi], [2, sectors])).points.T
    return merged(MeshData(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), mesh.cells))


def beside(*meshes):
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    cells = [mesh.cells + start for mesh, start in zip(meshes, starts, strict=False)]
    return MeshData(np.vstack([mesh.points for mesh in meshes]), np.vstack(cells))


def merged(*meshes):
    """Twin nodes become one."""
    mesh = beside(*meshes)
    points, numbers = np.unique(mesh.points.round(10) + 0.0, axis=0, return_inverse=True)
    return MeshData(points, numbers[mesh.cells])


def moved(mesh, node, to):
    points = mesh.points.copy()
    points[node] = to
    return MeshData(points, mesh.cells)


def spiral(turns):
    radius, angle = (mesh := block([1, 0], [2, 2 * np.pi * turns], [2, 31])).points.T
    return MeshData((radius + angle / 20)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), mesh.cells)


def in_any_dimension(d):
    def box(start, stop, cells, low=0.0, high=1.0):
        return block([start, low, low][:d], [stop, high, high][:d], cells)

    unit = box(0, 1, 4)
    yield "whole", unit, []
    yield "joined", merged(unit, box(1, 2, 4)), []
    yield "apart", beside(unit, box(1.03, 2, 3)), []
    yield "twins", beside(unit, box(1, 2, 4)), ["touch"]
    yield "near-twins", beside(unit, box(1 + 1e-4, 2, 4)), ["touch"]
    yield "just-past", beside(unit, box(1 - 1e-7, 2, 4)), ["touch"]
    yield "channel", beside(unit, box(1, 2, 3, 0.31, 0.43)), ["touch"]
    yield "inside", beside(unit, box(0.3, 0.7, 2, 0.3, 0.6)), ["overlap"]
    yield "inside-a-cell", beside(unit, box(0.3, 0.31, 1, 0.4, 0.41)), ["overlap"]
    yield "twice", beside(unit, unit), ["overlap"]
    yield "thin-overlap", beside(unit, box(0.97, 2, 4)), ["overlap"]
    yield "both", beside(unit, box(0.3, 0.7, 2, 0.3, 0.6), box(1, 2, 3)), ["overlap", "touch"]
    yield "folded", moved(unit, len(unit.points) // 2, [0.9, 0.55, 0.52][:d]), ["folded"]
    if d > 1:
        yield "hanging", merged(unit, box(1, 2, 8)), ["touch"]
        yield "corner", merged(unit, box(1, 2, 4, 1, 2)), ["hinge"]
        yield "flat-cells", block([0] * d, [1000, 1000, 1][-d:], 4), []
        across = block([0.1, -9, 0.4][:d], [0.2, 20, 0.6][:d], 1)
        yield "crossing", beside(block([-9, 0, 0][:d], [20, 0.1, 1][:d], 1), across), ["overlap"]


def meshes():
    for d in (1, 2, 3):
        for name, mesh, kinds in in_any_dimension(d):
            yield pytest.param(mesh, kinds, id=f"{name}-{d}d")
    cube, graded = block([0, 0, 0], [1, 1, 1], 2), block([0, 0], [1, 1], 3)
    bars = block([-9, 0, 0], [20, 0.1, 1], 1), block([0.1, -9, 1], [0.2, 20, 2], 1)
    special = {
        "pond-on-an-island": (beside(ring(2, 3, 20), ring(0.5, 1.5, 9)), []),
        "one-tiny-edge": (MeshData(np.where(graded.points == 2 / 3, 0.3334, graded.points), graded.cells), []),
        "open-spiral": (spiral(0.9), []),
        "spiral-over-itself": (spiral(1.2), ["overlap"]),
        "nested-curves": (beside(ring(0.5, 1, 8), ring(1, 2, 16)), ["touch"]),
        "nested-curves-merged": (merged(ring(0.5, 1, 8), ring(1, 2, 16)), ["touch"]),
        "curves": (beside(ring(0.5, 1, 13), ring(1, 2, 17)), ["overlap"]),
        "other-diagonals": (merged(cube, MeshData(cube.points * [1, -1, 1] + [1, 1, 0], cube.cells)), ["touch"]),
        "bars-laid-across": (beside(*bars), ["touch"]),
    }
    for name, (mesh, kinds) in special.items():
        yield pytest.param(mesh, kinds, id=name)


@pytest.mark.parametrize(("mesh", "kinds"), list(meshes()))
def test_each_defect_is_named_in_any_frame(mesh, kinds):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(mesh.dimension,) * 2))[0]
    for points in (*(mesh.points * factor + offset for factor, offset in FRAMES), mesh.points @ turn):
        notes = defects(MeshData(points, mesh.cells))
        assert [kind for note in notes for kind, words in KINDS.items() if words in note] == kinds


def test_tables_on_a_national_grid_get_a_place_that_can_be_found(tmp_path, budget):
    mesh = beside(block([0, 0], [4, 4], 4), block([4, 1], [8, 3], 2))
    np.savetxt(tmp_path / "nodes.txt", mesh.points + np.array([500_000, 5_200_000]))
    np.savetxt(tmp_path / "cells.txt", mesh.cells, fmt="%d")
    spec = TablesMesh(type="tables", nodes=str(tmp_path / "nodes.txt"), cells=str(tmp_path / "cells.txt"), refine=1)
    (note,) = build_habitat(MPI.COMM_SELF, spec, budget).notes
    assert "from (500004, 5200001) to (500004, 5200003)" in note
    assert "merge their nodes" in note


@pytest.mark.parametrize(("ending", "count"), [("", 1), ("Coherence;", 0)])
def test_the_remedy_for_a_script_works(save, budget, ending, count):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1}; Sphere(2) = {1, 0.5, 0.5, 0.3};'
    spec = FileMesh(type="file", path=save("tank.geo", script + ending), size=0.25)
    assert ["overlap" in note for note in build_habitat(MPI.COMM_SELF, spec, budget).notes] == [True] * count


@pytest.mark.parametrize(
    ("version", "binary", "old_style", "dimension"),
    [(2.2, 0, 1, 2), (2.2, 1, 1, 3), (2.2, 0, 0, 2), (2.2, 0, 1, 1), (4.1, 0, 1, 3), (4.1, 1, 0, 2)],
)
def test_a_partitioned_mesh_keeps_its_groups(tmp_path, budget, version, binary, old_style, dimension):
    options = {"MshFileVersion": version, "Binary": binary, "PartitionOldStyleMsh2": old_style}
    with gmsh_model() as gmsh:
        model, occ = gmsh.model, gmsh.model.occ
        shapes = {
            1: lambda x, width: occ.addLine(occ.addPoint(x, 0, 0), occ.addPoint(x + width, 0, 0)),
            2: lambda x, width: occ.addRectangle(x, 0, 0, width, 1),
            3: lambda x, width: occ.addBox(x, 0, 0, width, 1, 1),
        }
        occ.fragment([(dimension, shapes[dimension](0, 1))], [(dimension, shapes[dimension](1, 2))])
        occ.synchronize()
        ((_, end),) = model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dimension - 1)
        model.addPhysicalGroup(dimension - 1, [end], 1, "inlet")
        model.addPhysicalGroup(dimension, [1], 2, "reserve")
        model.addPhysicalGroup(dimension, [2], 7)
        for name, value in (options | {"PartitionCreateGhostCells": 1, "MeshSizeMax": 0.4}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(dimension)
        model.mesh.partition(3)
        gmsh.write(str(tmp_path / "parts.msh"))
    habitat = build_habitat(MPI.COMM_SELF, FileMesh(type="file", path=str(tmp_path / "parts.msh")), budget)
    corners = habitat.corners()
    sizes = MeshData(corners.reshape(-1, dimension), np.arange(corners[..., 0].size).reshape(len(corners), -1)).sizes()
    assert {name: sizes[cells].sum() for name, cells in habitat.regions.items()} == pytest.approx(
        {"reserve": 1, "7": 2}
    )
    assert (set(habitat.boundaries), habitat.notes) == ({"inlet", "all"}, [])
    assert len(habitat.boundaries["inlet"]) == ((np.abs(corners[:, :, 0]) < 1e-9).sum(axis=1) == dimension).sum()


@pytest.fixture
def outline(save, budget):
    def outline(*boxes, size=1, shear=0, **keys):
        rings = [[[x + shear * y, y] for x, y in ((w, s), (e, s), (e, n), (w, n))] for w, s, e, n in boxes]
        path = save("basins.geojson", json.dumps({"type": "MultiPolygon", "coordinates": [[r] for r in rings]}))
        return mesh_outline(OutlineMesh(type="outline", path=path, size=size, **keys), budget)

    return outline


@pytest.mark.parametrize(
    ("boxes", "keys"),
    [
        ([(20, 60, 20.2, 60.04), (20.07, 60.04, 20.13, 60.1)], {}),
        ([(20, 60, 21.3, 60.3), (20.1, 60.3, 21, 60.7)], {"size": 8, "shear": 0.3}),
        ([(179.8, -17, -179.8, -16.9), (179.9, -16.9, -179.87, -16.8)], {"size": 3}),
        ([(2e6, 8e6, 2.04e6, 8.01e6), (2.013e6, 8.01e6, 2.03e6, 8.02e6)], {"crs": "EPSG:3857"}),
    ],
)
def test_basins_that_share_a_part_of_an_edge_are_one_lake(outline, boxes, keys):
    mesh = outline(*boxes, **keys)
    assert (mesh.notes, set(mesh.boundaries), defects(mesh)) == ((), {"shore"}, [])


@pytest.mark.parametrize(
    ("boxes", "words", "area"),
    [
        ([(4 + 1e-5, 1, 8, 3)], ["hairline were joined"], 24),
        ([(4.005, 1, 8, 3)], ["nearly touch near (4.0025, 2", "2 separate parts"], 23.99),
        ([(4.005, 0, 8, 4), (0, 4, 8, 5)], ["nearly touch near (4.0025"], 39.98),
        ([(4.2, 1, 8, 3)], ["2 separate parts"], 23.6),
        ([(3, 1, 8, 3)], ["overlap near (3.5, 2)"], 24),
        ([(4, 0, 8, 4), (0, 4, 4, 8), (4, 4, 8, 8)], [], 64),
    ],
)
def test_polygons_that_overlap_or_nearly_meet(outline, boxes, words, area):
    mesh = outline((0, 0, 4, 4), *boxes, crs="none")
    assert len(mesh.notes) == len(words), mesh.notes
    assert all(word in note for word, note in zip(words, mesh.notes, strict=True)), mesh.notes
    assert mesh.sizes().sum() == pytest.approx(area, rel=1e-3)
