from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from ecofem.configs.mesh_schema import FileMesh
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import sidecar_files
from ecofem.meshes.readers.files import read_mesh_file

NODES = "0 0 0  1 0 0  1 1 0  0 1 0  3 0 0  3 1 0"


@pytest.fixture
def read(budget):
    return lambda path, **keys: read_mesh_file(FileMesh(type="file", path=str(path), **keys), budget)


def xdmf(kind, cells, tags="", nodes=NODES):
    """A file laid out as meshio writes it."""

    def item(numbers):
        return f'<DataItem Dimensions="{len(numbers.split())}" Format="XML">{numbers}</DataItem>'

    attribute = tags and f'<Attribute Name="gmsh:physical" Center="Cell">{item(tags)}</Attribute>'
    return (
        f'<Xdmf Version="3.0"><Domain><Grid Name="Grid"><Geometry GeometryType="XYZ">{item(nodes)}</Geometry>'
        f'<Topology TopologyType="{kind}">{item(cells)}</Topology>{attribute}</Grid></Domain></Xdmf>'
    )


def written_by_dolfinx(path, mesh):
    top = mesh.topology.dim
    mesh.topology.create_connectivity(top - 1, top)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
        file.write_mesh(mesh)
        for dimension, tag, where in ((top - 1, 4, lambda x: x[0] > 0.99), (top, 9, lambda x: x[0] < 0.51)):
            found = dolfinx.mesh.locate_entities(mesh, dimension, where)
            tags = dolfinx.mesh.meshtags(mesh, dimension, found, tag)
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, mesh.geometry)
    return path


@pytest.mark.parametrize(
    ("make", "facets"),
    [
        (lambda: dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 4), 1),
        (lambda: dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 3), 3),
        (
            lambda: dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 3, dolfinx.mesh.CellType.quadrilateral),
            3,
        ),
        (lambda: dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2), 8),
    ],
)
def test_tags_from_dolfinx(read, tmp_path, make, facets):
    path = written_by_dolfinx(tmp_path / "mesh.xdmf", make())
    mesh = read(path)
    assert (mesh.sizes().sum(), mesh.sizes()[mesh.regions["9"]].sum()) == pytest.approx((1, 0.5))
    assert len(mesh.boundaries["4"]) == facets
    assert (mesh.points[mesh.boundaries["4"], 0] == 1).all()
    assert sidecar_files(path) == [path.with_suffix(".h5")]


def test_mixed_cells_with_tags(read, save):
    mesh = read(save("a.xdmf", xdmf("Mixed", "1 1 0  2 2 4 5  4 0 1 2  5 1 4 5 2  4 0 2 3", "0 3 1 2 0")))
    assert {name: mesh.sizes()[cells].sum() for name, cells in mesh.regions.items()} == {"1": 0.5, "2": 2}
    assert (mesh.sizes().sum(), mesh.boundaries["3"].tolist()) == (3, [[4, 5]])


def test_facets_in_a_second_file(read, save):
    path = save("a.xdmf", xdmf("Triangle", "0 1 2  0 2 3"))
    assert read(path, facets=save("b.xdmf", xdmf("Polyline", "0 1", "6"))).boundaries["6"].tolist() == [[0, 1]]
    with pytest.raises(InputError, match="not those of a"):
        read(path, facets=save("b.xdmf", xdmf("Polyline", "0 1", "6", "0 0 0  1 0 0")))


def test_cells_of_second_order(read, save):
    bulging = "0 0 0  2 0 0  0 2 0  1 -0.5 0  1 1 0  0 1 0"
    assert read(save("a.xdmf", xdmf("Triangle_6", "0 1 2 3 4 5", nodes=bulging))).sizes().sum() == 2.5
    straight = "0 0 0  2 0 0  0 2 0  0 0 2  1 0 0  1 1 0  0 1 0  0 0 1  1 0 1  0 1 1"
    mesh = read(save("a.xdmf", xdmf("Tetrahedron_10", "0 1 2 3 4 5 6 7 8 9", nodes=straight)))
    assert mesh.sizes() == pytest.approx(np.full(8, 1 / 6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xdmf("Triangle", "0 1 2")[:-30], "line 1: not valid XML"),
        (xdmf("Triangle", "0 1 6"), "6 is out of range"),
        (xdmf("Triangle", "0 1"), "damaged"),
        (xdmf("Mixed", "4 0 1"), "damaged"),
        (xdmf("Hexahedron", "0 1 2"), "'hexahedron' are not read"),
        ("<Xdmf/>", "holds no mesh"),
    ],
)
def test_bad_files(read, save, text, message):
    with pytest.raises(InputError, match=message):
        read(save("a.xdmf", text))


def test_heavy_data_cut_off_or_missing(read, tmp_path):
    path = written_by_dolfinx(tmp_path / "a.xdmf", dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    heavy = Path(path).with_suffix(".h5")
    heavy.write_bytes(heavy.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"a\.h5: cut off"):
        read(path)
    heavy.unlink()
    with pytest.raises(InputError, match=r"a\.h5: no such file"):
        read(path)
