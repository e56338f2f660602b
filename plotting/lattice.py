"""The values of a field on a regular lattice of points, such as the pixels of a map or of a slice."""

from collections.abc import Sequence

import numpy as np

from ecofem.core.arrays import Floats, Ints

_BATCH = 200_000


class Lattice:
    """`ticks` holds the rising coordinates along each axis. Points are located once, for any number of frames."""

    def __init__(self, points: Floats, cells: Ints, ticks: Sequence[Floats]) -> None:
        self._shape = tuple(len(along) for along in ticks)
        self._nodes = np.zeros((*self._shape, cells.shape[1]), dtype=np.int64)
        self._weights = np.full(self._nodes.shape, np.nan)
        slack = 1e-9 * np.ptp(points, axis=0)
        for start in range(0, len(cells), _BATCH):
            self._locate(points, cells[start : start + _BATCH], ticks, slack)

    def __call__(self, values: Floats) -> Floats:
        """An array with an index for each axis, and NaN outside the mesh."""
        return np.asarray(np.einsum("...i,...i", values[self._nodes], self._weights))

    def _locate(self, points: Floats, cells: Ints, ticks: Sequence[Floats], slack: Floats) -> None:
        # Each cell tries the lattice points of its bounding box.
        first, counts = np.zeros((2, len(ticks), len(cells)), dtype=np.int64)
        for axis, along in enumerate(ticks):
            corners = points[:, axis][cells.T]
            first[axis] = np.searchsorted(along, corners.min(axis=0) - slack[axis])
            counts[axis] = np.searchsorted(along, corners.max(axis=0) + slack[axis]) - first[axis]
        hit = counts.all(axis=0)
        cells, first, counts = cells[hit], first[:, hit], counts[:, hit]
        origins = points[cells[:, 0]]
        inverses = np.linalg.inv(points[cells[:, 1:]] - origins[:, None])
        tries = counts.prod(axis=0)
        ends = np.cumsum(tries)
        for start in range(0, int(tries.sum()), _BATCH):
            numbers = np.arange(start, min(start + _BATCH, ends[-1]))
            cell = np.searchsorted(ends, numbers, side="right")
            rest, indices = numbers - (ends - tries)[cell], []
            for axis in range(len(ticks)):
                rest, step = np.divmod(rest, counts[axis, cell])
                indices.append(first[axis, cell] + step)
            places = np.column_stack([along[index] for along, index in zip(ticks, indices, strict=True)])
            weights = np.einsum("pi,pij->jp", places - origins[cell], inverses[cell])
            weights = np.vstack([1 - weights.sum(axis=0), weights])
            inside = weights.min(axis=0) > -1e-8
            where = tuple(index[inside] for index in indices)
            self._nodes[where], self._weights[where] = cells[cell[inside]], weights.T[inside]
