"""Parameters that come from data."""

from typing import Annotated, Any

from ecofem.core.errors import suggestion

from .fields import File, Formula, Number, Section, Text, choose, key, refuse
from .table_schema import TableSpec


class RasterSpec(Section):
    """A map, interpolated from a raster."""

    raster: File = key("A GeoTIFF or ESRI ASCII file.")


class RegionsSpec(Section):
    """One value for each region of the mesh."""

    regions: dict[str, Number] = key("The value in each named region.")
    default: Number | None = key("The value in cells that none of those regions holds.", None)


class FieldSpec(Section):
    """A stored field on the same mesh, such as an optimal effort. Each frame holds until the next."""

    field: File = key("A `.vtkhdf` file of results.")
    name: Text | None = key("The field's name there, if it is not the parameter's.", None)


DATA_KINDS: dict[str, type[Section]] = {
    "raster": RasterSpec,
    "table": TableSpec,
    "regions": RegionsSpec,
    "field": FieldSpec,
}


def _by_key(value: Any) -> type[Section] | None:
    if not isinstance(value, dict):
        return None
    for name, kind in DATA_KINDS.items():
        if name in value:
            return kind
    first = next(iter(value), "")
    raise refuse(f"unknown kind of parameter {first!r}. {suggestion(first, DATA_KINDS)}")


DataSpec = RasterSpec | TableSpec | RegionsSpec | FieldSpec
ParameterSpec = Annotated[str | float | DataSpec, choose(_by_key, Formula | DataSpec)]
