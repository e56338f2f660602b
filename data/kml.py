"""Reduces a KML file to its polygons, before GDAL sees it."""

import re
from pathlib import Path
from xml.etree import ElementTree

from ecofem.core.errors import InputError

from .sidecar_files import xml_root

_KEPT = {
    *("Document", "Folder", "Placemark", "name", "description"),
    *("Schema", "SimpleField", "ExtendedData", "SchemaData", "SimpleData", "Data", "value"),
    *("MultiGeometry", "Polygon", "outerBoundaryIs", "innerBoundaryIs", "LinearRing", "coordinates"),
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POSITION = re.compile(rf"{_NUMBER},{_NUMBER}(?:,{_NUMBER})?")


def plain_kml(path: Path) -> bytes:
    """The folders, polygons and data of a KML file, in UTF-8. Its links, styles and overlays are left out."""
    root = xml_root(path)
    if _tag(root) not in ("kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{path}: not KML, despite its name")
    tags = {_tag(element) for element in root.iter()}
    if "NetworkLink" in tags and "Polygon" not in tags:
        raise InputError(f"{path}: it only links to other files, which are not fetched. Save the polygons themselves")
    plain = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    parts = [part for part in root if _tag(part) in _KEPT] if _tag(root) == "kml" else [root]
    _copy(path, parts, plain if list(map(_tag, parts)) == ["Document"] else ElementTree.SubElement(plain, "Document"))
    return bytes(ElementTree.tostring(plain, "utf-8", xml_declaration=True))


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _copy(path: Path, elements: list[ElementTree.Element], parent: ElementTree.Element) -> None:
    for element in elements:
        if (tag := _tag(element)) not in _KEPT:
            continue
        if tag == "innerBoundaryIs" and len(element) > 1:  # some programs put all holes in one, and GDAL keeps the last
            for ring in element:
                _copy(path, [ring], ElementTree.SubElement(parent, tag))
            continue
        attributes = {key: value for key, value in element.items() if key in ("name", "type", "id")}
        if schema := element.get("schemaUrl"):
            attributes["schemaUrl"] = "#" + schema.rpartition("#")[2]
        copy = ElementTree.SubElement(parent, tag, attributes)
        copy.text = _ring(path, element.text or "") if tag == "coordinates" else element.text
        _copy(path, list(element), copy)


def _ring(path: Path, text: str) -> str:
    """GDAL silently ends a ring at the first position that it cannot read."""
    positions = re.sub(r"\s*,\s*", ",", text).split()
    for position in positions:
        if not _POSITION.fullmatch(position):
            raise InputError(f"{path}: expected longitude,latitude, but found {position[:40]!r}")
    return " ".join(positions)
