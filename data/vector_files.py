"""The records of the vector files that GDAL reads for ecofem."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecofem.core.errors import InputError

from .gis import gis_extra
from .kml import plain_kml
from .sidecar_files import plainly_named

# What the binary files are called, and how they begin. GDAL goes by content, and some other formats name servers.
_BINARY = {
    ".shp": ("Shapefile", b"\0\0\x27\x0a"),
    ".gpkg": ("GeoPackage", b"SQLite format 3"),
    ".fgb": ("FlatGeobuf file", b"fgb\x03fgb"),
}
GDAL_ENDINGS = (*_BINARY, ".kml")

# A geometry as in GeoJSON, its properties, and its coordinate system if the file states it.
type Record = tuple[Any, dict[str, Any], str | None]


def gdal_records(path: Path) -> list[Record]:
    with gis_extra(path):
        import pyogrio
        import shapely
    records: list[Record] = []
    try:
        # It warns of open rings and of winding, which are mended later.
        with warnings.catch_warnings(action="ignore"), _for_gdal(path) as plain:
            for number, (layer, kind) in enumerate(pyogrio.list_layers(plain)):
                if kind is None:
                    continue
                about, _, shapes, columns = pyogrio.raw.read(plain, layer=number, force_2d=True)
                if plain.suffix.lower() == ".fgb" and len(shapes) < pyogrio.read_info(plain)["features"]:
                    raise InputError(f"{path}: the file is cut off")
                crs = "OGC:CRS84" if plain.suffix == ".kml" else about["crs"]
                for row, shape in enumerate(shapely.from_wkb(shapes, on_invalid="fix")):
                    properties = {"layer": path.stem if layer == plain.stem else layer}
                    properties |= {key: column[row] for key, column in zip(about["fields"], columns, strict=True)}
                    records.append((None if shape is None else shape.__geo_interface__, properties, crs))
    except (RuntimeError, OSError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: cut off or damaged: {error}") from error
    except UnboundLocalError as error:  # how pyogrio fails on a coordinate system that it cannot decode
        raise InputError(f"{path}: its coordinate system is not UTF-8 text. Save the .prj file again") from error
    return records


@contextmanager
def _for_gdal(path: Path) -> Iterator[Path]:
    """A file with the content of `path` that GDAL may open."""
    if path.suffix.lower() == ".kml":
        with tempfile.TemporaryDirectory(prefix="ecofem-") as folder:
            (copy := Path(folder, "map.kml")).write_bytes(plain_kml(path))
            yield copy
    else:
        _require_whole(path)
        with plainly_named(path) as plain:
            yield plain


def _require_whole(path: Path) -> None:
    suffix = path.suffix.lower()
    name, signature = _BINARY[suffix]
    with path.open("rb") as file:
        head = file.read(28)
    if not head.startswith(signature):
        raise InputError(f"{path}: not a {name}, despite its name")
    if suffix == ".shp":
        if path.stat().st_size < 2 * int.from_bytes(head[24:]):
            raise InputError(f"{path}: the file is cut off")
        if not any(path.with_suffix(index).exists() for index in (".shx", ".SHX")):
            raise InputError(f"{path}: {path.stem}.shx is missing. Keep a Shapefile's parts in one folder")
