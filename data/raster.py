"""The values of a raster at points of the habitat.

A value is bilinear in the four cell centres round the point, leaving out those without data. Where all four
lack data it is that of the nearest cell that has some. So no value depends on the other points asked for.
"""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError

from .gis import gis_extra, transformed
from .projection import Projection
from .raster_files import open_raster

# The share of a raster's width or height by which a simplified shore may stick out of it.
OVERHANG = 0.02
# How far a gap is filled: this share of the raster's longer side, between these numbers of cells.
REACH, LEAST_REACH, MOST_REACH = 0.05, 10, 1000
# The side of the largest window that is read at once, in cells.
_TILE = 1024


def sample_raster(path: Path, points: Floats, projection: Projection | None) -> tuple[Floats, NDArray[np.bool_]]:
    """The values at rows of plane coordinates, and which of the points lie in no cell that has data."""
    if points.ndim != 2 or points.shape[1] < 2:
        raise InputError(f"{path}: a raster needs a habitat with x and y")
    with open_raster(path) as (dataset, crs):
        places = _in_raster_system(path, dataset, crs, points[:, :2], projection)
        pixels, beyond = _pixels(path, dataset, places, crs, projection)
        values, filled = np.empty(len(points)), np.empty(len(points), dtype=bool)
        tiles = (pixels // _TILE).astype(np.int64) @ [1, dataset.width // _TILE + 1]
        order = np.argsort(tiles, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if len(order) else []:
            values[rows], filled[rows] = _bilinear(dataset, pixels[rows])
            if len(gaps := rows[np.isnan(values[rows])]):
                values[gaps] = _nearest(dataset, pixels[gaps])
            if len(lost := rows[np.isnan(values[rows])]):
                raise InputError(
                    f"{path}: the raster has no data within {_reach(dataset)} cells of "
                    f"{format_point(places[lost[0]])}, which is in the habitat. Fill that gap"
                )
        return values * dataset.scales[0] + dataset.offsets[0], filled | beyond


def _in_raster_system(
    path: Path, dataset: Any, crs: str | None, points: Floats, projection: Projection | None
) -> Floats:
    """A raster without a coordinate system has that of the outline's file, or else of the mesh."""
    if projection is None or not len(points):
        return points
    with gis_extra(path):
        import pyproj
    try:
        if crs is None or (system := pyproj.CRS(crs)).is_engineering:
            return projection.from_plane(points)
        places = transformed(points, projection.crs, crs)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{path}: its coordinate system cannot be tied to the outline's: {error}") from error
    if system.is_geographic:  # longitudes may run from 0 to 360
        middle = (dataset.bounds.left + dataset.bounds.right) / 2
        places[:, 0] -= 360 * np.round((places[:, 0] - middle) / 360)
    return places


def _pixels(
    path: Path, dataset: Any, places: Floats, crs: str | None, projection: Projection | None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Column and row, whole at the centre of a cell; and which points lie just past the raster's edge."""
    inverse, (x, y) = ~dataset.transform, places.T
    pixels = np.column_stack([inverse.a * x + inverse.b * y + inverse.c, inverse.d * x + inverse.e * y + inverse.f])
    shape = np.array([dataset.width, dataset.height])
    past = (np.abs(pixels / shape - 0.5) - 0.5).max(axis=1)
    if (missed := ~(past <= OVERHANG)).any():
        left, bottom, right, top = dataset.bounds
        hint = (
            "This mesh has no place on the Earth, so the raster must be in the mesh's own coordinates"
            if projection is None
            else "Use a raster that covers it"
            if crs
            else "It names no coordinate system, so that of the outline's file was assumed: add its .prj file"
        )
        raise InputError(
            f"{path}: the raster misses the habitat at {format_point(places[missed.argmax()])}; it spans "
            f"{format_point(np.array([left, bottom]))} to {format_point(np.array([right, top]))}. {hint}"
        )
    return np.clip(pixels - 0.5, 0, shape - 1), past > 1e-9


def _window(dataset: Any, pixels: Floats, margin: int) -> tuple[Floats, Ints]:
    """The cells round the points as [column, row], NaN without data; and the place of the first."""
    low = np.maximum(np.floor(pixels.min(axis=0)).astype(np.int64) - margin, 0)
    high = np.minimum(np.floor(pixels.max(axis=0)).astype(np.int64) + margin + 2, [dataset.width, dataset.height])
    window = (int(low[1]), int(high[1])), (int(low[0]), int(high[0]))
    cells = dataset.read(1, window=window, masked=True).astype(float).filled(np.nan).T
    # The extreme of single precision marks gaps also in files that do not declare it.
    return np.where(np.abs(cells) < 1e38, cells, np.nan), low


def _bilinear(dataset: Any, pixels: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The values, NaN where no cell near has data; and whether each point's own cell lacks data."""
    cells, low = _window(dataset, pixels, 0)
    first, share = np.divmod(pixels, 1)
    total, weights = np.zeros(len(pixels)), np.zeros(len(pixels))
    for step in itertools.product((0, 1), repeat=2):
        corner = np.minimum(first.astype(np.int64) - low + step, np.array(cells.shape) - 1)
        found = cells[tuple(corner.T)]
        weight = np.where(step, share, 1 - share).prod(axis=1) * ~np.isnan(found)
        total += weight * np.nan_to_num(found)
        weights += weight
    own = cells[tuple((first.astype(np.int64) + (share >= 0.5) - low).T)]
    return total / np.where(weights > 1e-9, weights, np.nan), np.isnan(own)


def _reach(dataset: Any) -> int:
    return min(max(math.ceil(REACH * max(dataset.shape)), LEAST_REACH), MOST_REACH)


def _nearest(dataset: Any, pixels: Floats) -> Floats:
    """The value of the nearest cell with data, or the mean of equally near ones. NaN if none is in reach."""
    from scipy.ndimage import binary_erosion
    from scipy.spatial import KDTree

    values, waiting = np.full(len(pixels), np.nan), np.arange(len(pixels))
    for radius in sorted({LEAST_REACH, _reach(dataset)}):
        cells, low = _window(dataset, pixels[waiting], radius + 1)
        known = ~np.isnan(cells)
        rim = np.argwhere(known & ~binary_erosion(known))
        if len(rim):
            tree, rim_values = KDTree(rim + low), cells[tuple(rim.T)]
            distances = tree.query(pixels[waiting])[0]
            near = distances <= radius
            ties = tree.query_ball_point(pixels[waiting[near]], distances[near] + 1e-6)
            values[waiting[near]] = [math.fsum(rim_values[tie]) / len(tie) for tie in ties]
            waiting = waiting[~near]
        if not len(waiting):
            break
    return values
