"""Finds the axes of a NetCDF variable, and its coordinate system, by the CF conventions or else by their names."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing

from ..netcdf_files import metres_in
from .grid import Axis, Grid
from .source import TimeAxis

_TIMES = ("time", "t", "times", "date", "hour", "day", "dayofyear", "week", "month", "year")
# For each axis: the units and the names of degrees on the globe, then the names of other coordinates.
_SIGNS = {
    "x": (r"degrees?[_ ]?e(ast)?", r"(nav_|x)?lon(g|gitude)?", r"x|xc|easting|rlon|projection_x_\w+|grid_longitude"),
    "y": (r"degrees?[_ ]?n(orth)?", r"(nav_|x)?lat(itude)?", r"y|yc|northing|rlat|projection_y_\w+|grid_latitude"),
}


@dataclass(frozen=True)
class Plane:
    """`dimensions` are those along x and y. `metres` is the length of their unit, if they give one."""

    dimensions: tuple[str, str]
    grid: Grid
    crs: str | None
    metres: float | None


def attribute(variable: Any, name: str) -> str:
    return str(variable.attrs.get(name, "")).strip().lower()


def time_axis(file: Any, name: str) -> TimeAxis | None:
    """The dimension as an axis of time, if it is one and has coordinates."""
    along = [one for one in file.variables.values() if one.dims == (name,) and " since " in attribute(one, "units")]
    variable = file.variables.get(name, along[0] if along else None)
    if variable is None or variable.dtype.kind not in "iuf":
        return None
    units = str(variable.attrs.get("units", "")).strip()
    named = (
        name.lower() in _TIMES or attribute(variable, "axis") == "t" or attribute(variable, "standard_name") == "time"
    )
    if not (named or " since " in units.lower()):
        return None
    return TimeAxis(name, _numbers(variable), units, attribute(variable, "calendar") or "standard")


def horizontal_axes(path: Path, file: Any, array: Any, crs: str | None) -> Plane:
    """`crs` is the user's, which goes before the file's."""
    import pyproj

    stated = crs or _grid_mapping(path, file, array)
    candidates = {
        str(name): one for name, one in file.variables.items() if one.ndim and set(one.dims) <= set(array.dims)
    }
    (x, x_in_degrees), (y, y_in_degrees) = (_coordinate(path, candidates, axis, bool(stated)) for axis in "xy")
    if x is None or y is None or x.dims == y.dims:
        raise InputError(
            f"{path}: {array.name} is not on a grid with coordinates along x and y; its dimensions are "
            f"{listing(array.dims)}. Give them coordinates named lon and lat or x and y, or regrid the file"
        )
    # Some programs call any axes longitude and latitude, and some give those beside the axes of a projection.
    in_degrees = x_in_degrees and y_in_degrees and np.abs(_numbers(y)).max(initial=0) <= 100
    if in_degrees and not crs and not (stated and pyproj.CRS(stated).is_geographic):
        stated = "OGC:CRS84"
    axes = []
    for variable in (x, y):
        centres = _numbers(variable)
        if variable is x and in_degrees and not _monotonic(centres):
            centres = np.unwrap(centres, period=360)
        if len(centres) < 2 or not _monotonic(centres):
            raise InputError(f"{path}: {variable.dims[0]} must have two or more coordinates, all rising or all falling")
        axes.append(Axis.through(centres))
    metres = metres_in(attribute(x, "units"))
    return Plane((x.dims[0], y.dims[0]), Grid(axes[0], axes[1]), stated, metres)


def _monotonic(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()))


def _numbers(variable: Any) -> Floats:
    values = variable.to_numpy().astype(float)
    return np.asarray(values * variable.attrs.get("scale_factor", 1) + variable.attrs.get("add_offset", 0))


def _coordinate(path: Path, candidates: dict[str, Any], axis: str, has_crs: bool) -> tuple[Any, bool]:
    """The coordinate along one dimension, and whether it is in degrees on the globe."""
    units, degrees, other = _SIGNS[axis]

    def named(pattern: str, name: str) -> bool:
        return any(re.fullmatch(pattern, text) for text in (name.lower(), attribute(candidates[name], "standard_name")))

    geographic = [
        one for name, one in candidates.items() if re.fullmatch(units, attribute(one, "units")) or named(degrees, name)
    ]
    plain = [
        one
        for name, one in candidates.items()
        if one.ndim == 1 and (named(other, name) or attribute(one, "axis") == axis)
    ]
    if straight := [one for one in geographic if one.ndim == 1]:
        return straight[0], True
    if plain and (has_crs or not geographic or metres_in(attribute(plain[0], "units"))):
        return plain[0], False
    for one in geographic:
        # A table of longitudes or latitudes may only repeat one row or column.
        for name in one.dims if one.ndim == 2 else ():
            if (one == (line := one.isel({name: 0}))).all():
                return line, True
        raise InputError(
            f"{path}: the grid is curvilinear, with a longitude and a latitude for each cell. Regrid it first, as with "
            "`cdo remapbil` or `gdalwarp -geoloc`; or set `crs` if it has x and y in a projection"
        )
    return None, False


def _grid_mapping(path: Path, file: Any, array: Any) -> str | None:
    import pyproj

    name = str(array.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    name = name or next((usual for usual in ("crs", "spatial_ref") if usual in file.variables), "")
    if name not in file.variables:
        return None
    given = dict(file.variables[name].attrs)
    try:
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(given):
            return str(pyproj.CRS.from_cf(given).to_wkt())
        text = next((given[key] for key in ("proj4", "proj4_params", "epsg_code") if key in given), None)
        return None if text is None else str(pyproj.CRS(text).to_wkt())
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise InputError(f"{path}: its grid mapping {name!r} cannot be read ({error}). Set `crs`") from error
