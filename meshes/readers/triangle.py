"""The `.node` and `.ele` files of Triangle, with the boundary markers of a `.poly` or `.edge` file beside them."""

from pathlib import Path

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import sidecar_files

from ..simplices import outer_facets
from .elements import Elements
from .plane_cells import by_label, cell_block, edge_block
from .records import Cursor, Records

# At order 2 the corners come first, and then the node opposite each.
_ROUND_THE_CELL = {3: [0, 1, 2], 6: [0, 5, 1, 3, 2, 4]}
# More distinct values than this make an attribute a field.
_MOST_REGIONS = 1000


def read_triangle(path: Path) -> Elements:
    files = {file.suffix.lower(): file for file in (*sidecar_files(path), path)}
    for suffix in (".node", ".ele"):
        if suffix not in files:
            raise InputError(f"{path}: {path.stem}{suffix} is missing. Keep a mesh's .node and .ele in one folder")
    cursor = Cursor(Records.read(files[".node"]))
    count, dimension, attributes, marked = cursor.counts("the counts of nodes, axes, attributes and markers", 2, 4)
    if dimension != 2 or attributes < 0:
        raise InputError(f"{files['.node']}: the nodes of Triangle have 2 coordinates, but its first line says not")
    rows = cursor.take(count, "nodes")
    values = rows.numbers(3 + attributes + bool(marked), "a node")
    cursor.require_end()
    numbers, points = rows.node_numbers(values[:, 0]), values[:, 1:3]
    nodes, regions = _cells(files[".ele"], numbers)
    cells = [cell_block(nodes[:, _ROUND_THE_CELL[nodes.shape[1]]], regions)]
    notes: list[str] = []
    listed = (_marked_edges(files[suffix], numbers) for suffix in (".edge", ".poly") if suffix in files)
    found = next((some for some in listed if some is not None), None)
    if found is None and marked:
        found = _between_marked_nodes(points, nodes[:, :3], rows.whole(values[:, -1]), notes)
    named = {name: found[0][some] for name, some in by_label(found[1]).items() if name != "0"} if found else {}
    return Elements(points, [*cells, edge_block(cells, named, notes)], notes, values[:, 3] if attributes else None)


def _cells(path: Path, numbers: Ints) -> tuple[Ints, dict[str, Ints]]:
    """The nodes of each triangle, and the regions that the first attribute gives."""
    cursor = Cursor(Records.read(path))
    count, width, attributes = cursor.counts("the counts of triangles, their nodes and attributes", 2, 3)
    if width not in _ROUND_THE_CELL or attributes < 0:
        raise InputError(f"{path}: a triangle has 3 or 6 nodes, but the first line says {width}")
    rows = cursor.take(count, "triangles")
    values = rows.numbers(1 + width + attributes, "a triangle")
    cursor.require_end()
    regions = by_label(values[:, 1 + width]) if attributes else {}
    return rows.nodes(values[:, 1 : 1 + width], numbers), regions if len(regions) <= _MOST_REGIONS else {}


def _marked_edges(path: Path, numbers: Ints) -> tuple[Ints, Ints] | None:
    """The edges or segments and their markers, if the file has any that belong to this mesh."""
    cursor = Cursor(Records.read(path))
    if path.suffix.lower() == ".poly":
        (own_nodes,) = cursor.counts("the count of nodes", 1)
        if own_nodes not in (0, len(numbers)):  # the outline from which the mesh was made
            return None
        cursor.take(own_nodes, "nodes")
    count, marked = cursor.counts("the counts of edges and markers", 1, 2)
    if not (count and marked):
        return None
    rows = cursor.take(count, "edges")
    values = rows.numbers(4, "an edge")
    return rows.nodes(values[:, 1:3], numbers), rows.whole(values[:, 3])


def _between_marked_nodes(points: Floats, cells: Ints, markers: Ints, notes: list[str]) -> tuple[Ints, Ints]:
    """The outer edges, with the marker of their nodes.

    A corner bears the marker of only one of its sides, so a node on a straight stretch decides against it.
    """
    edges = outer_facets(cells)
    steps = points[edges[:, 1]] - points[edges[:, 0]]
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
    bends = np.zeros_like(points)
    np.add.at(bends, edges, np.stack([steps, -steps], axis=1))
    straight, ends = (np.linalg.norm(bends, axis=1) < 1e-6)[edges], markers[edges]
    clear = (ends[:, 0] == ends[:, 1]) | (straight[:, 0] != straight[:, 1])
    if not clear.all():
        notes.append(
            f"{(~clear).sum()} outer edge(s) join nodes with different markers, and belong only to the boundary "
            "'all'. Keep Triangle's .poly or .edge file beside the mesh, since it marks the edges themselves."
        )
    return edges[clear], np.where(straight[:, 0], ends[:, 0], ends[:, 1])[clear]
