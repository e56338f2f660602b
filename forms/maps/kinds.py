"""Which code makes the map of each kind of parameter. It is imported only for a case that needs it."""

from importlib import import_module
from typing import Any

from ecofem.configs import data_schema
from ecofem.core.errors import InputError

from .map import Map, Setting

# The module, and the name in it that takes the parameter's section and a `Setting`.
_MAKERS: dict[type, tuple[str, str]] = {
    data_schema.RasterSpec: ("raster", "raster_map"),
    data_schema.RegionsSpec: ("regions", "regions_map"),
    data_schema.PolygonsSpec: ("polygons", "polygons_map"),
    data_schema.PointsSpec: ("points", "points_map"),
    data_schema.FieldSpec: ("frame", "frame_map"),
    data_schema.MeshDepthSpec: ("depth", "DepthMap"),
}


def make_map(given: Any, setting: Setting) -> Map:
    if not setting.space.dimension and not isinstance(given, data_schema.FieldSpec):
        raise InputError("a map needs a habitat, but the mesh is a point")
    module, name = _MAKERS[type(given)]
    found: Map = getattr(import_module(f".{module}", __package__), name)(given, setting)
    return found
