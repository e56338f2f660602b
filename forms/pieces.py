"""The connected pieces of a habitat, such as ponds that do not touch."""

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import offset, reduce

from .space import Space


class Pieces:
    """There are `count` pieces, and `of_node` holds the piece of each of this rank's nodes."""

    def __init__(self, space: Space) -> None:
        self._space = space
        whole: Ints = np.zeros(space.nodes.count, np.int64)
        self.count, self.of_node = (1, whole) if space.habitat.grid else _label(space)
        self._measures = self.sums(space.weights)

    def sums(self, values: Floats) -> Floats:
        """For each piece, the sum over its nodes."""
        own = [values.sum()] if self.count == 1 else np.bincount(self.of_node, values, self.count)
        return np.asarray(reduce(self._space.comm, own))

    def means(self, values: Floats) -> Floats:
        """For each piece, the mean of a field."""
        return self.sums(values * self._space.weights) / self._measures


def _label(space: Space) -> tuple[int, Ints]:
    """Each rank labels the parts of its own nodes. Then all ranks join the parts that an edge links across ranks."""
    pattern, comm, count = space.pattern, space.comm, space.nodes.count
    rows, columns = pattern.rows, pattern.columns
    inside = columns < count
    parts, labels = _components(count, rows[inside], columns[inside])
    labels = pattern.halo.extended((labels + offset(comm, parts)).astype(np.float64)).astype(np.int64)
    links = np.unique(np.column_stack([labels[rows[~inside]], labels[columns[~inside]]]), axis=0)
    total, pieces = _components(comm.allreduce(parts), *np.concatenate(comm.allgather(links)).T)
    return total, pieces[labels[:count]]


def _components(count: int, starts: Ints, ends: Ints) -> tuple[int, Ints]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    found, labels = connected_components(graph, directed=False)
    return int(found), labels.astype(np.int64)
