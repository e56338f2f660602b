"""GeoTIFF, with a band for each time and field. It is written a window at a time."""

import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.errors import InputError, require_extra
from ecofem.core.version import VERSION
from ecofem.models.calendar import iso

from .pixels import Interpolation, Pixels
from .selection import Selection

MOST_BANDS = 65_535
# The side of a window, in pixels. It is a multiple of that of a tile.
_WINDOW = 768
_STORAGE = {"tiled": True, "compress": "deflate", "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}


def write(path: Path, selection: Selection) -> None:
    selection.require_plane("GeoTIFF")
    rasterio, result = require_extra("rasterio", "gis", "GeoTIFF"), selection.result
    bands = list(product(range(len(selection.times)), selection.names))
    if len(bands) > MOST_BANDS:
        raise InputError(f"that is {len(bands):,} bands, and a GeoTIFF holds {MOST_BANDS:,}. Choose fewer with --time")
    pixels, corners, covered = Pixels.covering(selection), result.points[result.cells], False
    layout = {
        "width": pixels.width,
        "height": pixels.height,
        "count": len(bands),
        "crs": selection.system.to_wkt() if selection.crs else None,
        "transform": rasterio.Affine(pixels.size, 0, pixels.west, 0, -pixels.size, pixels.north),
    }
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        with rasterio.open(path, "w", "GTiff", dtype="float64", nodata=np.nan, **layout, **_STORAGE) as file:
            _describe(file, selection, bands)
            for rows, columns in product(_parts(pixels.height), _parts(pixels.width)):
                interpolate = Interpolation(selection, corners, pixels.centres(rows, columns))
                covered |= bool(interpolate.inside.any())
                window = (rows.start, rows.stop), (columns.start, columns.stop)
                for band, (index, name) in enumerate(bands, 1):
                    values = interpolate(result.field(name, selection.times[index]))
                    file.write(values.reshape(len(rows), -1), band, window=window)
        if not covered:
            raise InputError("no pixel has its centre in the habitat. Give a smaller --resolution, in the mesh's unit")
        # GDAL passes over a write that fails as it closes the file.
        with rasterio.open(path, GEOREF_SOURCES="NONE") as file:
            for band in file.indexes:
                file.checksum(band)


def _parts(count: int) -> list[range]:
    return [range(start, min(start + _WINDOW, count)) for start in range(0, count, _WINDOW)]


def _describe(file: Any, selection: Selection, bands: list[tuple[int, str]]) -> None:
    calendar = selection.result.calendar
    file.update_tags(title=selection.result.title, TIFFTAG_SOFTWARE=f"ecofem {VERSION}")
    unit = f"{calendar.unit or 'days'} since {iso(calendar.origin)}" if calendar.origin else calendar.unit
    for band, (index, name) in enumerate(bands, 1):
        t, date = selection.times[index], {"date": str(selection.stored_dates[index])} if selection.dated else {}
        when = f" at {date.get('date', f't = {t:.10g}')}" if len(selection.times) > 1 else ""
        file.set_band_description(band, name + when)
        file.update_tags(band, name=name, t=repr(t), **date)
        if own := unit if name in selection.result.time_fields else selection.result.unit(name):
            file.set_band_unit(band, own)
