"""The `mesh` section: one kind of section for each `type`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ValidationInfo, model_validator

from ecofem.core.errors import InputError, canonical, suggestion

from .fields import (
    Count,
    File,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    at_least,
    by_shape,
    choose,
    key,
    one_of,
    or_single,
    refuse,
)
from .raster_schema import RasterKeys
from .table_schema import DecimalMark

GRID_DIMENSIONS = {"interval": 1, "rectangle": 2, "box": 3}


class _Mesh(Section):
    refine: Annotated[Whole, at_least(0)] = key("How many times every edge is halved.", 0)


class LakeMesh(_Mesh):
    """A lake of about 550 by 650 inside (0, 800)², with the boundaries `shore` and `island`."""

    type: Annotated[Literal["lake"], one_of("type", "lake")] = key("The kind of mesh.")
    size: Positive = key("The length of an edge.", 6.0)
    units: Text | None = key("The unit of length, for pictures.", None)


def _axes(info: ValidationInfo) -> int | None:
    return GRID_DIMENSIONS.get(info.data.get("type", ""))


class DiscMesh(_Mesh):
    """A disc with the boundary `shore`. With `inner` it is a ring, and has the boundary `island` too."""

    type: Annotated[Literal["disc", "ring"], one_of("type", "disc", "ring")] = key("The kind of mesh.")
    radius: Positive = key("The outer radius.")
    inner: Annotated[Number, at_least(0)] = key("The radius of the island in a ring.", 0.0)
    centre: tuple[Number, Number] = key("Its centre.", (0.0, 0.0))
    size: Positive = key("The length of an edge.")
    units: Text | None = key("The unit of length, for pictures.", None)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.inner >= self.radius or (self.type == "ring" and not self.inner):
            raise refuse(f"a ring needs an inner radius between 0 and {self.radius:g}", "inner")
        return self


class PolygonMesh(_Mesh):
    """A polygon with the boundary `shore`."""

    type: Annotated[Literal["polygon"], one_of("type", "polygon")] = key("The kind of mesh.")
    corners: list[tuple[Number, Number]] = key("Its corners in order, such as `[[0, 0], [4, 0], [0, 3]]`.")
    size: Positive = key("The length of an edge.")
    units: Text | None = key("The unit of length, for pictures.", None)


class GridMesh(_Mesh):
    """A uniform grid, with the boundaries `left`, `right` (x), `bottom`, `top` (y), `front`, `back` (z)."""

    type: Annotated[Literal["interval", "rectangle", "box"], one_of("type", *GRID_DIMENSIONS)] = key(
        "The kind of mesh."
    )
    lower: Annotated[list[Number], or_single(Number, _axes)] = key("The lowest corner; the origin by default.", [])
    upper: Annotated[list[Number], or_single(Number, _axes)] = key("The highest corner; 1 on each axis by default.", [])
    cells: Annotated[list[Count], or_single(Count, _axes)] = key("Cells along each axis, or one number for all.")
    periodic: Annotated[list[Annotated[Literal["x", "y", "z"], one_of("axis", *"xyz")]], or_single(str)] = key(
        "The axes whose two ends are joined.", []
    )
    units: Text | None = key("The unit of length, for pictures.", None)

    @property
    def dimension(self) -> int:
        return GRID_DIMENSIONS[self.type]

    def along_axes(self, name: str) -> list[Any]:
        """`lower`, `upper` or `cells`, with one entry for each axis."""
        values = getattr(self, name) or [float(name == "upper")]
        return values * self.dimension if len(values) == 1 else values

    @model_validator(mode="after")
    def _fits_the_dimension(self) -> Self:
        for name in ("lower", "upper", "cells"):
            if len(values := self.along_axes(name)) != self.dimension or (name == "cells" and not self.cells):
                raise refuse(f"type {self.type} needs {self.dimension} value(s), not {len(values)}", name)
        if any(a >= b for a, b in zip(self.along_axes("lower"), self.along_axes("upper"), strict=True)):
            raise refuse("must lie above `lower` on every axis", "upper")
        for a, b, n in zip(*map(self.along_axes, ("lower", "upper", "cells")), strict=True):
            # Volumes must not overflow, and the nodes must not run together in their last digits.
            if not 1e-50 < b - a < 1e50 or (n < 1e10 and (b - a) / n < 1e-12 * max(abs(a), abs(b))):
                raise refuse(f"cells between {a:g} and {b:g} cannot be computed with. Change origin or unit", "upper")
        if missing := set(self.periodic) - set("xyz"[: self.dimension]):
            raise refuse(f"type {self.type} has no axis {min(missing)}", "periodic")
        return self


def _zero_or_one(value: int) -> int:
    if value not in (0, 1):
        raise refuse(f"must be 0 or 1, not {value}")
    return value


class _GivenMesh(_Mesh):
    crs: Text | None = key(
        "The nodes' coordinate system, such as `EPSG:4326`, or `none` to take their numbers as they are.", None
    )
    units: Annotated[Literal["km", "m"], one_of("unit", "km", "m")] | None = key(
        "For a mesh with a coordinate system, the habitat's unit of length: `km`, unless it is `m`.", None
    )


class TablesMesh(_GivenMesh):
    """A mesh in text tables, numbered from 0 or from 1."""

    type: Annotated[Literal["tables"], one_of("type", "tables")] = key("The kind of mesh.")
    nodes: File = key("The table of coordinates.")
    cells: File = key("The table of each cell's nodes.")
    boundaries: dict[str, File] = key("For each boundary name, the list of its nodes.", {})
    numbered_from: Annotated[Whole, AfterValidator(_zero_or_one)] | None = key(
        "The number of the first node, 0 or 1; needed only if the cells do not tell it.", None
    )
    decimal: DecimalMark | None = key("`point` or `comma`; needed only if the numbers do not tell it.", None)
    sheet: Annotated[str | dict[str, str], by_shape(Text, dict[str, Text])] | None = key(
        "The sheet of the workbooks, or one for each of `nodes`, `cells` and the boundaries' names.", None
    )

    @model_validator(mode="after")
    def _sheets_of_known_tables(self) -> Self:
        tables = ["nodes", "cells", *self.boundaries]
        for name in self.sheet if isinstance(self.sheet, dict) else ():
            if name not in tables:
                raise refuse(f"there is no table {name!r}. {suggestion(name, tables)}", "sheet", name)
        return self


class FileMesh(_GivenMesh):
    """A mesh file. Its groups, labels or markers name boundaries and regions."""

    type: Annotated[Literal["file"], one_of("type", "file")] = key("The kind of mesh.")
    path: File = key("A mesh of gmsh, XDMF, ADCIRC, SMS, Triangle, FreeFem or UGRID, or a `.geo` script.")
    size: Positive | None = key("For `.geo`: the length of an edge.", None)
    facets: File | None = key("For `.xdmf`: a second file with the same nodes, which tags the boundary.", None)


class OutlineMesh(_Mesh):
    """A coastline, with the boundaries `shore` and `island`."""

    type: Annotated[Literal["outline"], one_of("type", "outline")] = key("The kind of mesh.")
    path: File = key("GeoJSON, KML, KMZ, a Shapefile, a GeoPackage or FlatGeobuf, or one of them in a zip file.")
    size: Positive = key("The length of an edge, in `units`.")
    units: Annotated[Literal["km", "m"], one_of("unit", "km", "m")] = key("The unit of length.", "km")
    feature: Text | None = key("If the file has several: a name, a number from 1, or `PROPERTY=VALUE`.", None)
    crs: Text | None = key(
        "The file's coordinate system, such as `EPSG:32633`, or `none` for plane coordinates in `units`.",
        None,
    )


class ContourMesh(RasterKeys, _Mesh):
    """The part of a window where a raster is below or above a value. Its boundaries are `shore`, `island`, `open`."""

    type: Annotated[Literal["contour"], one_of("type", "contour")] = key("The kind of mesh.")
    below: Number | None = key("The habitat is where the raster is below this value.", None)
    above: Number | None = key("The habitat is where it is above this value.", None)
    window: list[Number] | None = key("West, south, east and north; by default the whole raster.", None)
    size: Positive = key("The length of an edge, in `units`.")
    units: Annotated[Literal["km", "m"], one_of("unit", "km", "m")] = key("The unit of length.", "km")
    containing: list[Number] | None = key("A place, east before north. Only the part that holds it is kept.", None)

    @model_validator(mode="after")
    def _encloses_something(self) -> Self:
        if self.below is None and self.above is None:
            raise refuse("needs the key 'below' or 'above', as in `below: 0` for the sea")
        if self.below is not None and self.above is not None and self.above >= self.below:
            raise refuse(f"nothing is both above {self.above:g} and below {self.below:g}. Swap the two", "above")
        if self.window is not None and (len(self.window) != 4 or self.window[1] >= self.window[3]):
            raise refuse("must be [west, south, east, north], with south below north", "window")
        if self.containing is not None and len(self.containing) != 2:
            raise refuse("must be one place, as [longitude, latitude]", "containing")
        return self


class PointMesh(_Mesh):
    """No space: a well-mixed system of ordinary differential equations."""

    type: Annotated[Literal["point"], one_of("type", "point")] = key("The kind of mesh.")


MESH_TYPES: dict[str, type[_Mesh]] = {
    "lake": LakeMesh,
    **dict.fromkeys(GRID_DIMENSIONS, GridMesh),
    **dict.fromkeys(("disc", "ring"), DiscMesh),
    "polygon": PolygonMesh,
    "tables": TablesMesh,
    "file": FileMesh,
    "outline": OutlineMesh,
    "contour": ContourMesh,
    "point": PointMesh,
}


_OTHER_WORDS = {"circle": "disc", "disk": "disc", "annulus": "ring", "square": "rectangle", "line": "interval"}


def _by_type(value: Any) -> type[_Mesh]:
    if not isinstance(value, dict) or "type" not in value:
        found = f", but has {', '.join(value)}" if isinstance(value, dict) and value else ""
        raise refuse(f"needs the key 'type'{found}. The types are {', '.join(MESH_TYPES)}")
    if ours := _OTHER_WORDS.get(str(value["type"]).lower()):
        raise refuse(f"unknown mesh type {value['type']!r}. Did you mean {ours!r}?", "type")
    try:
        return MESH_TYPES[canonical(str(value["type"]), MESH_TYPES, "mesh type")]
    except InputError as error:
        raise refuse(error.cause, "type") from None


_Kinds = LakeMesh | DiscMesh | PolygonMesh | GridMesh | TablesMesh | FileMesh | OutlineMesh | ContourMesh | PointMesh
MeshSpec = Annotated[_Kinds, choose(_by_type, _Kinds)]
