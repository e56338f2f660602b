"""The polygons of a GeoJSON file, Shapefile or GeoPackage, as the file gives them."""

import json
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.configs.text import read_text, require_file
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing, suggestion

from .gis import gis_extra
from .sidecar_files import plainly_named

# How the files that GDAL may open begin.
_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}
_NAME_KEYS = ("name", "title", "label")


@dataclass(frozen=True)
class Feature:
    """`geometry` is as in GeoJSON. `crs` is None if the file does not state it."""

    geometry: Any
    properties: dict[str, Any]
    crs: str | None

    @property
    def names(self) -> list[str]:
        """The values of the properties that look like a name, the likeliest first."""
        texts = [(key.casefold().strip(), value) for key, value in self.properties.items() if value is not None]
        exact = [str(value) for wanted in _NAME_KEYS for key, value in texts if key == wanted]
        similar = [value for key, value in texts if "name" in key and isinstance(value, str)]
        return [name.strip() for name in exact + similar if name.strip()]

    def polygons(self, path: Path) -> list[list[Floats]]:
        """The rings of each polygon, as rows of two coordinates."""
        try:
            polygons = [[_ring(ring) for ring in rings if len(ring)] for rings in _polygons(self.geometry)]
        except (ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
            raise InputError(
                f"{path}: a polygon's coordinates must be a list of rings, each a list of [x, y] numbers"
            ) from error
        return [rings for rings in polygons if rings]


def read_features(path: Path) -> list[Feature]:
    """The features that have a polygon, in the order of the file."""
    require_file(path)
    try:
        found = _through_gdal(path) if path.suffix.lower() in _SIGNATURES else _geojson(path)
        features = [feature for feature in found if any(True for _ in _polygons(feature.geometry))]
    except RecursionError:
        raise InputError(f"{path}: not GeoJSON: it is nested too deeply") from None
    if not features:
        raise InputError(
            f"{path}: the file holds no Polygon or MultiPolygon. Turn a line into a polygon in a GIS first"
        )
    return features


def choose_features(features: Sequence[Feature], wanted: str | None, path: Path) -> list[Feature]:
    """All features that bear the name `wanted`, or else have it as another property, or as their number."""
    if wanted == "*" or (wanted is None and len(features) == 1):
        return list(features)
    names = [name for feature in features for name in feature.names[:1]]
    numbered = f"give a feature's number from 1 to {len(features)}"
    if wanted is None:
        choice = f"a name ({listing(dict.fromkeys(names), 10)}), or " if names else ""
        raise InputError(
            f"{path}: the file has {len(features)} features. With `feature`, {choice and 'give ' + choice}"
            f"{numbered}, or '*' for all"
        )
    key = _fold(wanted)
    found = (
        [f for f in features if wanted in f.names[:1]]
        or [f for f in features if key in map(_fold, f.names)]
        or [f for f in features if key in (_fold(v) for v in f.properties.values() if isinstance(v, str))]
    )
    if found:
        return found
    if wanted.isdecimal() and 1 <= int(wanted) <= len(features):
        return [features[int(wanted) - 1]]
    containing = [name for name in dict.fromkeys(names) if key in _fold(name)]
    mend = suggestion(wanted, containing[:30] or names) if names else f"None has a name, so {numbered}."
    raise InputError(f"{path}: unknown feature {wanted!r}. {mend}")


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _kind(node: Any) -> str:
    return _fold(str(node.get("type"))).rstrip(".") if isinstance(node, dict) else ""


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _polygons(geometry: Any) -> Iterator[Any]:
    match _kind(geometry):
        case "polygon" if geometry.get("coordinates"):
            yield geometry["coordinates"]
        case "multipolygon":
            yield from _listed(geometry.get("coordinates"))
        case "geometrycollection":
            for part in _listed(geometry.get("geometries")):
                yield from _polygons(part)


def _ring(positions: Any) -> Floats:
    ring = np.array([position[:2] for position in positions], dtype=float)
    if ring.ndim != 2 or ring.shape[1] != 2 or not (np.abs(ring) < 1e30).all():
        raise ValueError("not a ring")
    return ring


def _geojson(path: Path) -> Iterator[Feature]:
    if path.suffix.lower() in (".zip", ".kml", ".kmz", ".dbf", ".shx"):
        raise InputError(f"{path}: an outline is a GeoJSON file, an unpacked Shapefile (.shp) or a GeoPackage")
    text = read_text(path)
    try:
        root = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        hint = ". Is the file cut off?" if not text.rstrip().endswith(("}", "]")) else ""
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}{hint}") from error
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: a number is too long") from error
    crs = None
    match root:
        case {"crs": {"properties": {"name": str(name)}}}:
            crs = name
        case {"crs": {"properties": {"code": code}}}:
            crs = f"EPSG:{code}"
    for node in _listed(root.get("features") if _kind(root) == "featurecollection" else root):
        if _kind(node) == "feature":
            properties = node["properties"] if isinstance(node.get("properties"), dict) else {}
            yield Feature(node.get("geometry"), {"id": node.get("id")} | properties, crs)
        else:
            yield Feature(node, {}, crs)


def _through_gdal(path: Path) -> list[Feature]:
    with gis_extra(path):
        import pyogrio
        import shapely
    features = []
    try:
        _require_whole(path)
        # It warns of open rings and of winding, which are mended later.
        with warnings.catch_warnings(action="ignore"), plainly_named(path) as plain:
            for layer, kind in pyogrio.list_layers(plain):
                if kind is None:
                    continue
                about, _, shapes, columns = pyogrio.raw.read(plain, layer=layer, force_2d=True)
                for row, shape in enumerate(shapely.from_wkb(shapes, on_invalid="fix")):
                    properties = {key: column[row] for key, column in zip(about["fields"], columns, strict=True)}
                    geometry = None if shape is None else shape.__geo_interface__
                    features.append(
                        Feature(
                            geometry, {"layer": path.stem if layer == plain.stem else layer} | properties, about["crs"]
                        )
                    )
    except (RuntimeError, OSError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: cut off or damaged: {error}") from error
    except UnboundLocalError as error:  # how pyogrio fails on a coordinate system that it cannot decode
        raise InputError(f"{path}: its coordinate system is not UTF-8 text. Save the .prj file again") from error
    return features


def _require_whole(path: Path) -> None:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(28)
    if not head.startswith(_SIGNATURES[suffix]):
        raise InputError(f"{path}: not a {'Shapefile' if suffix == '.shp' else 'GeoPackage'}, despite its name")
    if suffix == ".shp":
        if path.stat().st_size < 2 * int.from_bytes(head[24:]):
            raise InputError(f"{path}: the file is cut off")
        if not any(path.with_suffix(index).exists() for index in (".shx", ".SHX")):
            raise InputError(f"{path}: {path.stem}.shx is missing. Keep a Shapefile's parts in one folder")
