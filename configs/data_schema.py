"""Parameters that come from data."""

from typing import Annotated, Any, Literal

from ecofem.core.errors import suggestion

from .fields import File, Formula, Number, Positive, Section, Text, choose, key, one_of, refuse

DecimalMark = Annotated[Literal["point", "comma"], one_of("decimal mark", "point", "comma")]


class RasterSpec(Section):
    """A map, interpolated from a raster."""

    raster: File = key("A GeoTIFF or ESRI ASCII file.")


class TableSpec(Section):
    """A series in time, interpolated linearly from a table."""

    table: File = key("A text table, such as a CSV file.")
    column: Text | None = key("The column of values; needed if the table has more than two.", None)
    time: Text | None = key("The column of times; by default one named like `time` or `day`, or the first.", None)
    repeat: bool = key("Whether the series starts again after its last row.", False)
    period: Positive | None = key("The time after which it repeats, if that is not the table's span.", None)
    decimal: DecimalMark | None = key("`point` or `comma`; needed only if the numbers do not tell it.", None)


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
