"""What is exported: some fields of a result at some times, with their places and dates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError
from ecofem.data.gis import transformed

from ..reader import ResultReader

type Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class Selection:
    """`target` is the coordinate system that the user asked for, and `resolution` the side of a pixel."""

    result: ResultReader
    names: list[str]
    times: list[float]
    target: str | None = None
    resolution: float | None = None

    @property
    def crs(self) -> str:
        """That of `points`. It is empty if the mesh has no place on Earth."""
        return self.target or self.result.crs

    @cached_property
    def system(self) -> Any:
        import pyproj

        return pyproj.CRS(self.crs)

    @cached_property
    def points(self) -> Floats:
        """Longitudes may run past 180°, so that a habitat across that meridian stays in one piece."""
        if not self.target:
            return self.result.points
        points = transformed(self.result.points, self.result.crs, self.target)
        if not np.isfinite(points).all():
            raise InputError(f"--crs: {self.system.name!r} does not reach the whole habitat. Choose another system")
        if self.system.is_geographic:
            turned = points[:, 0] % 360
            if np.ptp(turned) < np.ptp(points[:, 0]) - 1:
                points[:, 0] = turned
        return points

    @cached_property
    def lon_lat(self) -> Floats | None:
        return transformed(self.result.points, self.result.crs, "OGC:CRS84") if self.result.crs else None

    @cached_property
    def cells(self) -> Ints:
        """All of positive orientation: a triangle's corners run anticlockwise."""
        cells, points = self.result.cells.copy(), self.points
        turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[turned, :2] = cells[turned, 1::-1]
        return cells

    def coordinates(self) -> dict[str, Floats]:
        """The columns that place the nodes."""
        columns = dict(zip("xyz", self.points.T, strict=False))
        return columns if self.lon_lat is None else columns | dict(zip(("lon", "lat"), self.lon_lat.T, strict=True))

    @property
    def dated(self) -> bool:
        return self.result.calendar.origin is not None

    def holds_dates(self, name: str) -> bool:
        return self.dated and name in self.result.time_fields

    def seconds(self, times: Any) -> Floats:
        """Whole seconds since the start."""
        return np.asarray(np.rint(np.asarray(times) * self.result.calendar.days * 86400))

    def dates(self, times: Any) -> Dates:
        """NaN gives NaT."""
        return np.datetime64(self.result.calendar.origin, "s") + self.seconds(times).astype("timedelta64[s]")

    @cached_property
    def stored_dates(self) -> Dates:
        """Those of `times`, as days if all are at midnight."""
        dates = self.dates(self.times)
        return days if ((days := dates.astype("datetime64[D]")) == dates).all() else dates

    def require_plane(self, kind: str) -> None:
        if (dimension := self.result.dimension) != 2:
            habitat = f"has {dimension} dimension{'s' * (dimension > 1)}" if dimension else "is a point"
            raise InputError(f"a {kind} holds a map, but this habitat {habitat}. Export it to .nc or .csv")


class Names:
    """Names within one file. The user's fields keep theirs, and any other gives way by taking on underscores."""

    def __init__(self, fields: Iterable[str], ignoring_case: bool = False) -> None:
        self._fold = str.casefold if ignoring_case else str
        self._taken: set[str] = set()
        self.fields = {name: self.free(name) for name in fields}

    def free(self, name: str) -> str:
        while self._fold(name) in self._taken:
            name += "_"
        self._taken.add(self._fold(name))
        return name
