"""A raster of any format, as it lies over the plane of a mesh."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.configs.raster_schema import RasterKeys
from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError

from ..gis import gis_extra, transformed
from ..projection import Projection
from .files import open_source
from .gaps import Decoder

# The share of a raster's width or height by which a simplified shore may stick out of it.
OVERHANG = 0.02
# The side of the largest window that is read at once, in pixels.
TILE = 512


class Raster:
    """Nothing is read until it is asked for. The numbers in `kept` are values even if the file calls them gaps.

    A raster without a coordinate system has that of the outline's file, or else of the mesh.
    """

    def __init__(self, keys: RasterKeys, projection: Projection | None = None, kept: Collection[float] = ()) -> None:
        self.path: Path = keys.raster
        self.projection = None if keys.crs and keys.crs.casefold() == "none" else projection
        with gis_extra(self.path):
            import pyproj

        self.source = open_source(self.path, keys)
        self.decode = Decoder(self.source, keys.missing, kept)
        stated = keys.crs or self.source.crs
        try:
            system = pyproj.CRS(stated) if stated and stated.casefold() != "none" else None
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"{self.path}: unknown coordinate system {str(stated)[:60]!r}. Set `crs`, as in EPSG:32633"
            ) from error
        self.crs = stated if system and not system.is_engineering else None
        in_degrees = system.is_geographic if system and self.crs else _from_degrees(self.projection)
        self.grid = self.source.grid.on_the_globe() if in_degrees else self.source.grid
        if self.source.metres and system and system.is_projected:
            self.grid = self.grid.scaled(self.source.metres / system.axis_info[0].unit_conversion_factor)

    def places(self, points: Floats) -> Floats:
        """Rows of the mesh's coordinates, in those of the raster."""
        import pyproj

        if points.ndim != 2 or points.shape[1] < 2:
            raise InputError(f"{self.path}: a raster needs a habitat with x and y")
        points = points[:, :2]
        if self.projection is None or not len(points):
            return points
        try:
            return (
                transformed(points, self.projection.crs, self.crs) if self.crs else self.projection.from_plane(points)
            )
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{self.path}: its coordinate system cannot be tied to the mesh's: {error}") from error

    def pixels(self, points: Floats, may_miss: bool = False) -> Floats:
        """Rows of the mesh's coordinates as column and row. One that lies far outside is refused."""
        places = self.places(points)
        with np.errstate(invalid="ignore"):
            pixels = self.grid.to_pixels(places)
        if not may_miss and (missed := self.grid.past_the_edge(pixels) > OVERHANG).any():
            hint = (
                "This mesh has no place on the Earth, so the raster must be in the mesh's own coordinates: "
                "set `mesh.crs` if it has one, or"
                if self.projection is None
                else "Use a raster that covers it, or"
                if self.crs
                else "It names no coordinate system, so that of the mesh's file was assumed: set `crs`, or"
            )
            place, named = format_point(places[missed.argmax()]), self.words(points[missed.argmax()])
            on_earth = f", whose longitude and latitude are {named}" if self.projection and named != place else ""
            raise InputError(
                f"{self.path}: the raster misses the habitat at {place}{on_earth}; it spans "
                f"{self.span}. {hint} give the value beyond its edge as `outside`"
            )
        return np.where(np.isfinite(pixels), pixels, -1e6)

    @property
    def span(self) -> str:
        return " to ".join(map(format_point, self.grid.bounds))

    def words(self, point: Floats) -> str:
        """A point of the mesh, as messages name it."""
        return format_point(self.projection.lon_lat(point[None, :2])[0] if self.projection else point)

    def read(self, columns: Ints, rows: Ints, frame: int = 0) -> Floats:
        """The values as [row, column], NaN in gaps."""
        return self.decode(self.stored(columns, rows, slice(frame, frame + 1))[0])

    def stored(self, columns: Ints, rows: Ints, frames: slice) -> NDArray[Any]:
        """The stored numbers as [frame, row, column], for rising columns and rows that are not far apart.

        Columns go round a global grid. Otherwise the pixels on an edge go on beyond it.
        """
        grid = self.grid
        columns = columns % grid.period if grid.period else np.clip(columns, 0, grid.x.count - 1)
        rows = np.clip(rows, 0, grid.y.count - 1)
        parts = []
        for run in np.split(columns, np.flatnonzero(np.diff(columns) < 0) + 1):
            block = self.source.read(
                frames, slice(int(rows[0]), int(rows[-1]) + 1), slice(int(run[0]), int(run[-1]) + 1)
            )
            for axis, wanted in ((1, rows), (2, run)):
                if (np.diff(wanted) != 1).any():
                    block = block.take(wanted - wanted[0], axis)
            parts.append(block)
        return parts[0] if len(parts) == 1 else np.ma.concatenate(parts, axis=2)


def _from_degrees(projection: Projection | None) -> bool:
    """Whether the mesh's file is in longitude and latitude."""
    origin = np.zeros((1, 2))
    return bool(projection and np.abs(projection.from_plane(origin) - projection.lon_lat(origin)).max() < 0.1)


def by_tile(tiles: Ints) -> Iterator[Ints]:
    """The numbers of the rows that name the same column and row of tiles, in the order of the file."""
    order = np.lexsort(tiles.T)
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1)) + 1)
