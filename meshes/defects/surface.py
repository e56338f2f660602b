"""The outer facets of a mesh on one process, and how its cells hang together."""

import itertools
from functools import cached_property

import numpy as np

from ecofem.core.arrays import Floats, Ints, row_order

from ..mesh_data import MeshData
from ..simplices import facets_of


class Surface:
    """`facets` are the outer facets, `owners` their cells, and `apexes` the vertices of those that lie opposite.

    `neighbours` holds the two cells at each inner facet, and `folds` those facets that have both on one side.
    """

    def __init__(self, mesh: MeshData) -> None:
        self.points, self.cells = mesh.points, np.sort(mesh.cells, axis=1)
        width = self.cells.shape[1]
        facets = facets_of(self.cells)
        pairs, single, _ = _matched(facets)
        self.neighbours = pairs // width
        # Facet k of a cell lacks its vertex k from the end, so the side on which that lies alternates with k.
        turn = np.sign(_determinants(self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]))
        sides = np.outer(turn, (-1) ** np.arange(width)).ravel()
        self.folds = facets[pairs[sides[pairs[:, 0]] == sides[pairs[:, 1]], 0]]
        self.facets, self.owners = facets[single], single // width
        self.apexes = self.cells[self.owners, width - 1 - single % width]

    @cached_property
    def _ridges(self) -> tuple[Ints, Ints]:
        """The pairs of outer facets that meet alone at a node (in 3-D an edge), and the facets at other such places."""
        width = self.facets.shape[1]
        if width == 1:
            return np.empty((0, 2), dtype=np.int64), np.empty(0, dtype=np.int64)
        pairs, _, crowded = _matched(facets_of(self.facets))
        return pairs // width, crowded // width

    @cached_property
    def shells(self) -> Ints:
        """For each outer facet, a label of the unbroken stretch of boundary that it belongs to."""
        return _components(len(self.facets), self._ridges[0])

    @cached_property
    def pieces(self) -> Ints:
        """For each cell, a label of its piece: the cells that can be reached through facets."""
        return _components(len(self.cells), self.neighbours)

    @property
    def pinches(self) -> Ints:
        """For each outer facet, at how many of its ends (in 3-D its edges) the boundary meets itself."""
        return np.bincount(self._ridges[1], minlength=len(self.facets))

    def hinges(self) -> Ints:
        """The nodes that belong to more than one piece."""
        suspects = self._shared_nodes(self.shells)
        return self._shared_nodes(self.pieces[self.owners]) if len(suspects) else suspects

    def _shared_nodes(self, labels: Ints) -> Ints:
        """The nodes at which outer facets with different labels meet."""
        lowest, highest = np.full(len(self.points), labels.max()), np.full(len(self.points), -1)
        np.minimum.at(lowest, self.facets, labels[:, None])
        np.maximum.at(highest, self.facets, labels[:, None])
        return np.flatnonzero(lowest < highest)

    @cached_property
    def spacing(self) -> Floats:
        """For each node on the boundary, the least height of its cells: the finest detail that is meant there."""
        outer = np.zeros(len(self.points), dtype=bool)
        outer[self.facets] = True
        cells = self.cells[outer[self.cells].any(axis=1)]
        heights = 1 / np.linalg.norm(barycentric_gradients(self.points[cells]), axis=2).max(axis=1)
        spacing = np.full(len(self.points), np.inf)
        np.minimum.at(spacing, cells, heights[:, None])
        return spacing

    def edges(self) -> tuple[Ints, Ints]:
        """The edges of the outer facets, and one facet of each. In 1-D an edge has both ends at one node."""
        ends = list(itertools.combinations(range(self.facets.shape[1]), 2)) or [(0, 0)]
        edges = self.facets[:, ends].reshape(-1, 2)
        first = np.unique(edges @ [len(self.points), 1], return_index=True)[1]
        return edges[first], first // len(ends)


def barycentric_gradients(corners: Floats) -> Floats:
    """The gradient of each barycentric coordinate, as (simplex, vertex, axis). Its length is one over a height."""
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def _determinants(matrices: Floats) -> Floats:
    if matrices.shape[1] == 2:
        return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return np.asarray(np.linalg.det(matrices))


def _matched(rows: Ints) -> tuple[Ints, Ints, Ints]:
    """The places of the rows that occur twice, in pairs; of those that occur once; and of those that occur more."""
    order = row_order(rows)
    changes = np.zeros(len(rows) - 1, dtype=bool)
    for column in rows.T:
        changes |= np.diff(column[order]) != 0
    starts = np.flatnonzero(np.concatenate([[True], changes]))
    counts = np.diff(starts, append=len(rows))
    twice = starts[counts == 2]
    return order[twice[:, None] + [0, 1]], order[starts[counts == 1]], order[np.repeat(counts > 2, counts)]


def _components(count: int, links: Ints) -> Ints:
    """For each of `count` items, the least that it is linked to. Importing SciPy for this would slow every start."""
    labels = np.arange(count)
    while len(links := np.sort(labels[links[labels[links[:, 0]] != labels[links[:, 1]]]], axis=1)):
        np.minimum.at(labels, links[:, 1], links[:, 0])
        while (labels != (further := labels[labels])).any():
            labels = further
    return labels
