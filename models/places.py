"""What expressions can say of the habitat: its place on Earth, and distances. forms/maps gives these their values."""

import sympy as sp

from ecofem.core.errors import InputError

from .special import Length
from .symbols import COORDINATES, Absolute, Expr, Field, Lookup, Place

LON, LAT = Place("@lon", real=True), Place("@lat", real=True)
# How far x and y change over a unit of length towards the east, and towards the north.
EAST, NORTH = (tuple(Place(f"@{way}_{axis}", real=True) for axis in "xy") for way in ("east", "north"))
POINT = sp.Symbol("@point")


class BoundaryDistance(Place):
    """The straight distance from a named boundary."""

    @classmethod
    def of(cls, boundary: str) -> Expr:
        return cls(f"@distance({boundary})", real=True)

    @property
    def boundary(self) -> str:
        return str(self.name).removeprefix("@distance(").removesuffix(")")


class Located(Lookup):
    """`Located(POINT, axis, i, j, *point)`: a coordinate in the mesh of a point that is given as probes are.

    It is differentiated i times by the point's first number, and j times by its second.
    """

    @classmethod
    def eval(cls, *args: Expr) -> Expr:
        if sp.Tuple(*args).has(Place, Field):
            raise InputError(
                "the point of distance() may hold numbers, parameters and t, but nothing that varies in place. "
                "For a boundary, write its name in quotes"
            )

    @property
    def point(self) -> tuple[Expr, ...]:
        return tuple(self.args[4:])

    def _eval_derivative(self, symbol: Expr) -> Expr:
        name, axis, i, j, *point = self.args
        if len(point) != 2:  # only a plane is projected
            return point[axis].diff(symbol)
        a, b = point
        return Located(name, axis, i + 1, j, a, b) * a.diff(symbol) + Located(name, axis, i, j + 1, a, b) * b.diff(
            symbol
        )


def distance(*point: Expr) -> Expr:
    """It stays a formula in the coordinates, so that a release between the nodes can be noticed."""
    offsets = [COORDINATES[axis] - Located(POINT, axis, 0, 0, *point) for axis in range(len(point))]
    return Absolute(offsets[0]) if len(point) == 1 else Length(sp.Add(*(one**2 for one in offsets)))


def in_the_plane(east: Expr, north: Expr) -> tuple[Expr, ...]:
    """The components along x and y of a current."""
    return tuple(east * a + north * b for a, b in zip(EAST, NORTH, strict=True))
