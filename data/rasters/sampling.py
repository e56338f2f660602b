"""The values of a raster at points of the habitat.

A value is bilinear in the four cell centres round the point, leaving out those without data. Where all four
lack data it is that of the nearest cell that has some. So no value depends on the other points asked for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError

from .raster import TILE, Raster, by_tile

# How far a gap is filled: this share of the raster's longer side, between these numbers of cells.
REACH, LEAST_REACH, MOST_REACH = 0.05, 10, 1000
# About how many numbers are held at once while frames are scanned.
_BLOCK = 1_000_000
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None, :]


@dataclass(eq=False)
class _Tile:
    """The `points` in one window. They need the `cells` of the flattened window, and `corners` are each one's four."""

    points: Ints
    columns: Ints
    rows: Ints
    cells: Ints
    corners: Ints
    weights: Floats
    donors: dict[int, tuple[bytes, Any]] = field(default_factory=dict)


class Sampler:
    """Reads frames at fixed `points`. `default` is the value in gaps, and `outside` that beyond the edge.

    `filled` marks the points whose own cell lacked data in a frame that was read, and `beyond` those that take
    the value at the edge. `when` words a frame for an error.
    """

    def __init__(
        self,
        raster: Raster,
        points: Floats,
        default: float | None = None,
        outside: float | None = None,
        when: Callable[[int], str] = lambda frame: "",
    ) -> None:
        self._raster, self._points, self._default, self._outside, self._when = raster, points, default, outside, when
        grid, pixels = raster.grid, raster.pixels(points, may_miss=outside is not None)
        past = grid.past_the_edge(pixels) > 1e-9
        self.beyond, self.filled = past & (outside is None), np.zeros(len(points), dtype=bool)
        # These are whole at the centre of a cell.
        self._pixels = np.clip(pixels - 0.5, 0, np.subtract(grid.shape, [not grid.period, 1]))
        inside = np.flatnonzero(self.beyond | ~past)
        self._tiles = [self._tile(inside[some]) for some in by_tile((self._pixels[inside] // TILE).astype(np.int64))]

    def _tile(self, points: Ints) -> _Tile:
        whole, share = np.divmod(self._pixels[points], 1)
        first = whole.astype(np.int64)
        low, high = first.min(axis=0), first.max(axis=0) + 2
        cells, corners = np.unique((first - low + _CORNERS) @ [1, high[0] - low[0]], return_inverse=True)
        weights = np.where(_CORNERS, share, 1 - share).prod(axis=2)
        columns, rows = np.arange(low[0], high[0]), np.arange(low[1], high[1])
        return _Tile(points, columns, rows, cells, corners.reshape(4, -1).astype(np.int32), weights)

    def frame(self, frame: int = 0) -> Floats:
        values = np.full(len(self._points), self._outside, dtype=float)
        for tile in self._tiles:
            values[tile.points] = self._values(tile, self._cells(tile, frame, frame + 1)[0], slice(None), frame)
        return values

    def scan(self, frames: Ints) -> Floats:
        """Refuse a gap in any of the `frames` that cannot be filled. Give two bounds of their values."""
        frames, bounds = np.unique(frames), [np.inf, -np.inf]

        def include(values: Floats) -> None:
            bounds[:] = np.fmin.reduce(values, None, initial=bounds[0]), np.fmax.reduce(values, None, initial=bounds[1])

        if sum(len(tile.points) for tile in self._tiles) < len(self._points):
            include(np.array([self._outside]))
        for tile in self._tiles:
            count = max(_BLOCK // (len(tile.columns) * len(tile.rows)), 1)
            for run in np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1):
                for start in range(run[0], run[-1] + 1, count):
                    include(cells := self._cells(tile, start, min(start + count, run[-1] + 1)))
                    gaps = np.isnan(cells)
                    near = np.flatnonzero(gaps.any(axis=0)[tile.corners].any(axis=0))
                    for i in np.flatnonzero(gaps.any(axis=1)).tolist():
                        include(self._values(tile, cells[i], near, start + i))
        return np.array(bounds)

    def _cells(self, tile: _Tile, start: int, stop: int) -> Floats:
        stored = self._raster.stored(tile.columns, tile.rows, slice(start, stop))
        cells = self._raster.decode(stored.reshape(stop - start, -1)[:, tile.cells])
        return cells if self._default is None else np.nan_to_num(cells, nan=self._default)

    def _values(self, tile: _Tile, cells: Floats, some: Ints | slice, frame: int) -> Floats:
        """At `some` of the tile's points."""
        points, corners, weights = tile.points[some], cells[tile.corners[:, some]], tile.weights[:, some]
        if (lacking := np.isnan(corners)).any():
            # Of equally near cells, the last is a point's own.
            self.filled[points] |= lacking[3 - weights[::-1].argmax(axis=0), np.arange(len(points))]
        values = _bilinear(corners, weights)
        if (gaps := np.isnan(values)).any():
            values[gaps] = self._nearest(tile, points[gaps], frame)
        return values

    def _nearest(self, tile: _Tile, points: Ints, frame: int) -> Floats:
        raster = self._raster
        values = nearest(raster, self._pixels[points], lambda c, r: raster.read(c, r, frame), tile.donors)
        if np.isnan(values).any():
            raise too_wide(raster, self._points[points[np.isnan(values).argmax()]], self._when(frame))
        return values


def _bilinear(cells: Floats, weights: Floats) -> Floats:
    """From [corner, point]. It is NaN where no corner has data, and exact where they are all equal."""
    weights = weights * ~np.isnan(cells)
    terms = np.where(weights, weights * cells, 0)
    total, weight = (a[0] + a[1] + a[2] + a[3] for a in (terms, weights))
    used = np.where(weights > 1e-12, cells, np.nan)
    mean = total / np.where(weight > 1e-9, weight, np.nan)
    return np.clip(mean, np.fmin.reduce(used), np.fmax.reduce(used))


def _reach(raster: Raster) -> int:
    return min(max(math.ceil(REACH * max(raster.grid.shape)), LEAST_REACH), MOST_REACH)


def too_wide(raster: Raster, point: Floats, when: str = "") -> InputError:
    return InputError(
        f"{raster.path}: the raster has no data within {_reach(raster)} cells of {raster.words(point)}{when}, "
        "which is in the habitat. Give the value in gaps as `default`, or fill that gap"
    )


def nearest(
    raster: Raster, pixels: Floats, read: Callable[[Ints, Ints], Floats], donors: dict[int, tuple[bytes, Any]]
) -> Floats:
    """The value of the nearest cell with data, or the mean of equally near ones. NaN if none is in reach.

    `donors` remembers the last search, since most frames have the same gaps.
    """
    values, waiting, grid = np.full(len(pixels), np.nan), np.arange(len(pixels)), raster.grid
    for radius in sorted({LEAST_REACH, _reach(raster)}):
        some = pixels[waiting]
        low, high = some.min(axis=0).astype(np.int64) - radius - 1, some.max(axis=0).astype(np.int64) + radius + 3
        ends = slice(bool(grid.period), 2)
        low[ends], high[ends] = np.maximum(low, 0)[ends], np.minimum(high, grid.shape)[ends]
        cells = read(np.arange(low[0], high[0]), np.arange(low[1], high[1]))
        known = ~np.isnan(cells)
        if (search := some.tobytes() + np.packbits(known).tobytes()) != donors.get(radius, [None])[0]:
            donors[radius] = search, _donors(known, low, some, radius)
        owners, places = donors[radius][1]
        counts = np.bincount(owners, minlength=len(some))
        values[waiting] = np.bincount(owners, cells.ravel()[places], len(some)) / np.where(counts, counts, np.nan)
        if not len(waiting := waiting[counts == 0]):
            break
    return values


def _donors(known: NDArray[np.bool_], low: Ints, pixels: Floats, radius: int) -> tuple[Ints, Ints]:
    """Pairs of a point and one of its nearest cells in the flattened window, whose first cell is `low`."""
    from scipy.ndimage import binary_erosion
    from scipy.spatial import KDTree

    rim = np.flatnonzero(known & ~binary_erosion(known))
    tree = KDTree(np.column_stack(np.divmod(rim, known.shape[1])[::-1]) + low)
    distances = tree.query(pixels)[0]
    near = np.flatnonzero(distances <= radius)
    if not len(near):
        return near, near
    ties = tree.query_ball_point(pixels[near], distances[near] + 1e-6, return_sorted=True)
    return np.repeat(near, [len(tie) for tie in ties]), rim[np.concatenate(list(ties))]
