"""Turns the classes of a raster into values, and takes their mean over each cell of a mesh, a tile at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError, listing

from .overlay import integrals, runs, signed_areas
from .raster import TILE, Raster, by_tile
from .sampling import nearest, too_wide

# A triangle is quartered, up to so many times, while the projection bends its edges by this share of its size.
_BENT, _QUARTERINGS = 1e-3, 4
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_POINTS_A_TETRAHEDRON = 128
# How many cells are taken at once.
_TRIANGLES, _TETRAHEDRA = 200_000, 4000
# A smaller share of a cell is round-off.
_TRACE = 1e-7


@dataclass(frozen=True)
class ClassMeans:
    """The mean in each cell; which cells hold a gap; and which reach past the raster's edge."""

    values: Floats
    gaps: NDArray[np.bool_]
    beyond: NDArray[np.bool_]


class Classes:
    """`default` is the value of other classes and of gaps, and `outside` that beyond the raster's edge."""

    def __init__(
        self, raster: Raster, values: Mapping[float, float], default: float | None, outside: float | None
    ) -> None:
        self._raster, self._default, self._outside = raster, default, outside
        self._codes, self._values = np.array(sorted(values.items()), dtype=float).T

    def means(self, corners: Floats) -> ClassMeans:
        """Over cells given as [cell, corner, axis]. Gaps are left out, unless there is a default."""
        raster, count = self._raster, len(corners)
        pixels = raster.pixels(corners.reshape(-1, corners.shape[2]), may_miss=self._outside is not None)
        past = raster.grid.past_the_edge(pixels).reshape(corners.shape[:2]).max(axis=1) > 1e-9
        centres = corners.mean(axis=1)
        middles = np.clip(raster.pixels(centres, True) - 0.5, 0, np.subtract(raster.grid.shape, 1))
        mean, most = (self._in_triangles, _TRIANGLES) if corners.shape[1] == 3 else (self._in_tetrahedra, _TETRAHEDRA)
        values, gaps = sums = np.zeros((2, count))
        # Cells that are taken together lie together, so that few tiles are read twice.
        order = np.lexsort((middles // TILE).T)
        for start in range(0, count, most):
            sums[:, order[start : start + most]] = mean(corners[order[start : start + most]])
        if self._default is not None:
            values += gaps * self._default
        else:
            values /= np.where(gaps < 1 - 1e-4, 1 - gaps, np.nan)
            bare = np.flatnonzero(np.isnan(values))
            for some in by_tile((middles[bare] // TILE).astype(np.int64)):
                values[bare[some]] = nearest(
                    raster, middles[bare[some]], lambda c, r: self._valued(raster.read(c, r)), {}
                )
            if np.isnan(values).any():
                raise too_wide(raster, centres[np.isnan(values).argmax()])
        return ClassMeans(self._without_round_off(values), gaps > _TRACE, past & (self._outside is None))

    def _without_round_off(self, means: Floats) -> Floats:
        """A cell inside one class has exactly its value."""
        values = np.unique([*self._values, *(value for value in (self._default, self._outside) if value is not None)])
        closest = values[np.searchsorted((values[1:] + values[:-1]) / 2, means)]
        exact = np.abs(means - closest) <= 1e-11 * np.abs(values).max()
        return np.clip(np.where(exact, closest, means), values[0], values[-1])

    def _valued(self, codes: Floats) -> Floats:
        """NaN in gaps, and for other classes if there is no default."""
        if len(self._codes) > 1:
            closest = np.searchsorted((self._codes[1:] + self._codes[:-1]) / 2, codes)
        else:
            closest = np.zeros(codes.shape, dtype=np.int64)
        listed = np.abs(self._codes[closest] - codes) <= (1e-7 * np.abs(self._codes) * (self._codes % 1 != 0))[closest]
        values = np.where(listed, self._values[closest], np.nan if self._default is None else self._default)
        values[np.isnan(codes)] = np.nan
        return values

    def _tile(self, tile: Ints) -> tuple[Floats, Floats, Ints]:
        """The classes and their values, and the first column and row."""
        grid, low = self._raster.grid, tile * TILE
        columns, rows = low[:, None] + np.arange(TILE)
        stored = self._raster.stored(columns, rows, slice(0, 1))[0]
        if stored.dtype == np.uint8 and not np.ma.is_masked(stored):  # the usual kind, which a table makes quick
            table, stored = self._raster.decode(np.arange(256, dtype=np.uint8)), np.ma.getdata(stored).astype(np.intp)
            codes, values = table[stored], self._valued(table)[stored]
        else:
            values = self._valued(codes := self._raster.decode(stored))
        if self._outside is not None:
            values[(rows < 0) | (rows >= grid.y.count)] = self._outside
            values[:, ((columns < 0) | (columns >= grid.x.count)) & (not grid.period)] = self._outside
        return codes, values, low

    def _in_triangles(self, corners: Floats) -> Floats:
        """The mean with zero in gaps, and the share of the gaps."""
        pixels, cells, shares = self._straight(corners)
        areas = signed_areas(pixels)
        shares = shares / np.where(areas == 0, np.inf, areas)
        # Only so many tiles lie beyond the edge, however far the habitat reaches.
        grid = self._raster.grid
        low, high = (np.floor(end / TILE).astype(np.int64) for end in (pixels.min(axis=1), pixels.max(axis=1)))
        if self._outside is not None:
            last = np.subtract(grid.shape, 1) // TILE
            ends = slice(bool(grid.period), 2)
            low[:, ends], high[:, ends] = np.maximum(low, 0)[:, ends], np.minimum(high, last)[:, ends]
        across, down = np.maximum(high - low + 1, 0).T
        triangles, step = runs(across * down)
        tiles = low[triangles] + np.column_stack(np.divmod(step, across[triangles])[::-1])
        base = self._outside or 0.0
        sums = np.array([np.full(len(corners), base), np.zeros(len(corners))])
        for pairs in by_tile(tiles):
            some, (codes, values, first) = triangles[pairs], self._tile(tiles[pairs[0]])
            local, lacking = pixels[some] - first, np.isnan(values)
            if lacking.any():
                other = lacking & ~np.isnan(codes)
                if other.any() and (hit := integrals(other.astype(float), local) * shares[some] > _TRACE).any():
                    met = [
                        code
                        for code in np.unique(codes[other])[:100]
                        if (integrals((codes == code) + 0.0, local[hit]) * shares[some[hit]] > _TRACE / 100).any()
                    ]
                    raise self._unlisted(met or list(np.unique(codes[other])), corners[cells[some[hit][0]]])
                np.add.at(sums[1], cells[some], integrals(lacking + 0.0, local) * shares[some])
                values[lacking] = 0
            np.add.at(sums[0], cells[some], integrals(values - base if base else values, local) * shares[some])
        return sums

    def _straight(self, corners: Floats) -> tuple[Floats, Ints, Floats]:
        """Triangles in pixels that make up the cells, with the cell of each and its share of that cell."""
        period, cells, found = self._raster.grid.period, np.arange(len(corners)), []
        for level in range(_QUARTERINGS + 1):
            points = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
            pixels = self._raster.pixels(points.reshape(-1, 2), True).reshape(-1, 6, 2)
            if period:
                pixels[..., 0] -= period * np.round((pixels[..., 0] - pixels[:, :1, 0]) / period)
            ends = pixels[:, :3]
            bend = np.abs(pixels[:, 3:] - (ends + np.roll(ends, -1, axis=1)) / 2).max(axis=1)
            bent = (bend > _BENT * np.ptp(ends, axis=1)).any(axis=1) & (level < _QUARTERINGS)
            found.append((ends[~bent], cells[~bent], np.full((~bent).sum(), 0.25**level)))
            corners, cells = points[bent][:, _QUARTERS].reshape(-1, 3, 2), np.repeat(cells[bent], 4)
        pixels, cells, shares = map(np.concatenate, zip(*found, strict=True))
        return pixels, cells, shares

    def _in_tetrahedra(self, corners: Floats) -> Floats:
        """As in triangles, from points that are spread evenly through each cell."""
        from scipy.stats import qmc

        cube = (
            qmc.Sobol(3, scramble=False).random(_POINTS_A_TETRAHEDRON)
            + np.array([0.3, 0.5, 0.7]) / _POINTS_A_TETRAHEDRON
        )
        weights = np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)
        # The order of the corners must not depend on the ranks.
        corners = np.take_along_axis(corners, np.lexsort(corners.transpose(2, 0, 1))[..., None], axis=1)
        pixels = np.floor(self._raster.pixels((weights @ corners).reshape(-1, 3), True)).astype(np.int64)
        if self._outside is not None:
            pixels = np.clip(pixels, -1, self._raster.grid.shape)
        found = np.empty(len(pixels))
        for some in by_tile(pixels // TILE):
            codes, values, first = self._tile(pixels[some[0]] // TILE)
            at = tuple((pixels[some] - first).T[::-1])
            found[some] = values[at]
            if (other := np.isnan(values[at]) & ~np.isnan(codes[at])).any():
                raise self._unlisted(list(np.unique(codes[at][other])), corners[some[other][0] // len(weights)])
        by_cell = found.reshape(len(corners), -1)
        return np.array([np.nan_to_num(by_cell).mean(axis=1), np.isnan(by_cell).mean(axis=1)])

    def _unlisted(self, codes: list[float], corners: Floats) -> InputError:
        return InputError(
            f"{self._raster.path}: near {self._raster.words(corners.mean(axis=0))} the habitat holds classes that "
            f"`classes` does not list: {listing((f'{code:.10g}' for code in codes), 20)}. "
            "List them, or give their value as `default`"
        )
