"""The grid file of ADCIRC, `fort.14`, which SCHISM shares as `.gr3`."""

from pathlib import Path

import numpy as np

from ecofem.core.arrays import Ints

from .elements import Block, Elements
from .plane_cells import along, cell_block, edge_block, edge_keys, sides
from .records import Cursor, Records, leading_numbers

# Types of land boundary. A weir lists on each line a node and its partner on the other side.
_ISLANDS, _WEIRS = (1, 11, 21, 41), (4, 5, 24, 25, 64)
_MOST_TITLE_LINES = 10

# The names of a boundary, its edges, and those that would close it.
type _Boundary = tuple[list[str], Ints, Ints]


def read_adcirc(path: Path) -> Elements:
    records = Records.read(path)
    cursor = Cursor(records, _first_count(records))
    cell_count, node_count = cursor.counts("the counts of elements and nodes", 2)
    nodes = cursor.take(node_count, "nodes")
    values = nodes.numbers(4, "a node")
    numbers = nodes.node_numbers(values[:, 0])
    cells = _cells(cursor.take(cell_count, "elements"), numbers)
    notes: list[str] = []
    rest = cursor.rest
    if any(map(leading_numbers, rest.rows)):
        if len(leading_numbers(rest.rows[0])) >= 5:
            raise rest.fault(0, f"there are more than the {cell_count:,} elements that the file counts at its start")
        boundaries = [*_boundaries(cursor, "open", numbers), *_boundaries(cursor, "land", numbers)]
        cells.append(edge_block(cells, _closed(boundaries, cells), notes))
    return Elements(values[:, 1:3], cells, notes, values[:, 3])


def _first_count(records: Records) -> int:
    """The row of the counts. The title above it may be empty, or hold numbers itself."""
    widths = [len(leading_numbers(row)) for row in records.rows[: _MOST_TITLE_LINES + 2]]
    for row in range(len(widths) - 1):
        if widths[row] >= 2 and widths[row + 1] >= 4 and (row < 2 or not any(widths[1:row])):
            return row
    if widths[1:2] == [2]:  # the first node is at fault, and will be named
        return 1
    raise records.fault(
        min(1, len(records) - 1),
        "not an ADCIRC grid, or cut off: one has a title, the counts of elements and nodes, and then the nodes",
    )


def _cells(records: Records, numbers: Ints) -> list[Block]:
    corners = records.numbers(2, "an element", more=True)[:, 1]
    records.refuse(~np.isin(corners, (3, 4)), corners, "an element has 3 or 4 nodes, not {}. Is a count above wrong?")
    blocks = []
    for count in (3, 4):
        some = records.pick(np.flatnonzero(corners == count))
        blocks.append(cell_block(some.nodes(some.numbers(2 + count, "an element", more=True)[:, 2:], numbers)))
    return blocks


def _boundaries(cursor: Cursor, kind: str, numbers: Ints) -> list[_Boundary]:
    (count,) = cursor.counts(f"the count of {kind} boundaries", 1)
    if count or kind == "open":
        cursor.counts(f"the count of all {kind} boundary nodes", 1)
    found = []
    for number in range(1, count + 1):
        length, code = cursor.counts(f"the count of nodes of {kind} boundary {number}", 1, 2)
        rows = cursor.take(length, f"nodes of {kind} boundary {number}")
        width = 2 if kind == "land" and code in _WEIRS else 1
        nodes = rows.nodes(rows.numbers(width, "a boundary node", more=True), numbers)
        names = [kind, f"{kind}{number}", *["island"] * (kind == "land" and code in _ISLANDS)]
        if length:
            ends = nodes[[0, -1]] if width == 2 else nodes[[0, -1]].T
            found.append((names, np.vstack([along(string) for string in nodes.T]), ends))
    return found


def _closed(boundaries: list[_Boundary], cells: list[Block]) -> dict[str, Ints]:
    """The edges that bear each name. A ring need not repeat its first node, and a weir does not list its ends."""
    if not boundaries:
        return {}
    keys, counts = np.unique(edge_keys(sides(cells)), return_counts=True)
    free = np.setdiff1d(keys[counts == 1], edge_keys(np.vstack([edges for _, edges, _ in boundaries])))
    named: dict[str, list[Ints]] = {}
    for names, edges, ends in boundaries:
        for name in names:
            named.setdefault(name, []).extend([edges, ends[np.isin(edge_keys(ends), free)]])
    return {name: np.vstack(parts) for name, parts in named.items()}
