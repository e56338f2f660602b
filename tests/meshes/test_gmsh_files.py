import math
from pathlib import Path

import numpy as np
import pytest

from ecofem.configs.mesh_schema import FileMesh
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import sidecar_files
from ecofem.meshes.generators.gmsh_tools import gmsh_model
from ecofem.meshes.readers import gmsh_files
from ecofem.meshes.readers.files import read_mesh_file

# A quarter of a ring between the radii 1 and 2. No cell uses the centre of its arcs.
RING = """
Point(1) = {0, 0, 0, .3}; Point(2) = {1, 0, 0, .3}; Point(3) = {2, 0, 0, .3};
Point(4) = {0, 2, 0, .3}; Point(5) = {0, 1, 0, .3};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
GROUPS = """
Physical Curve("south") = {1}; Physical Curve(7) = {1, 3};
Physical Surface("water") = {1}; Physical Surface("reserve") = {1};
"""
# Gaps in the numbering, a spare node, both orientations, a quadrilateral, and one entity for all groups.
BY_HAND = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 5 "côte"\n2 1 "reeds"\n$EndPhysicalNames
$Nodes\n7\n10 0 0 4\n20 1 0 4\n30 1 1 4\n40 0 1 4\n50 3 0 4\n60 3 1 4\n99 7 7 7\n$EndNodes
$Elements\n4\n1 1 2 5 1 10 20\n2 2 2 1 1 10 20 30\n3 2 2 2 1 10 40 30\n8 3 2 0 1 20 50 60 30\n$EndElements
"""


@pytest.fixture
def read(budget):
    return lambda path, **keys: read_mesh_file(FileMesh(type="file", path=str(path), **keys), budget)


@pytest.fixture
def meshed(save, tmp_path):
    def meshed(script, dimension=2, **options):
        with gmsh_model() as gmsh:
            gmsh.merge(save("source.geo", script + "\n"))
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(dimension)
            gmsh.write(str(tmp_path / "mesh.msh"))
        return tmp_path / "mesh.msh"

    return meshed


def length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundaries[name]], axis=1), axis=2).sum()


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_groups_may_overlap_and_leave_gaps(read, meshed, version, binary):
    mesh = read(meshed(RING + GROUPS, MshFileVersion=version, Binary=binary))
    assert mesh.sizes().sum() == pytest.approx(0.75 * math.pi, rel=2e-3)
    assert {name: length(mesh, name) for name in mesh.boundaries} == pytest.approx({"south": 1, "7": 2})
    assert len(mesh.regions["water"]) == len(mesh.regions["reserve"]) == len(mesh.cells)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_file_from_another_writer(read, save, encoding):
    mesh = read(save("mesh.MSH", BY_HAND.replace("\n", "\r\n"), encoding))
    assert (mesh.points.shape, mesh.sizes().sum(), length(mesh, "côte")) == ((6, 2), 3, 1)
    assert {name: mesh.sizes()[cells].sum() for name, cells in mesh.regions.items()} == {
        "reeds": 0.5,
        "2": 0.5,
    }


@pytest.mark.parametrize(
    ("order", "options"),
    [(2, {}), (3, {}), (2, {"RecombineAll": 1}), (2, {"RecombineAll": 1, "SecondOrderIncomplete": 1})],
)
def test_curved_cells_keep_every_node_of_the_shore(read, meshed, order, options):
    disc = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Transfinite Curve{1} = 13;'
    mesh = read(meshed(disc, ElementOrder=order, MeshSizeMax=0.5, **options))
    corners = 12 * order
    assert mesh.sizes().sum() == pytest.approx(corners / 2 * math.sin(2 * math.pi / corners))
    assert any(f"order {order}" in note for note in mesh.notes)


def test_tetrahedra_of_second_order(read, meshed):
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Physical Surface("lid") = {6};'
    mesh = read(meshed(box + "Physical Volume(1) = {1};", 3, ElementOrder=2, MeshSizeMin=1))
    a, b, c = mesh.points[mesh.boundaries["lid"]].transpose(1, 0, 2)
    assert mesh.sizes().sum() == pytest.approx(6)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(2)


def test_a_script_of_one_dimension(read, save):
    line = 'Point(1) = {0, 0, 0}; Point(2) = {0, 4, 0}; Line(1) = {1, 2}; Physical Point("mouth") = {2};'
    mesh = read(save("river.geo", line), size=0.25)
    assert mesh.sizes() == pytest.approx([0.25] * 16)
    assert mesh.points[mesh.boundaries["mouth"]].tolist() == [[[4]]]


def test_a_script_with_a_mark_finds_what_it_includes(read, save):
    ring, inner = save("parts/ring.geo", 'Include "inner.geo";\n'), save("parts/inner.geo", RING.strip())
    save("old.geo", RING)
    path = save("main.geo", '// Include "old.geo";\nInclude "parts/ring.geo";' + GROUPS, "utf-8-sig")
    assert sidecar_files(Path(path)) == [Path(ring), Path(inner)]
    assert len(read(path, size=0.05).cells) == pytest.approx(0.75 * math.pi / (0.433 * 0.05**2), rel=0.1)


def test_a_mesh_is_never_run_as_a_script(read, save, tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran.txt"}";\n'
    with pytest.raises(InputError, match="not a gmsh mesh"):
        read(save("script.msh", script + BY_HAND))
    save("mesh.msh.opt", script)
    assert len(read(save("mesh.msh", BY_HAND)).cells) == 4
    assert not (tmp_path / "ran.txt").exists()


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_damaged_binary_files(read, meshed, save, version):
    data = meshed(RING, MshFileVersion=version, Binary=1).read_bytes()
    for end in range(30, len(data) - 20, 211):
        with pytest.raises(InputError, match="cut off"):
            read(save("cut.msh", data[:end]))
    with pytest.raises(InputError, match="damaged"):
        read(save("torn.msh", data[: len(data) // 3] + data[len(data) // 2 :]))


@pytest.mark.parametrize(
    ("name", "text", "keys", "message"),
    [
        ("a.msh", BY_HAND.replace("10 40 30", "10 41 30"), {}, "gmsh reports"),
        ("a.msh", BY_HAND.replace("40 0 1 4", "40 2 2 4"), {}, "zero area"),
        ("a.msh", BY_HAND, {"size": 1}, "takes no `size`"),
        ("a.stl", "solid", {}, "ends in .msh"),
        ("a.geo", "lc = 1;\nPoint(1) = {0, 0 0};\n", {}, r"a\.geo, line 2: .*syntax"),
        ("a.geo", "lc = 1;\n", {}, "no cells"),
        ("a.geo", RING, {"size": 1e-5}, r"about 2\.\d+e\+10 nodes"),
        ("a.geo", RING + "Extrude {0, 0, 1} {Surface{1}; Layers{1}; Recombine;}\n", {}, "'prism'"),
    ],
)
def test_bad_files(read, save, name, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(save(name, text), **keys)


def test_groups_on_curves_alone_are_explained(read, meshed):
    with pytest.raises(InputError, match="add a Physical Surface"):
        read(meshed(RING + "Physical Curve(1) = {1:4};"))


def test_a_script_that_never_ends(read, save, monkeypatch):
    monkeypatch.setattr(gmsh_files, "SECONDS_TO_READ", 1)
    with pytest.raises(InputError, match="within 1 seconds"):
        read(save("loop.geo", "For i In {1:1e15}\nx = i;\nEndFor\n"))


@pytest.mark.parametrize(
    ("name", "cells", "size", "boundaries"),
    [
        ("square", 42, 1, {"8", "9", "10", "11"}),
        ("square_bin", 42, 1, {"8", "9", "10", "11"}),
        ("square_periodic_bin", 180, 100, set()),
        ("gmsh-3d-ascii-32", 364, 1, {"boundary"}),
        ("gmsh-3d-binary-64", 364, 1, {"boundary"}),
    ],
)
def test_the_meshes_of_petsc(read, real_data, name, cells, size, boundaries):
    mesh = read(real_data / f"gmsh/{name}.msh")
    assert (len(mesh.cells), mesh.sizes().sum(), set(mesh.boundaries)) == (
        cells,
        pytest.approx(size),
        boundaries,
    )


LAKE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 10, 10}; Rectangle(2) = {3, 3, 0, 4, 4};
BooleanFragments{ Surface{1}; Delete; }{ Surface{2}; Delete; }
Physical Surface("water") = {3};
"""


@pytest.mark.parametrize(
    ("options", "area"), [("", 84), ("Mesh.SaveAll = 1;", 100), ("Mesh.ScalingFactor = 0.001;", 84e-6)]
)
def test_a_script_gives_the_mesh_that_gmsh_saves_from_it(read, save, meshed, options, area):
    direct, saved = read(save("lake.geo", LAKE + options)), read(meshed(LAKE + options))
    assert [direct.sizes().sum(), saved.sizes().sum()] == pytest.approx([area, area], rel=1e-12)
    assert any("Surface 2 is in no physical group" in note for note in direct.notes) == (area != 100)
