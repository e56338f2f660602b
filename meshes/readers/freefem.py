"""The `.msh` file that FreeFem saves: its counts, nodes, triangles and labelled edges."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ecofem.core.errors import InputError

from .elements import Elements
from .plane_cells import by_label, cell_block, edge_block
from .records import Cursor, Records, leading_numbers


def is_freefem(path: Path) -> bool:
    """A file of gmsh has the same ending, but begins with a keyword."""
    with path.open("rb") as file:
        if b"$MeshFormat" in file.read(4096):
            return False
    with suppress(InputError):
        return len(leading_numbers(Records.read(path).rows[0])) == 3
    return False


def read_freefem(path: Path) -> Elements:
    cursor = Cursor(Records.read(path))
    node_count, cell_count, edge_count = cursor.counts("the counts of nodes, triangles and edges", 3)
    points = cursor.take(node_count, "nodes").numbers(3, "a node of a 2-D mesh")[:, :2]
    numbers = np.arange(1, node_count + 1)
    rows = cursor.take(cell_count, "triangles")
    values = rows.numbers(4, "a triangle")
    cells = [cell_block(rows.nodes(values[:, :3], numbers), by_label(rows.whole(values[:, 3])))]
    rows = cursor.take(edge_count, "edges")
    values = rows.numbers(3, "an edge")
    cursor.require_end()
    edges = rows.nodes(values[:, :2], numbers)
    named = {name: edges[some] for name, some in by_label(rows.whole(values[:, 2])).items()}
    notes: list[str] = []
    return Elements(points, [*cells, edge_block(cells, named, notes)], notes)
