"""Opens one variable of a NetCDF file that follows the CF conventions."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.configs.raster_schema import RasterKeys
from ecofem.core.errors import InputError, canonical, listing

from ..netcdf_files import require_whole
from .cf_axes import attribute, horizontal_axes, time_axis
from .source import Packing, Source, TimeAxis


def netcdf_source(path: Path, keys: RasterKeys) -> Source:
    import xarray

    with _reading(path):
        # The numbers stay as they are stored, since xarray knows neither valid ranges nor default fill values.
        file = xarray.open_dataset(
            path.absolute(),
            engine="netcdf4",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
        )
        require_whole(path)
        array = file[_variable(path, file, keys)]
        plane = horizontal_axes(path, file, array, keys.crs)
        others = [str(name) for name in array.dims if name not in plane.dimensions]
        time = next(filter(None, (time_axis(file, name) for name in others)), None)
        chosen = _chosen(path, file, others, time, keys)
        time = None if time is None or time.name in chosen else time
        variable, packing = array.variable.isel(chosen), _packing(array)
    order = [*([time.name] if time else []), *plane.dimensions[::-1]]

    def read(frames: slice, rows: slice, columns: slice) -> NDArray[Any]:
        with _reading(path):
            block = variable.isel(dict(zip(order[::-1], (columns, rows, frames), strict=False))).to_numpy()
        block = _as_meant(block, array).transpose([variable.dims.index(name) for name in order])
        return block if time else block[None]

    flags = "flag_values" in array.attrs
    return Source(plane.grid, plane.crs, read, packing, time, flags, plane.metres)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cut off, damaged or no raster: {cause}") from error


def _variable(path: Path, file: Any, keys: RasterKeys) -> str:
    bounds = {attribute(one, name) for one in file.variables.values() for name in ("bounds", "climatology")}
    maps = [
        str(name)
        for name, array in file.data_vars.items()
        if array.ndim >= 2 and array.dtype.kind in "iufb" and str(name).lower() not in bounds
    ]
    if not maps:
        raise InputError(f"{path}: the file holds no variable on a grid, outside its groups")
    if wanted := keys.variable or (keys.band if isinstance(keys.band, str) else None):
        return canonical(wanted, maps, f"`variable` of {path.name}")
    if len(maps) > 1:
        raise InputError(f"{path}: the file holds {listing(maps)}. Choose one with `variable`")
    return maps[0]


def _chosen(path: Path, file: Any, others: list[str], time: TimeAxis | None, keys: RasterKeys) -> dict[str, int]:
    """The index along each further dimension. Time is left free, unless `band` picks a frame."""
    levels = [name for name in others if not time or name != time.name]
    if empty := [name for name in others if not file.sizes[name]]:
        raise InputError(f"{path}: the variable is empty, since {empty[0]} has no entries")
    chosen = {name: 0 for name in others if file.sizes[name] == 1}
    if keys.level is not None:
        if not levels:
            raise InputError(f"{path}: the variable has no levels. Remove `level`")
        # Of several dimensions, it is the vertical one.
        name = max(
            levels, key=lambda n: (file.sizes[n] > 1, "positive" in file[n].attrs or attribute(file[n], "axis") == "z")
        )
        chosen[name] = _level(path, file, name, keys.level)
    if isinstance(keys.band, int):
        free = [name for name in others if name not in chosen]
        free.sort(key=lambda name: not time or name != time.name)
        if keys.band > (count := file.sizes[free[0]] if free else 1):
            raise InputError(f"{path}: `band` is {keys.band}, but the variable has {count} frame(s)")
        chosen |= dict.fromkeys(free[:1], keys.band - 1)
    for name in levels:
        if name not in chosen:
            mend = "Choose one with `level`" if keys.level is None else "Save the file with only one of them"
            raise InputError(f"{path}: the variable has values for each {name}: {_levels(file, name)}. {mend}")
    return chosen


def _values(file: Any, name: str) -> NDArray[Any]:
    """A dimension without coordinates is numbered from 1."""
    return np.asarray(file[name].to_numpy() + 1 if name not in file.variables else file[name].to_numpy())


def _levels(file: Any, name: str) -> str:
    values = _values(file, name)
    return listing((f"{value:g}" for value in values) if values.dtype.kind in "iuf" else values.astype(str))


def _level(path: Path, file: Any, name: str, level: float | str) -> int:
    values = _values(file, name)
    if values.dtype.kind in "iuf" and not isinstance(level, str):
        found = np.abs(values - level) <= 1e-5 * abs(level)
    else:
        found = values.astype(str) == level
    if not found.any():
        shown = level if isinstance(level, str) else f"{level:g}"
        raise InputError(f"{path}: `level` is {shown}, but {name} has the values {_levels(file, name)}")
    return int(found.argmax())


def _as_meant(stored: NDArray[Any], array: Any) -> NDArray[Any]:
    """Classic files have no unsigned numbers, and say so if theirs are meant as such."""
    if stored.dtype.kind == "i" and attribute(array, "_Unsigned") == "true":
        return stored.astype(array.dtype).astype(f"u{array.dtype.itemsize}")
    return stored


def _packing(array: Any) -> Packing:
    from netCDF4 import default_fillvals

    def numbers(name: str, default: list[Any]) -> NDArray[Any]:
        given = np.atleast_1d(array.attrs.get(name, np.array(default, dtype=float)))
        return given.astype(float) if given.dtype.kind in "US" else _as_meant(given, array)

    # A scale of 0.01 in single precision means 0.01.
    scale, offset = (float(str(numbers(*given)[0])) for given in (("scale_factor", [1]), ("add_offset", [0])))
    unwritten = [default_fillvals[array.dtype.str[1:]]] if array.dtype.itemsize > 1 else []
    if "_FillValue" not in array.attrs and attribute(array, "_Unsigned") == "true":
        unwritten = []
    gaps = (*numbers("_FillValue", unwritten), *numbers("missing_value", []))
    ends = numbers("valid_range", [])
    low, high = ends if len(ends) == 2 else (numbers("valid_min", [-np.inf])[0], numbers("valid_max", [np.inf])[0])
    valid = [float(low), float(high)]
    # The range of packed whole numbers is in their type. If it is not, it is that of the unpacked values.
    if array.dtype.kind in "iu" and (scale, offset) != (1, 0):
        loose = [np.isfinite(end) and end.dtype.kind == "f" for end in (low, high)]
        if any(loose):
            low, high = sorted((end - offset) / scale for end in valid)
            valid = [low - 0.5, high + 0.5]
    elif array.dtype == np.float32:
        valid = [float(np.float32(end)) for end in valid]
    return Packing(scale, offset, tuple(map(float, gaps)), (valid[0], valid[1]))
