"""What a habitat on Earth knows of its place there."""

from typing import Protocol

from ecofem.core.arrays import Floats


class Projection(Protocol):
    """Ties the plane of a mesh to the Earth."""

    @property
    def crs(self) -> str:
        """The plane, with its unit of length, as a PROJ string or WKT."""

    @property
    def units(self) -> str:
        """The unit of length of the plane."""

    @property
    def longitudes(self) -> tuple[float, float]:
        """The least and the largest as the habitat's file writes them, or -180 and 180 if it has none."""

    def to_plane(self, points: Floats) -> Floats:
        """Rows in the coordinates of the outline's file (usually longitude, latitude) to rows of x, y."""

    def from_plane(self, points: Floats) -> Floats:
        """The inverse of `to_plane`."""

    def lon_lat(self, points: Floats) -> Floats:
        """Rows of x, y to rows of longitude and latitude."""

    def locate(self, places: Floats) -> Floats:
        """Rows as a user gives them, in longitude and latitude or in the coordinates of the file, to rows of x, y."""
