"""Opens the rasters that GDAL reads from one local file, with the files that belong beside it.

GDAL sees only links to those files, in a folder of their own, and only through drivers that hold their own pixels.
"""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ecofem.configs.raster_schema import RasterKeys
from ecofem.configs.text import read_text
from ecofem.core.errors import InputError, canonical, listing

from ..sidecar_files import sidecar_files, xml_root
from .ascii_grid import is_ascii_grid, write_plain_grid
from .grid import Grid
from .source import Packing, Source

# Left out are those that may refer to other datasets or to services, such as VRT, WMS, GTI, STAC, MRF and ERS.
DRIVERS = """GTiff HFA GPKG GRIB PNG JPEG JP2OpenJPEG GIF BMP WEBP PNM GRASSASCIIGrid GSAG GSBG GS7BG RST SAGA RRASTER
    PCRaster SRTMHGT DTED USGSDEM JDEM BT HF2 GXF ZMap NWT_GRD NWT_GRC LAN LCP GTX ISG BYN ACE2 NSIDCbin SIGDEM Terragen
    Leveller KRO KEA RMF ENVI EHdr GenBin XYZ""".split()  # noqa: SIM905
_SETTINGS = {
    "AAIGRID_DATATYPE": "Float64",
    "GDAL_CACHEMAX": 128_000_000,
    # No address has this name, so GDAL's remote file systems open nothing.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def gdal_source(path: Path, keys: RasterKeys) -> Source:
    folder = Path(tempfile.mkdtemp(prefix="ecofem-"))

    def read(frames: slice, rows: slice, columns: slice) -> NDArray[Any]:
        with _reading(path):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return dataset.read([band], window=window, masked=masked)

    weakref.finalize(read, shutil.rmtree, folder, ignore_errors=True)
    if keys.level is not None:
        raise InputError(f"{path}: only NetCDF has a `level`. Choose a `band`")
    with _reading(path):
        dataset = _opened(path, folder, keys.variable)
        band = _band(path, dataset, keys)
        _check(path, dataset, keys)
        i = band - 1
        masked = any(flag.name in ("per_dataset", "alpha") for flag in dataset.mask_flag_enums[i])
        gaps = () if dataset.nodatavals[i] is None else (dataset.nodatavals[i],)
        return Source(
            Grid.affine(dataset.width, dataset.height, dataset.transform),
            keys.crs or (dataset.crs.to_wkt() if dataset.crs else _system_beside(path)),
            read,
            Packing(dataset.scales[i], dataset.offsets[i], gaps),
            has_colour_table=dataset.colorinterp[i].name == "palette",
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.Env(**_SETTINGS):
            yield
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise InputError(f"{path}: cut off, damaged or no raster: {error.__cause__ or error}") from error


def _opened(path: Path, folder: Path, table: str | None) -> Any:
    import rasterio

    head = _head(path)
    if head[:4] not in _TIFF and path.suffix.lower() in (".tif", ".tiff"):
        raise InputError(f"{path}: not a TIFF file, despite its name")
    text = is_ascii_grid(path, head)
    # GDAL's bindings read signs such as `!` as parts of a URL.
    stem = re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII)
    for side in sidecar_files(path):
        link = folder / (stem + side.name[len(path.stem) :])
        if os.path.lexists(link):
            continue
        if link.name.lower().endswith(".aux.xml"):  # which holds scale and offset, and may hold the coordinate system
            link.write_bytes(ElementTree.tostring(xml_root(side)))
        elif not text and (link.suffix.lower() != ".msk" or _head(side)[:4] in _TIFF):
            link.symlink_to(side.absolute())
    main = folder / (stem + path.suffix)
    if text:
        write_plain_grid(path, main)
        return rasterio.open(main, driver="AAIGrid")
    main.symlink_to(path.absolute())
    try:
        dataset = rasterio.io.DatasetReader(str(main), driver=DRIVERS)
    except rasterio.errors.RasterioIOError as error:
        if "not recognized" not in str(error):
            raise
        raise InputError(
            f"{path}: not a GeoTIFF, NetCDF file, ESRI ASCII grid or other raster that holds its own pixels. A file "
            "that refers to others or to a service, such as a VRT, is not followed: save it as a GeoTIFF. "
            "A file of raw numbers needs its .hdr file beside it"
        ) from error
    if dataset.driver == "GPKG" and (table or not dataset.count):
        tables = [name.rpartition(":")[2] for name in dataset.subdatasets]
        if not table:
            raise InputError(f"{path}: the file holds the rasters {listing(tables)}. Choose one with `variable`")
        return rasterio.open(main, driver="GPKG", TABLE=canonical(table, tables, "`variable`") if tables else table)
    return dataset


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _band(path: Path, dataset: Any, keys: RasterKeys) -> int:
    wanted = keys.band if keys.band is not None or dataset.driver == "GPKG" else keys.variable
    if isinstance(wanted, str):
        names = [name or "" for name in dataset.descriptions]
        if dataset.driver == "GRIB":
            names = [dataset.tags(band).get("GRIB_ELEMENT", "") for band in dataset.indexes]
        if not any(names):
            raise InputError(f"{path}: its bands have no names. Give `band` a number from 1 to {dataset.count}")
        name = canonical(wanted, dict.fromkeys(filter(None, names)), f"band of {path.name}")
        if names.count(name) > 1:
            numbers = listing(i for i, other in enumerate(names, 1) if other == name)
            raise InputError(f"{path}: the bands {numbers} are all named {name!r}. Give `band` one of those numbers")
        return names.index(name) + 1
    if (wanted or 1) > dataset.count:
        raise InputError(f"{path}: `band` is {wanted or 1}, but the file has {dataset.count} band(s)")
    return wanted or 1


def _check(path: Path, dataset: Any, keys: RasterKeys) -> None:
    if dataset.tags(ns="OVERVIEWS"):
        raise InputError(f"{path}: it refers to another file for its overviews. Save it as a plain GeoTIFF")
    if (dataset.transform.is_identity and dataset.driver != "AAIGrid") or dataset.transform.is_degenerate:
        raise InputError(
            f"{path}: the file does not say where it lies, or is cut off. "
            "Put its world file beside it, or export it as a GeoTIFF"
        )
    if dataset.colorinterp[0].name == "red" and dataset.dtypes[0] == "uint8" and keys.band is None:
        raise InputError(f"{path}: this is a colour picture. Export the raw values, not the rendered image")
    if "complex" in dataset.dtypes[0]:
        raise InputError(f"{path}: its values are complex numbers. Export their size or their real part")
    if dataset.driver == "ENVI":  # which would read zeros past the end
        header = dataset.tags(ns="ENVI")
        size = dataset.width * dataset.height * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
        if header.get("file_compression") != "1" and path.stat().st_size < size + int(header.get("header_offset", 0)):
            raise InputError(f"{path}: cut off, since it is shorter than its header declares")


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
