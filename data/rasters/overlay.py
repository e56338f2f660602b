"""The exact integral of a window of pixels over triangles.

By Green's theorem it is the integral of F dy round each triangle, where F sums the pixels along their row. So the
work grows with the rows that the edges cross, and not with the pixels inside.
"""

import numpy as np

from ecofem.core.arrays import Floats, Ints

# About how many pieces of edges are held at once.
_PIECES = 200_000


def signed_areas(corners: Floats) -> Floats:
    """Of triangles given as [triangle, corner, axis]."""
    (a, b), (c, d) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    return (a * d - b * c) / 2


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as it is counted, and beside it 0, 1, 2..."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def integrals(cells: Floats, corners: Floats) -> Floats:
    """`cells` is [row, column] and zero beyond its edges. The results have the signs of `signed_areas`."""
    height, width = cells.shape
    first, second = np.zeros((2, height, width + 1))
    np.cumsum(cells, axis=1, out=first[:, 1:])
    np.cumsum(first[:, 1:] - cells / 2, axis=1, out=second[:, 1:])
    pieces = (2 * np.minimum(np.ptp(corners[..., 1], axis=1), height) + 4).sum()
    parts = np.array_split(corners, int(pieces // _PIECES) + 1)
    return np.concatenate([_round_the_edges(cells, first, second, part) for part in parts])


def _round_the_edges(cells: Floats, first: Floats, second: Floats, corners: Floats) -> Floats:
    """`first` is F at the left side of each pixel, and `second` the integral of F up to there."""
    height, width = cells.shape
    (x0, y0), (x1, y1) = corners.reshape(-1, 2).T, np.roll(corners, -1, axis=1).reshape(-1, 2).T
    low, high = np.clip(np.minimum(y0, y1), 0, height), np.clip(np.maximum(y0, y1), 0, height)
    edge, step = runs(np.where(high > low, np.ceil(high) - np.floor(low), 0).astype(np.int64))
    row = low.astype(np.int64)[edge] + step
    ys = np.array([np.maximum(low[edge], row), np.minimum(high[edge], row + 1)])
    xs = x0[edge] + (ys - y0[edge]) / (y1 - y0)[edge] * (x1 - x0)[edge]
    left, right = xs.min(axis=0), xs.max(axis=0)
    a, b = np.clip(left, 0, width), np.clip(right, 0, width)
    i, j = (np.minimum(x.astype(np.int64), width - 1) for x in (a, b))

    def part(column: Ints, start: Floats, stop: Floats) -> Floats:
        return (stop - start) * (first[row, column] + ((start + stop) / 2 - column) * cells[row, column])

    # The ends are taken apart from the whole pixels between them, so that a steep edge loses no digits.
    across = part(i, a, i + 1.0) + (second[row, j] - second[row, i + 1]) + part(j, j + 0.0, b)
    total = (
        np.where(i == j, part(i, a, b), across) + (np.maximum(right, width) - np.maximum(left, width)) * first[row, -1]
    )
    upright = right - left < 1e-100
    mean = np.where(upright, first[row, i] + (a - i) * cells[row, i], total / np.where(upright, 1, right - left))
    return np.bincount(edge // 3, mean * (ys[1] - ys[0]) * np.sign(y1 - y0)[edge], len(corners))
