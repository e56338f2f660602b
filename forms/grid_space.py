"""Lumped degree 1 on a uniform grid. Its nodes, weights and stiffness matrix are products of those of the axes.

So they are written down, and a test holds them against what DOLFINx assembles. DOLFINx's mesh is built only for what
else a case may need: boundary conditions, drift, coefficients that vary in place, or probes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.meshes.generators.grid import GridHabitat
from ecofem.meshes.habitat import Habitat

from .exchange import Exchange
from .nodes import Nodes, dof_points
from .space import Space
from .sparse import Pattern, Sparse, slots_in


def space_on(habitat: Habitat, degree: int = 1, lumped: bool = True) -> Space:
    """A periodic axis of fewer than three cells joins a node to itself, or twice to another. DOLFINx does those."""
    if isinstance(habitat, GridHabitat) and habitat.cuts and degree == 1 and lumped:
        grid = habitat.grid
        if all(cells > 2 for cells, joined in zip(grid.cells, grid.periodic, strict=True) if joined):
            return GridSpace(habitat)
    return Space(habitat, degree, lumped)


def _outer(along: Sequence[Any]) -> Floats:
    """The products of one factor for each axis, with x running fastest."""
    return np.asarray(reduce(np.multiply.outer, along[::-1])).ravel()


class GridNodes(Nodes):
    """A rank owns the lowest corner of each of its blocks, and the grid's last nodes past them: `own` on each axis."""

    def __init__(self, habitat: GridHabitat, dof_places: Callable[[], Floats]) -> None:
        assert habitat.cuts
        self._grid, self._dof_places = (grid := habitat.grid), dof_places
        self._cuts = [np.append(cuts[:-1], count) for cuts, count in zip(habitat.cuts, grid.shape, strict=True)]
        self.own = [
            np.arange(blocks[0], count if blocks[-1] + 1 == cells else blocks[-1] + 1)
            for blocks, cells, count in zip(habitat.own_box, grid.cells, grid.shape, strict=True)
        ]
        self._hold(habitat.comm, grid.points(self.labels), int(np.prod(grid.corners)))

    @property
    def labels(self) -> Ints:
        return self._grid.numbers(self.own)

    def numbers(self, index: Sequence[Ints]) -> Ints:
        """The nodes at these places on the axes, which may be broadcast. A periodic axis wraps round."""
        number, stride, rank, ranks = 0, 1, 0, 1
        for along, cuts in zip(index, self._cuts, strict=True):
            part = np.searchsorted(cuts, along % cuts[-1], "right") - 1
            number, stride = number + stride * (along % cuts[-1] - cuts[part]), stride * np.diff(cuts)[part]
            rank, ranks = rank + ranks * part, ranks * (len(cuts) - 1)
        counts = _outer([np.diff(cuts) for cuts in self._cuts])
        return np.asarray(number + (np.cumsum(counts) - counts)[rank])

    def _of_labels(self, labels: Ints) -> Ints:
        return self.numbers(np.unravel_index(labels, self._grid.corners, order="F"))

    @cached_property
    def to_labels(self) -> Exchange:
        return Exchange(
            self.comm, self.count, self._of_labels(np.arange(self.label_share.start, self.label_share.stop))
        )

    @cached_property
    def dof_labels(self) -> Ints:  # type: ignore[override]
        index = np.rint((self._dof_places() - self._grid.lower) / self._grid.spacing).astype(np.int64)
        return np.ravel_multi_index(tuple(index.T), self._grid.corners, order="F")

    @cached_property
    def of_dof(self) -> Ints:  # type: ignore[override]
        return self._of_labels(self.dof_labels)


class GridSpace(Space):
    nodes: GridNodes

    def __init__(self, habitat: GridHabitat) -> None:
        self.habitat, self.comm, self.dimension = habitat, habitat.comm, habitat.dimension
        self.degree, self.lumped, self._grid = 1, True, (grid := habitat.grid)
        self.nodes = GridNodes(habitat, lambda: dof_points(habitat, self.V))
        self._shares = [
            spacing * np.where(joined | (own % cells > 0), 1, 0.5)
            for own, spacing, cells, joined in zip(self.nodes.own, grid.spacing, grid.cells, grid.periodic, strict=True)
        ]
        self.weights, self.measure = _outer(self._shares), float(np.prod(np.subtract(grid.upper, grid.lower)))

    @property
    def pattern(self) -> Pattern:
        return self._edges[0]

    @property
    def stiffness(self) -> Sparse:
        return self._edges[1]

    @cached_property
    def _edges(self) -> tuple[Pattern, Sparse]:
        nodes, grid = self.nodes, self._grid
        columns, values = (np.empty((nodes.count, 2 * self.dimension), kind) for kind in (np.int64, float))
        for j, (axis, side) in enumerate((axis, side) for axis in range(self.dimension) for side in (-1, 1)):
            index, factors = list(nodes.own), list(self._shares)
            index[axis] = index[axis] + side
            inside = grid.periodic[axis] | ((index[axis] >= 0) & (index[axis] <= grid.cells[axis]))
            factors[axis] = inside / -grid.spacing[axis]
            columns[:, j], values[:, j] = nodes.numbers(np.ix_(*index[::-1])[::-1]).ravel(), _outer(factors)
        order = np.argsort(columns, axis=1)
        columns, values = (np.take_along_axis(one, order, axis=1) for one in (columns, values))
        del order
        edges = values != 0
        starts = np.append(0, np.cumsum(edges.sum(axis=1)))
        pattern = Pattern(nodes, starts, columns[edges], lambda: slots_in(pattern, *self._kept_entries))
        return pattern, Sparse(-values.sum(axis=1), values[edges])

    @property
    def _kept_entries(self) -> tuple[Ints, Ints]:
        (local, rows), kept = self._local_stiffness(), self._structure[1]
        return rows[kept], local.indices[kept]

    @cached_property
    def _structure(self) -> tuple[Pattern, Any, Sparse]:
        local, rows = self._local_stiffness()
        listed, points = local.indices < len(self.nodes.of_dof), dof_points(self.habitat, self.V)
        axes = sum(along[rows] != along.take(local.indices, mode="clip") for along in points.T)
        return self.pattern, listed & (axes <= 1), self.stiffness

    def linear_mesh(self) -> tuple[Floats, Ints]:
        whole, share = self.habitat.triangulation(), self.nodes.label_share
        # All blocks are alike, so the first shows which simplices must be turned.
        blocks = whole.cells.reshape(-1, max(1, self.dimension * (self.dimension - 1)), self.dimension + 1)
        corners = whole.points[blocks[0]]
        turned = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        blocks[:, turned, :2] = blocks[:, turned, 1::-1]
        return self._grid.points(np.arange(share.start, share.stop)), whole.numbers[whole.cells]
