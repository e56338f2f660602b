"""Finds the boxes of one set that meet boxes of another, by descending a tree over each.

DOLFINx has such trees only for whole meshes, and importing SciPy's would take longer than most searches do.
"""

from collections.abc import Iterator

import numpy as np

from ecofem.core.arrays import Floats, Ints

# At most so many pairs are worked on at once, which bounds the memory.
_PAIRS = 50_000


def boxes_around(corners: Floats, margin: Floats | float = 0.0) -> Floats:
    """The boxes around simplices given as (simplex, vertex, axis), as (lower or upper corner, axis, box)."""
    vertices = np.ascontiguousarray(corners.transpose(1, 2, 0))
    return np.stack([vertices.min(axis=0) - margin, vertices.max(axis=0) + margin])


def meeting_boxes(first: Floats, second: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Every pair of boxes that meet, as their numbers in `first` and in `second`, a batch at a time."""
    if not first.size or not second.size:
        return
    orders = _order(first), _order(second)
    trees = _levels(first[:, :, orders[0]]), _levels(second[:, :, orders[1]])
    root = np.zeros(1, dtype=np.int64)
    waiting = [(len(trees[0]) - 1, len(trees[1]) - 1, root, root)]
    while waiting:
        i, j, a, b = waiting.pop()
        for (lower, upper), (least, most) in zip(trees[0][i].swapaxes(0, 1), trees[1][j].swapaxes(0, 1), strict=True):
            meet = np.flatnonzero((lower[a] <= most[b]) & (least[b] <= upper[a]))
            a, b = a[meet], b[meet]
        if i == j == 0:
            yield orders[0][a], orders[1][b]
            continue
        if i >= j:
            i, a, b = i - 1, np.concatenate([2 * a, 2 * a + 1]), np.tile(b, 2)
        else:
            j, a, b = j - 1, np.tile(a, 2), np.concatenate([2 * b, 2 * b + 1])
        waiting += [(i, j, a[start : start + _PAIRS], b[start : start + _PAIRS]) for start in range(0, len(a), _PAIRS)]


def _order(boxes: Floats) -> Ints:
    """Morton's order, in which boxes that follow one another lie close together."""
    centres = boxes.sum(axis=0)
    centres -= centres.min(axis=1, keepdims=True)
    dimension, bits = len(centres), 20
    steps = (centres / (centres.max() or 1) * (2**bits - 1)).astype(np.int64)
    codes = np.zeros(centres.shape[1], dtype=np.int64)
    for bit in range(bits):
        for axis in range(dimension):
            codes |= (steps[axis] >> bit & 1) << (bit * dimension + axis)
    return np.argsort(codes)


def _levels(boxes: Floats) -> list[Floats]:
    """The boxes, then the boxes around each two of them, and so on up to one. An empty box fills an odd level."""
    levels, empty = [], np.broadcast_to(np.array([np.inf, -np.inf])[:, None, None], (*boxes.shape[:2], 1))
    while boxes.shape[2] > 1:
        levels.append(np.concatenate([boxes, empty], axis=2) if boxes.shape[2] % 2 else boxes)
        lower, upper = levels[-1]
        boxes = np.stack([np.minimum(lower[:, ::2], lower[:, 1::2]), np.maximum(upper[:, ::2], upper[:, 1::2])])
    return [*levels, boxes]
