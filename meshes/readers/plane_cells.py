"""The blocks of formats that list plane cells by the nodes round them, and boundaries by their edges."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecofem.core.arrays import Ints

from ..simplices import places_of
from .elements import Block, Lattice

_SQUARE: Lattice = ((0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_ROUND_THE_CELL: dict[int, tuple[str, Lattice]] = {
    3: ("triangle", ((0, 0), (1, 0), (0, 1))),
    4: ("quadrilateral", ((0, 0), (1, 0), (1, 1), (0, 1))),
    6: ("triangle", ((0, 0), (1, 0), (2, 0), (1, 1), (0, 2), (0, 1))),
    8: ("quadrilateral", _SQUARE),
    9: ("quadrilateral", (*_SQUARE, (1, 1))),
}


def cell_block(nodes: Ints, groups: dict[str, Ints] | None = None) -> Block:
    """Cells whose nodes go round from a corner. Those of order 2 have 6 or 8, or a ninth in the centre."""
    return Block(*_ROUND_THE_CELL[nodes.shape[1]], nodes, groups or {})


def by_label(labels: np.ndarray) -> dict[str, Ints]:
    """The rows that bear each number."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return {f"{label + 0:.15g}": rows for label, rows in zip(distinct, np.split(order, starts[1:]), strict=False)}


def along(string: Ints) -> Ints:
    """The edges between consecutive nodes."""
    edges = np.column_stack([string[:-1], string[1:]])
    return edges[edges[:, 0] != edges[:, 1]]


def edge_keys(edges: Ints) -> Ints:
    """One number for each edge, whichever way it runs."""
    return np.asarray(np.sort(edges, axis=1).astype(np.int64) @ [1 << 32, 1])


def sides(cells: Sequence[Block]) -> Ints:
    """The edges between the consecutive nodes round each cell."""
    rings = [block.nodes if block.shape == "polygon" else block.nodes[:, :8] for block in cells]
    return np.vstack([np.stack([ring, np.roll(ring, -1, axis=1)], axis=2).reshape(-1, 2) for ring in rings])


def edge_block(cells: Sequence[Block], named: Mapping[str, Ints], notes: list[str]) -> Block:
    """The `named` edges. One from corner to corner of a cell of order 2 passes through the node between them."""
    edges = np.vstack([np.empty((0, 2), dtype=np.int64), *named.values()])
    owners = np.repeat(np.arange(len(named)), [len(some) for some in named.values()])
    if curved := [block for block in cells if block.order == 2]:
        halves = sides(curved).reshape(-1, 4)
        side = places_of(edge_keys(halves[:, [0, 3]]), edge_keys(edges))
        edges = np.vstack([edges[side < 0], halves[side[side >= 0]].reshape(-1, 2)])
        owners = np.concatenate([owners[side < 0], np.repeat(owners[side >= 0], 2)])
    real = np.isin(edge_keys(edges), edge_keys(sides(cells))) if len(edges) else np.zeros(0, dtype=bool)
    groups = {}
    for number, name in enumerate(named):
        if lost := int((~real[owners == number]).sum()):
            notes.append(f"The boundary {name!r} skips nodes: {lost} of its steps are no edge, and were left out.")
        groups[name] = np.flatnonzero(owners[real] == number)
    return Block("line", ((0,), (1,)), edges[real], groups)
