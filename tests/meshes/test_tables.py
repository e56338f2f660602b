import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecofem.configs.mesh_schema import TablesMesh
from ecofem.core.errors import InputError
from ecofem.data.text_table import read_table
from ecofem.meshes.readers.tables import read_tables

NODES = "0 0\n2.5 0\n2.5 1.5\n0 1.5\n1.25 0.5\n"
POINTS = [[0, 0], [2.5, 0], [2.5, 1.5], [0, 1.5], [1.25, 0.5]]
CELLS = "2 3 5\n1 2 5\n3 4 5\n4 1 5\n"
TRIANGLES = [[1, 2, 4], [0, 1, 4], [2, 3, 4], [3, 0, 4]]


@pytest.fixture
def read(save):
    def read(nodes=NODES, cells=CELLS, edge=None, **keys):
        boundaries = {"edge": save("edge.txt", edge)} if edge else {}
        files = {"nodes": save("nodes.txt", nodes), "cells": save("cells.txt", cells)}
        return read_tables(TablesMesh(type="tables", boundaries=boundaries, **files, **keys))

    return read


@pytest.mark.parametrize(
    "nodes",
    [
        NODES.replace(" ", ", "),
        NODES.replace(" ", "\t\t"),
        NODES.replace(".", ","),
        NODES.replace(" ", ";").replace(".", ",").replace("\n", ";\r\n;;\r\n").encode("utf-16"),
        ("Étang, 2024\n\nx,y\n" + NODES.replace(" ", ",")).encode("cp1252"),
        "% made by hand\n[" + NODES.replace("\n", ";\n") + "]",
        NODES.replace("\n", " 7 # level\n"),
        '"0","0"\n"2,5","0"\n"2,5","1,5"\n"0","1,5"\n"1,25","0,5"',
        "0 2.5 2.5 0 1.25\n0 0 1.5 1.5 0.5\n",
        "1 0 0\n2 2.5 0\n3 2.5 1.5\n4 0 1.5\n5 1.25D0 0.5\n",
        "y,x,depth\n0,0,1\n0,2.5,4\n1.5,2.5,2\n1.5,0,9\n0.5,1.25,3\n",
    ],
)
def test_nodes_however_saved(read, nodes):
    assert read(nodes).points.tolist() == POINTS


@pytest.mark.parametrize(
    "cells",
    [
        "1 2 4\n0 1 4\n2 3 4\n3 0 4",
        "2.0e+00 3.0e+00 5.0e+00\n1. 2. 5.\n3.0 4.0 5.0\n4 1 5",
        "2 1 3 4\n3 2 4 1\n5 5 5 5\n",
        "id;a;b;c\n1;2;3;5\n2;1;2;5\n3;3;4;5\n4;4;1;5",
        CELLS.replace("\n", " 1\n"),
        CELLS.replace("\n", " checked\n"),
        ",0,1,2\n0,2,3,5\n1,1,2,5\n2,3,4,5\n3,4,1,5",
    ],
)
def test_cells_however_saved(read, cells):
    assert read(cells=cells).cells.tolist() == TRIANGLES


@pytest.mark.parametrize(
    ("nodes", "cells", "dimension", "size"),
    [
        ("0\n0,5\n2\n", "1 2\n2 3", 1, 2),
        ("0,0\n0,5\n2,25\n", "1;2\n2;3", 1, 2.25),
        ("0 1 2 3 4 5 7", "0 1 2 3 4 5\n1 2 3 4 5 6", 1, 7),
        ("0 0\n2 0\n2 3\n0 3", "1 2 3 4", 2, 6),
        ("0 0\n2 0\n3 0\n0 2\n2 2\n3 2", "1 2 5 4\n2 3 6 5", 2, 6),
        ("0 0 0\n1 0 0\n0 2 0\n0 0 3\n0 0 -3", "1 2 3 4\n1 2 3 5", 3, 2),
    ],
)
def test_each_dimension(read, nodes, cells, dimension, size):
    mesh = read(nodes, cells)
    assert (mesh.dimension, mesh.sizes().sum()) == (dimension, pytest.approx(size))


@pytest.mark.parametrize("edge", ["1\n2\n3\n5", "1, 2, 3", "1 2\n3"])
def test_a_boundary_is_the_outer_facets_between_its_nodes(read, edge):
    assert read(edge=edge).boundaries["edge"].tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"cells": ""}, "cells.txt: the file is empty"),
        ({"cells": "a b c"}, "no rows of numbers"),
        ({"cells": CELLS[:-3]}, "line 4: .* cut off"),
        ({"cells": CELLS.replace("3 4 5", "3 4 9")}, "line 3: the node number 9 is out of range"),
        ({"cells": CELLS.replace("2 3 5", "2 3o 5")}, "line 1: .*'3o'"),
        ({"cells": NODES, "nodes": CELLS}, "not whole"),
        ({"nodes": NODES.replace("1.25 0.5", "1.25 0")}, "zero area"),
        ({"nodes": NODES.replace("0.5", "nan")}, "line 5: expected a number"),
        ({"nodes": NODES + "9 9"}, "numbered_from"),
        ({"nodes": NODES.replace(" ", ",").replace("1.25", "1,25")}, "semicolons|cut off"),
        ({"cells": "a,b,c\n,3,5\n1,2,5\n3,4,5"}, "line 2: .*nothing"),
        ({"cells": "#N/A,3,5\n1,2,5\n3,4,5"}, "line 1: .*#N/A"),
        ({"edge": "node\nNaN\n2\n3"}, "line 2: .*NaN"),
        ({"edge": "1\n5"}, "no part of the mesh's boundary"),
        ({"edge": "1\n2\n0"}, "edge.txt, line 3: .* out of range"),
    ],
)
def test_bad_tables(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)


def test_a_spare_node_is_reported(read):
    mesh = read(NODES + "9 9", numbered_from=1)
    assert mesh.points.tolist() == POINTS
    assert "1 node(s)" in mesh.notes[0]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    st.sampled_from([(" ", "."), (",", "."), ("\t", "."), (";", "."), (";", ","), (" ", ","), ("|", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_come_back_exactly(tmp_path_factory, rows, marks, encoding):
    lines = [marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in rows]
    path = tmp_path_factory.mktemp("table") / "numbers.csv"
    path.write_text("\r\n".join(["Température", *lines]), encoding=encoding, newline="")
    assert np.array_equal(read_table(path).matrix(), rows)


def test_the_lake_of_garvie(real_data):
    files = {"nodes": "p_coord.dat", "cells": "t_triang.dat"}
    files |= {"type": "tables", "boundaries": {"island": "bn1_nodes.dat", "shore": "bn2_nodes.dat"}}
    mesh = read_tables(TablesMesh.model_validate(files, context={"folder": real_data / "lake"}))
    assert mesh.sizes().sum() == pytest.approx(124888.9935, abs=1e-4)
    assert {name: len(edges) for name, edges in mesh.boundaries.items()} == {"island": 17, "shore": 145}


def test_the_sheets_of_one_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in {"Points": POINTS, "Triangles": TRIANGLES, "South": [[0], [1]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := str(tmp_path / "bay.xlsx"))
    keys = {"type": "tables", "nodes": path, "cells": path, "boundaries": {"south": path}}
    mesh = read_tables(TablesMesh(**keys, sheet={"nodes": "points", "cells": 3, "south": "South"}))
    assert (mesh.sizes().sum(), len(mesh.boundaries["south"])) == (pytest.approx(3.75), 1)
    (tmp_path / "cells.txt").write_text(CELLS)
    mixed = TablesMesh(type="tables", nodes=path, cells=str(tmp_path / "cells.txt"), sheet="Points")
    assert read_tables(mixed).points.tolist() == POINTS
    with pytest.raises(InputError, match=r"several sheets\. Set `sheet`"):
        read_tables(TablesMesh(**keys))
    with pytest.raises(ValueError, match="there is no table 'node'"):
        TablesMesh(**keys, sheet={"node": "Points"})
