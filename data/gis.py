"""The optional libraries for maps, and the projection of a habitat to a plane."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError


def _find_projections() -> None:
    """Do what activating a conda environment does for PROJ. Without it, GDAL prints errors that have no effect."""
    folder = Path(sys.prefix, "share", "proj")
    if "PROJ_LIB" not in os.environ and any(Path(sys.prefix, "conda-meta").glob("libgdal-*")) and folder.is_dir():
        os.environ.setdefault("PROJ_DATA", str(folder))


@contextmanager
def gis_extra(path: Path) -> Iterator[None]:
    """For a block that imports shapely, pyproj, pyogrio or rasterio in order to read or write `path`."""
    _find_projections()
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{path}: it needs the extra [gis] ({error}). Install it from ecofem's source folder "
            "with `pip install '.[gis]'`, or run `pip install shapely pyproj pyogrio rasterio`"
        ) from error


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    pyproj.network.set_network_enabled(False)  # or a datum that a file names could make PROJ fetch a grid
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def transformed_bounds(bounds: tuple[float, ...], source: str, target: str) -> tuple[float, ...]:
    """West, south, east and north of a box in another system. Across the antimeridian, east is less than west."""
    return tuple(_transformer(source, target).transform_bounds(*bounds, densify_pts=200))


def transformed(points: Floats, source: str, target: str) -> Floats:
    """Rows of east, north from one coordinate system to another; infinite where there is no answer."""
    points = np.asarray(points, dtype=float).reshape(-1, 2)
    # As lists when there is one row, since pyproj takes an array of one number for a scalar.
    columns = points.T.tolist() if len(points) == 1 else points.T
    return np.column_stack(_transformer(source, target).transform(*columns))


@dataclass(frozen=True)
class EqualArea:
    """Lambert's azimuthal plane about a habitat's centre. It holds only text and numbers, so it is quick to send."""

    source: str
    crs: str
    units: str
    longitudes: tuple[float, float] = (-180.0, 180.0)

    @classmethod
    def around(cls, points: Floats, source: str, units: str) -> Self:
        """The plane for `points` in the system `source`. They may lie across the antimeridian or a pole."""
        lon, lat = np.radians(transformed(points, source, "OGC:CRS84")).T
        directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        x, y, z = directions.min(axis=1) + directions.max(axis=1)
        lon_0, lat_0 = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        crs = f"+proj=laea +lat_0={lat_0:.5f} +lon_0={lon_0:.5f} +datum=WGS84 +units={units}"
        in_degrees = np.allclose(np.exp(1j * np.radians(points[:, 0])), np.exp(1j * lon), atol=0.01)
        written = (float(points[:, 0].min()), float(points[:, 0].max())) if in_degrees else cls.longitudes
        return cls(source, crs, units, written)

    def to_plane(self, points: Floats) -> Floats:
        return transformed(points, self.source, self.crs)

    def lon_lat(self, points: Floats) -> Floats:
        return transformed(points, self.crs, "OGC:CRS84")

    def locate(self, places: Floats) -> Floats:
        """Of the two readings of a place, the one nearer to the habitat's centre is meant."""
        readings = np.array([self.to_plane(places), transformed(places, "OGC:CRS84", self.crs)])
        distances = np.nan_to_num(np.hypot(*readings.T), nan=np.inf).T
        return np.where((distances[1] < distances[0] / 2)[:, None], readings[1], readings[0])

    def from_plane(self, points: Floats) -> Floats:
        return transformed(points, self.crs, self.source)
