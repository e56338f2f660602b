"""Gives an outline or a mesh its place on Earth, by laying it in an equal-area plane."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError
from ecofem.data.gis import EqualArea, gis_extra, transformed

# The plane ends 12,742 km from its centre. Cells that come this near to its rim are torn apart.
_FARTHEST = {"km": 12_700, "m": 12_700_000}
# No habitat that is narrower than this many metres is drawn on a national grid.
_NARROWEST = 2


def fit_degrees(points: Floats) -> bool:
    return bool((np.abs(points) <= [360, 90]).all())


def look_like_degrees(points: Floats) -> bool:
    """Whether they could be longitudes and latitudes, and lie too far from the origin for a drawing."""
    gap = np.hypot(*np.clip(0, points.min(axis=0), points.max(axis=0)))
    return fit_degrees(points) and bool(gap > max(5, np.ptp(points, axis=0).max() / 2))


def earth_system(source: str | None, points: Floats, path: Path, notes: list[str]) -> Any:
    """The coordinate system `source`, which the `points` of `path` must fit. None if it is that of a mere plane."""
    if source is None or source.casefold() == "none":
        return None
    with gis_extra(path):
        import pyproj
    try:
        system = pyproj.CRS(source)
        if system.is_engineering:
            return None
        fits = (np.abs(transformed(points, source, "OGC:CRS84")) <= [720, 90]).all()
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{path}: unknown coordinate system {source[:60]!r}. Set `crs`, as in EPSG:32633") from error
    if not fits:
        raise InputError(f"{path}: its coordinates do not fit {system.name!r}. Set `crs` to the right system")
    if system.is_projected and look_like_degrees(points):
        width = np.ptp(points, axis=0).max() * system.axis_info[0].unit_conversion_factor
        doubt = (
            f"its numbers look like degrees of longitude and latitude, but in {system.name!r} they make a habitat "
            f"{width:.3g} m wide. `crs` is the system of the file, not one to work in; for degrees, set `crs: "
            "EPSG:4326`"
        )
        if width < _NARROWEST:
            raise InputError(f"{path}: {doubt}")
        notes.append(f"{path.name}: {doubt}.")
    return system


def require_one_plane(plane: Floats, path: Path, farthest: float = np.inf) -> None:
    if not (np.hypot(*plane.T) < farthest).all():
        raise InputError(f"{path}: the habitat spans too much of the Earth to be laid in one plane")


@dataclass(frozen=True)
class Placing:
    """What is known of the place of the mesh in `path`: the case's `crs` and `units`, or else the file's system.

    `in_degrees` holds if the file calls its coordinates longitude and latitude, but names no system.
    """

    path: Path
    crs: str | None = None
    units: str | None = None
    in_degrees: bool = False

    def laid(self, points: Floats, used: Ints, notes: list[str]) -> tuple[Floats, EqualArea | None]:
        """The `points` in the habitat's plane, and that plane. Only the rows `used` belong to cells."""
        name = self.path.name
        if points.shape[1] != 2:
            if self.crs is not None and self.crs.casefold() != "none":
                raise InputError(f"{self.path}: `crs` needs a 2-D mesh, but this one is {points.shape[1]}-D")
            return points, None
        if self.crs is None and (self.in_degrees or look_like_degrees(points[used])):
            notes.append(
                f"The coordinates of {name} look like degrees of longitude and latitude, but were taken as they are. "
                "Set `mesh.crs: EPSG:4326` to get true lengths and areas, or `mesh.crs: none` if they are lengths."
            )
        elif self.crs is None and self.units is not None:
            notes.append(f"{name} states no coordinate system, so `mesh.units` converts nothing without `mesh.crs`.")
        if self.crs is None or earth_system(self.crs, points[used], self.path, notes) is None:
            return points, None
        projection = EqualArea.around(points[used], self.crs, self.units or "km")
        plane = np.zeros_like(points)
        plane[used] = projection.to_plane(points[used])
        require_one_plane(plane, self.path, _FARTHEST[projection.units])
        return plane, projection
