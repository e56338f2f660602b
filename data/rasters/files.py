"""Chooses the reader of a raster by the file's content."""

import weakref
from contextlib import ExitStack
from pathlib import Path

from ecofem.configs.raster_schema import RasterKeys
from ecofem.configs.text import require_file
from ecofem.core.errors import InputError

from ..archives import unpacked
from ..gis import gis_extra
from ..netcdf_files import SIGNATURES
from .gdal_files import gdal_source
from .netcdf import netcdf_source
from .source import Source

# In a zip file, a picture or a text counts as the raster only if there is no likelier file.
_ENDINGS = (
    (".tif", ".tiff", ".nc", ".nc4", ".cdf", ".asc", ".img", ".bil", ".bsq", ".bip", ".flt", ".hgt", ".gpkg"),
    (".grd", ".rst", ".sdat", ".grb", ".grb2", ".grib", ".grib2", ".jp2", ".dem", ".dat", ".xyz"),
    (".png", ".jpg", ".gif", ".bmp"),
    (".txt",),
)


def open_source(path: Path, keys: RasterKeys) -> Source:
    """Its files stay open, or unpacked, for as long as it is in use."""
    require_file(path)
    try:
        with path.open("rb") as file:
            head = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if head == b"PK\3\4":
        with ExitStack() as stack:
            source = open_source(stack.enter_context(unpacked(path, *_ENDINGS)), keys)
            weakref.finalize(source, stack.pop_all().close)
            return source
    with gis_extra(path):
        return (netcdf_source if head in SIGNATURES else gdal_source)(path, keys)
