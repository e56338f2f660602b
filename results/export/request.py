"""Checks what the user asks for, and hands it to the writer of the format."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecofem.core.errors import InputError, listing, require_extra, under_key
from ecofem.models.dates import looks_like_a_date
from ecofem.models.parser import parse_number

from ..reader import ResultReader
from . import geopackage, geotiff, netcdf, table
from .selection import Selection
from .target import require_free, writing


class _Format(NamedTuple):
    write: Callable[[Path, Selection], None]
    is_a_map: bool


_FORMATS = {
    ".tif": _Format(geotiff.write, True),
    ".tiff": _Format(geotiff.write, True),
    ".nc": _Format(netcdf.write, False),
    ".gpkg": _Format(geopackage.write, True),
    ".csv": _Format(table.write, False),
}


@dataclass(frozen=True)
class Exported:
    path: Path
    account: str
    warnings: list[str]


def export(
    folder: str | os.PathLike[str],
    to: str | os.PathLike[str],
    time: Any = None,
    species: Any = None,
    resolution: float | None = None,
    crs: Any = None,
    overwrite: bool = False,
) -> Exported:
    """`time` and `species` are each one value or several. A map has the last time by default, and a table all."""
    path = Path(to)
    if not (form := _FORMATS.get(path.suffix.lower())):
        raise InputError(f"--to: the ending of {path} names no format. Use .tif, .nc, .gpkg or .csv")
    if resolution is not None and form.write is not geotiff.write:
        raise InputError(f"--resolution is the size of a GeoTIFF's pixels. Leave it out for {path.suffix}")
    if resolution is not None and not 0 < resolution < math.inf:
        raise InputError(f"--resolution must be a positive length, not {resolution:g}")
    result = ResultReader(folder)
    result.require(names := list(dict.fromkeys(_several(species))) or result.names)
    wanted = _several(time) or ["last" if form.is_a_map else "all"]
    frames = sorted({frame for one in wanted for frame in _frames(result, one)})
    selection = Selection(result, names, result.times[frames].tolist(), _system(result, crs), resolution)
    require_free(path, overwrite)
    warnings = _warnings(result, form)
    with writing(path, overwrite) as draft:
        form.write(draft, selection)
    return Exported(path, _account(path, selection), warnings)


def _account(path: Path, selection: Selection) -> str:
    result, times = selection.result, selection.times
    first, last = (result.calendar.words(result.calendar.elapsed(t)) for t in (times[0], times[-1]))
    when = f"{len(times):,} times from {first} to {last}" if len(times) > 1 else last
    where = ", in the mesh's own coordinates" if result.dimension and not result.crs else ""
    return f"Wrote {listing(selection.names, 8)} at {when} to {path}{where}"


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _frames(result: ResultReader, time: Any) -> Iterable[int]:
    last = result.frame()
    if isinstance(time, np.datetime64):
        time = str(time.astype("datetime64[s]"))
    if isinstance(time, str) and (word := time.strip().lower()) in ("all", "last"):
        return range(last if word == "last" else 0, last + 1)
    with under_key("--time"):
        return [result.frame(parse_number(time) if isinstance(time, str) and not looks_like_a_date(time) else time)]


def _system(result: ResultReader, crs: Any) -> str | None:
    """The coordinate system that the user names, as WKT."""
    if crs is None and not result.crs:
        return None
    pyproj = require_extra("pyproj", "gis", "a habitat on Earth")
    if crs is None:
        return None
    if not result.crs:
        raise InputError(
            "--crs: the mesh has no place on Earth, so it cannot be projected. Leave --crs out, "
            "or run the case with `mesh.crs`"
        )
    try:
        system = pyproj.CRS(crs).to_2d()
        pyproj.Transformer.from_crs(result.crs, system)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"--crs: unknown coordinate system {str(crs)[:60]!r}. Give one as in EPSG:32633") from error
    if not (system.is_projected or (system.is_geographic and "degree" in system.axis_info[0].unit_name.lower())):
        raise InputError(f"--crs: {system.name!r} is neither a plane nor in degrees. Give one as in EPSG:32633")
    return str(system.to_wkt())


def _warnings(result: ResultReader, form: _Format) -> list[str]:
    found = []
    if result.status == "failed" and result.summary.get("study", "run") != "run":
        found.append(f"The study failed in part: {result.summary.get('error')}.")
    elif result.status != "completed":
        end = result.calendar.words(result.calendar.elapsed(result.times[-1]))
        found.append(f"The run {'failed' if result.status == 'failed' else 'has not ended'}. Its last frame is {end}.")
    if form.is_a_map and not result.crs:
        found.append(
            "The mesh has no place on Earth, so the file is in the mesh's own coordinates, with no projection."
        )
    return found
