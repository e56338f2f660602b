"""The maps that a habitat's place on Earth gives: longitude, latitude, and the ways east and north."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from mpi4py import MPI

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.parallel import reduce
from ecofem.data.gis import transformed
from ecofem.models.places import EAST, LAT, LON, NORTH
from ecofem.models.symbols import Expr

from ..quadrature import Quadrature
from ..space import Space

# The projection is differentiated over this many degrees to each side, which are about 100 m.
_STEP = 1e-3


@dataclass(frozen=True)
class Column:
    """One of several maps that are computed together, for a quadrature or else for the nodes."""

    rows: Callable[[Quadrature | None], Floats]
    index: int

    def at_nodes(self) -> Floats:
        return self.rows(None)[self.index]

    def in_cells(self, quadrature: Quadrature) -> Floats:
        return self.rows(quadrature)[self.index]


class Earth:
    def __init__(self, space: Space, needed_by: str) -> None:
        if not space.habitat.projection:
            raise InputError(
                f"{needed_by} a habitat with a place on Earth. Take an outline or a mesh file in longitude and "
                "latitude, or name its coordinate system in `mesh.crs`"
            )
        self._space, self._projection = space, space.habitat.projection
        self._degrees, self._compass = lru_cache(1)(self._lon_lat), lru_cache(1)(self._east_and_north)

    def map_of(self, symbol: Expr) -> Column:
        if symbol in (LON, LAT):
            return Column(self._degrees, (LON, LAT).index(symbol))
        return Column(self._compass, (*EAST, *NORTH).index(symbol))

    def _lon_lat(self, quadrature: Quadrature | None) -> Floats:
        lon, lat = self._projection.lon_lat(quadrature.points() if quadrature else self._space.nodes.points).T
        return np.array([lon - 360 * np.floor((lon - self._cut) / 360), lat])

    @cached_property
    def _cut(self) -> float:
        """Longitudes run once round the Earth from here. It lies outside the habitat, unless that holds a pole."""
        space, (least, most) = self._space, self._projection.longitudes
        points, _, corners = space.habitat.triangulation()
        lon = self._projection.lon_lat(points)[:, 0][corners]
        # Each cell covers some whole degrees, from its western corner the short way round to its eastern one.
        degrees = np.floor(lon[:, :1] + (lon - lon[:, :1] + 180) % 360 - 180)
        first = (degrees.min(axis=1) % 360).astype(np.int64)
        last = (first + np.ptp(degrees, axis=1)).astype(np.int64)
        cells = np.subtract(np.bincount(first, minlength=721), np.bincount(last + 1, minlength=721)).cumsum()[:720]
        held = np.flatnonzero(reduce(space.comm, cells.reshape(2, 360).sum(axis=0), MPI.MAX))
        gaps = np.diff(held, prepend=held[-1] - 360) - 1
        if not (gap := gaps.max()):
            return 0.0 if most > 181 else -180.0
        west = (held[gaps.argmax()] + 181) % 360 - 181
        fitting = (turn for turn in (0, 360, -360) if least - 2 <= west + turn <= most + 2 - (360 - gap))
        return float(west + next(fitting, 0) - gap / 2)

    def _east_and_north(self, quadrature: Quadrature | None) -> Floats:
        import pyproj

        (lon, lat), plane, globe = self._degrees(quadrature), self._projection.crs, pyproj.Geod(ellps="WGS84")
        lat = np.clip(lat, -90 + 2 * _STEP, 90 - 2 * _STEP)
        # The radii of the parallel and of the meridian, in the plane's unit.
        flattened = 1 - globe.es * np.sin(np.radians(lat)) ** 2
        normal = globe.a / np.sqrt(flattened) / pyproj.CRS(plane).axis_info[0].unit_conversion_factor
        radii = normal * np.cos(np.radians(lat)), normal * (1 - globe.es) / flattened
        places, rows = np.column_stack([lon, lat]), []
        for step, radius in zip(_STEP * np.eye(2), radii, strict=True):
            moved = transformed(places + step, "OGC:CRS84", plane) - transformed(places - step, "OGC:CRS84", plane)
            rows += list(moved.T / (2 * np.radians(_STEP) * radius))
        return np.array(rows)
