"""The polygons of a vector file, as the file gives them."""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.configs.text import read_text, require_file
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, canonical, listing, suggestion

from .archives import unpacked
from .vector_files import GDAL_ENDINGS, gdal_records

_GEOMETRIES = ("Polygon", "MultiPolygon", "GeometryCollection", "Point", "MultiPoint", "LineString", "MultiLineString")
_IDENTIFIER = re.compile(r"^id|(?:id|code|no|nr|num|number)$", re.IGNORECASE)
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
    suffix = path.suffix.lower()
    if suffix in (".zip", ".kmz"):
        with unpacked(path, (*GDAL_ENDINGS, ".geojson"), (".json",)) as inner:
            return read_features(inner)
    if suffix in (".dbf", ".shx", ".prj"):
        raise InputError(f"{path}: this is only a part of a Shapefile. Give its .shp file")
    try:
        found = [Feature(*record) for record in gdal_records(path)] if suffix in GDAL_ENDINGS else _geojson(path)
        features = [feature for feature in found if any(True for _ in _polygons(feature.geometry))]
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    if not features:
        raise InputError(
            f"{path}: the file holds no Polygon or MultiPolygon. Turn a line into a polygon in a GIS first"
        )
    return features


def choose_features(features: Sequence[Feature], wanted: str | None, path: Path, notes: list[str]) -> list[Feature]:
    """All features that bear the name `wanted`, or else have it as another property, or as their number.

    `PROPERTY=VALUE` says which property is meant. Where a number could mean others, `notes` is told.
    """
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
    key = folded(wanted)
    found = (
        [f for f in features if wanted in f.names[:1]]
        or [f for f in features if key in map(folded, f.names)]
        or [f for f in features if key in (folded(v) for v in f.properties.values() if isinstance(v, str))]
        or ("=" in wanted and _with_property(features, wanted, path))
        or (re.fullmatch(r"-?\d{1,30}", wanted) and _by_number(features, int(wanted), path, notes))
    )
    if found:
        return found
    containing = [name for name in dict.fromkeys(names) if key in folded(name)]
    mend = suggestion(wanted, containing[:30] or names) if names else f"None has a name, so {numbered}."
    raise InputError(f"{path}: unknown feature {wanted!r}. {mend}")


def _with_property(features: Sequence[Feature], wanted: str, path: Path) -> list[Feature]:
    name, _, value = (part.strip(" '\"") for part in wanted.partition("="))
    keys = dict.fromkeys(key for feature in features for key in feature.properties)
    key = canonical(name, keys, f"property in {path.name}")
    values = [_as_text(feature.properties.get(key)) for feature in features]
    if found := [feature for feature, own in zip(features, values, strict=True) if folded(own) == folded(value)]:
        return found
    raise InputError(f"{path}: no feature has {key}={value}. The values are {listing(dict.fromkeys(values), 10)}")


def _by_number(features: Sequence[Feature], number: int, path: Path, notes: list[str]) -> list[Feature]:
    """The feature at that place in the file. If there is none, those that have the number as a property."""
    holders: dict[str, list[int]] = {}
    for place, feature in enumerate(features, 1):
        for key, value in feature.properties.items():
            if _as_text(value) == str(number):
                holders.setdefault(key, []).append(place)
    # A rank or a class that many features share is no number to call one by.
    labels = {key: places for key, places in holders.items() if len(places) == 1 or _IDENTIFIER.search(key)}
    if 1 <= number <= len(features):
        places = [number]
        others = " or ".join(f"`feature: {key}={number}`" for key in labels if labels[key] != places)
        note = others and f"the file's feature at place {number}. Another has that number: for it, write {others}."
    elif len({tuple(places) for places in labels.values()}) > 1:
        choices = " or ".join(f"`feature: {key}={number}`" for key in labels)
        raise InputError(f"{path}: different features have the number {number}. Write {choices}")
    else:
        key, places = next(iter(labels.items()), ("", []))
        note = key and f"the one with {key}={number}."
    if note:
        notes.append(f"In {path.name}, `feature: {number}` was taken as {note}")
    return [features[place - 1] for place in places]


def _as_text(value: Any) -> str:
    return str(int(value) if isinstance(value, float | np.floating) and float(value).is_integer() else value)


def folded(text: str) -> str:
    """Without the letter case and the spacing, which do not tell names apart."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _kind(node: Any) -> str:
    return folded(str(node.get("type"))).rstrip(".") if isinstance(node, dict) else ""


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
    for place, node in enumerate(_listed(root.get("features") if _kind(root) == "featurecollection" else root), 1):
        if _kind(node) == "feature":
            _require_known(node.get("geometry"), _GEOMETRIES, f"{path}, feature {place}")
            properties = node["properties"] if isinstance(node.get("properties"), dict) else {}
            yield Feature(node.get("geometry"), {"id": node.get("id")} | properties, crs)
        else:
            _require_known(node, (*_GEOMETRIES, "Feature", "FeatureCollection"), f"{path}, feature {place}")
            yield Feature(node, {}, crs)


def _require_known(node: Any, kinds: Sequence[str], source: str) -> None:
    """A polygon with a misspelt type would be left out like a line."""
    if not isinstance(node, dict) or not {"type", "coordinates", "geometry"} & set(node):
        return
    if _kind(node) not in map(str.casefold, kinds):
        kind = str(node.get("type", ""))[:40]
        raise InputError(f"{source}: unknown GeoJSON type {kind!r}. {suggestion(kind, kinds)}")
    for part in _listed(node.get("geometries")):
        _require_known(part, _GEOMETRIES, source)
