"""Parameters that come from data."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, model_validator

from ecofem.core.errors import suggestion
from ecofem.models.dates import looks_like_a_date, parse_date

from .fields import File, Formula, Number, Positive, Section, Text, checked, choose, key, one_of, or_single, refuse
from .raster_schema import RasterSpec
from .table_schema import TableKeys, TableSpec


class RegionsSpec(Section):
    """One value for each region of the mesh."""

    regions: dict[str, Number] = key("The value in each named region.")
    default: Number | None = key("The value in cells that none of those regions holds.", None)


class PolygonsSpec(Section):
    """The share of the area that is inside polygons, or the value of one of their attributes."""

    polygons: File = key("A vector file, such as a GeoPackage, a Shapefile or GeoJSON.")
    feature: Text | None = key("The name or number of the features to take, or `PROPERTY=VALUE`; by default all.", None)
    attribute: Text | None = key("The attribute that holds each polygon's value; without it, that is 1.", None)
    classes: dict[Text, Number] | None = key("The value for each text or code of the attribute.", None)
    default: Number | None = key("The value outside, and where a polygon has none; 0 without `attribute`.", None)
    crs: Text | None = key("The file's coordinate system, as in EPSG:32633, or `none` for the mesh's plane.", None)

    @model_validator(mode="after")
    def _classes_of_an_attribute(self) -> Self:
        if self.classes is not None and not self.attribute:
            raise refuse("needs the key `attribute`, which names the column that holds the classes", "classes")
        return self


class PointsSpec(TableKeys):
    """A density from a table of points, whose total is the sum of their amounts."""

    points: File = key("A text table, such as a CSV file, or a workbook, with a row for each point.")
    place: Annotated[list[Text], or_single(Text)] | None = key(
        "The columns of the coordinates; by default `lon` and `lat` on Earth, or `x`, `y` and `z`.", None
    )
    amount: Text | None = key("The column of amounts; without it, each point counts 1.", None)
    radius: Positive | None = key("How far an amount is spread, in the mesh's unit; at least about a cell.", None)
    outside: Annotated[Literal["refuse", "skip"], one_of("choice", "refuse", "skip")] = key(
        "Whether to `refuse` a point outside the habitat, or to `skip` it with a warning.", "refuse"
    )


def _stored_time(value: Any, info: ValidationInfo) -> float | str:
    """A date stays text, since only the file knows its calendar."""
    if isinstance(value, str) and value.strip().lower() == "last":
        return "last"
    if looks_like_a_date(value):
        checked(parse_date, value)
        return str(value)
    return float(TypeAdapter(Number).validate_python(value, context=info.context))


class FieldSpec(Section):
    """A stored field: one frame of it, or all frames, each of which holds until the next, as an optimal effort does."""

    field: File = key("A `.vtkhdf` file of results.")
    name: Text | None = key("The field's name there, if it is not the parameter's.", None)
    time: Annotated[float | str, PlainValidator(_stored_time, json_schema_input_type=float | str)] | None = key(
        "The one frame to take: a `t` or a date of the stored run, or `last`. Without it, the mesh must be the same.",
        None,
    )
    default: Number | None = key("With `time`, the value outside the stored habitat and where it has none.", None)

    @model_validator(mode="after")
    def _default_of_one_frame(self) -> Self:
        if self.default is not None and self.time is None:
            raise refuse("is for one frame. Choose that with the key `time`", "default")
        return self


class MeshDepthSpec(Section):
    """The third coordinate of the nodes of a 2-D mesh, with the sign and the unit that its file gives."""

    mesh: Annotated[Literal["depth"], one_of("quantity of the mesh", "depth")] = key("What to take from the mesh.")


DATA_KINDS: dict[str, type[Section]] = {
    "raster": RasterSpec,
    "table": TableSpec,
    "regions": RegionsSpec,
    "polygons": PolygonsSpec,
    "points": PointsSpec,
    "field": FieldSpec,
    "mesh": MeshDepthSpec,
}


def _by_key(value: Any) -> type[Section] | None:
    if not isinstance(value, dict):
        return None
    for name, kind in DATA_KINDS.items():
        if name in value:
            return kind
    first = next(iter(value), "")
    raise refuse(f"unknown kind of parameter {first!r}. {suggestion(first, DATA_KINDS)}")


DataSpec = RasterSpec | TableSpec | RegionsSpec | PolygonsSpec | PointsSpec | FieldSpec | MeshDepthSpec
ParameterSpec = Annotated[str | float | DataSpec, choose(_by_key, Formula | DataSpec)]
