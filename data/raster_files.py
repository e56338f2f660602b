"""Opens a GeoTIFF or ESRI ASCII grid, and no other kind of file that GDAL knows."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ecofem.configs.text import read_text, require_file
from ecofem.core.errors import InputError

from .gis import gis_extra
from .sidecar_files import plainly_named, sidecar_files, xml_root

# A text grid up to this size is decoded and checked in full. A larger one goes to GDAL as it is.
MOST_CHECKED_BYTES = 32_000_000

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ENTRY = re.compile(r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I)


@contextmanager
def open_raster(path: Path) -> Iterator[tuple[Any, str | None]]:
    """The dataset, and its coordinate system if it has one. Errors in reading it become input errors."""
    require_file(path)
    with gis_extra(path):
        import rasterio
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            stack.enter_context(rasterio.Env(AAIGRID_DATATYPE="Float64"))
            with path.open("rb") as file:
                tiff = file.read(4) in _TIFF
            if not tiff and path.suffix.lower() in (".tif", ".tiff"):
                raise InputError(f"{path}: not a TIFF file, despite its name")
            if tiff or path.stat().st_size > MOST_CHECKED_BYTES:
                plain = stack.enter_context(plainly_named(path))
                dataset = stack.enter_context(rasterio.open(plain, driver="GTiff" if tiff else "AAIGrid"))
            else:
                in_memory = partial(rasterio.MemoryFile, dirname=os.urandom(8).hex())
                # GDAL keeps a grid's scale and offset in this file, and may keep its coordinate system there too.
                for side in [file for file in sidecar_files(path) if file.name.lower().endswith(".aux.xml")][:1]:
                    stack.enter_context(in_memory(ElementTree.tostring(xml_root(side)), filename="grid.asc.aux.xml"))
                memory = stack.enter_context(in_memory(_plain_grid(path), filename="grid.asc"))
                dataset = stack.enter_context(memory.open(driver="AAIGrid"))
            if (tiff and dataset.transform.is_identity) or dataset.transform.is_degenerate:
                raise InputError(f"{path}: the file does not say where it lies, or is cut off. Export it as a GeoTIFF")
            if dataset.colorinterp[0].name == "red" and dataset.dtypes[0] == "uint8":
                raise InputError(f"{path}: this is a colour picture. Export the raw values, not the rendered image")
            yield dataset, dataset.crs.to_wkt() if dataset.crs else _system_beside(path)
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise InputError(f"{path}: cut off, damaged or no raster: {error.__cause__ or error}") from error


def _system_beside(path: Path) -> str | None:
    from rasterio.crs import CRS

    for file in sidecar_files(path):
        if file.suffix.lower() == ".prj":
            text = read_text(file).strip()
            try:
                return str(CRS.from_wkt(text).to_wkt() if "[" in text else _older_system(text))
            except ValueError as error:
                raise InputError(f"{file}: not a coordinate system. Save it as WKT") from error
    return None


def _older_system(text: str) -> str:
    """A code such as EPSG:4326, or the keywords that ArcInfo writes, which GDAL reads only beside a grid."""
    import rasterio

    if re.fullmatch(r"EPSG:\d+", text, re.I):
        return str(rasterio.crs.CRS.from_string(text).to_wkt())
    grid = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
    with (
        rasterio.MemoryFile(text.encode(), dirname="ecofem", filename="grid.prj"),
        rasterio.MemoryFile(grid, dirname="ecofem", filename="grid.asc") as memory,
        memory.open(driver="AAIGrid") as dataset,
    ):
        if not dataset.crs:
            raise ValueError("no coordinate system")
        return str(dataset.crs.to_wkt())


def _plain_grid(path: Path) -> bytes:
    """The grid as GDAL reads it rightly. It would take a mistyped number for 0."""
    text = read_text(path).replace("−", "-").replace(";", " ").replace(",", ".")
    header, at = {}, 0
    while entry := _ENTRY.match(text, at):
        header[entry[1].lower()], at = entry[2], entry.end()
    if not (header.get("ncols", "").isdecimal() and header.get("nrows", "").isdecimal()):
        raise InputError(f"{path}: not a GeoTIFF, nor an ESRI ASCII grid, which begins with ncols and nrows")
    columns, rows = int(header["ncols"]), int(header["nrows"])
    words = text[at:].split()
    try:
        np.array([*header.values(), *words], dtype=float)
    except ValueError as error:
        word = str(error).partition(": ")[2]
        line = text.count("\n", 0, max(text.find(word.strip("'\"")), 0)) + 1
        raise InputError(f"{path}, line {line}: expected a number, but found {word[:40]}") from error
    if len(words) != columns * rows:
        raise InputError(
            f"{path}: the grid has {len(words):,} values, but its header declares {columns} by {rows}"
            + (". Is the file cut off?" if len(words) < columns * rows else "")
        )
    return "\n".join([*(f"{key} {value}" for key, value in header.items()), *words, ""]).encode()
