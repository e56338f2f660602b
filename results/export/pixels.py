"""The pixels that cover a habitat, and a field's values at their centres."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.data.gis import transformed
from ecofem.meshes.locating import diameters, locate

from .selection import Selection

MOST_PIXELS, LONGEST_SIDE = 100_000_000, 100_000
# By default, the longer side of the map has about so many pixels: at least, and at most.
_DEFAULT_SIDE = 200, 2000
_METRES_A_DEGREE = 111_195


@dataclass(frozen=True)
class Pixels:
    """Squares of side `size`, in rows that run south from the corner (`west`, `north`)."""

    west: float
    north: float
    size: float
    width: int
    height: int

    @classmethod
    def covering(cls, selection: Selection) -> Self:
        """Their edges lie on multiples of the size, so that maps of one resolution line up."""
        scale, (lower, upper) = _scale(selection), _bounds(selection)
        extent = (upper - lower) / scale
        resolution = selection.resolution or _default_resolution(selection, float(extent.max()))
        least = max(math.sqrt(extent.prod() / MOST_PIXELS), extent.max() / LONGEST_SIDE)
        if resolution < least * (1 - 1e-9):
            raise InputError(
                f"--resolution {resolution:g} needs too many pixels: the limit is {MOST_PIXELS:,}, and "
                f"{LONGEST_SIDE:,} along a side. Give at least {f'{1.05 * least:.2g} {selection.result.units}'.strip()}"
            )
        size = resolution * scale
        first, last = np.floor(lower / size + 1e-6), np.ceil(upper / size - 1e-6)
        width, height = np.maximum(last - first, 1).astype(int).tolist()
        return cls(first[0] * size, last[1] * size, size, width, height)

    def centres(self, rows: range, columns: range) -> Floats:
        across, down = np.meshgrid(np.add(columns, 0.5), np.add(rows, 0.5))
        return np.column_stack([self.west + self.size * across.ravel(), self.north - self.size * down.ravel()])


def _scale(selection: Selection) -> float:
    """How many units of the file's coordinates make one of the mesh's. A degree counts as one of latitude."""
    if not selection.target:
        return 1.0
    import pyproj

    metres = float(pyproj.CRS(selection.result.crs).axis_info[0].unit_conversion_factor)
    system = selection.system
    return metres / (_METRES_A_DEGREE if system.is_geographic else float(system.axis_info[0].unit_conversion_factor))


def _bounds(selection: Selection) -> tuple[Floats, Floats]:
    result, lower, upper = selection.result, selection.points.min(axis=0), selection.points.max(axis=0)
    if selection.target and selection.system.is_geographic:
        poles = transformed(np.array([[0, -90], [0, 90]]), selection.target, result.crs)
        south, north = locate(result.points[result.cells], poles).cells >= 0
        if south or north:
            return np.array([-180, -90 if south else lower[1]]), np.array([180, 90 if north else upper[1]])
    return lower, upper


def _default_resolution(selection: Selection, side: float) -> float:
    """A round number near half the size of the smaller cells."""
    half = np.quantile(diameters(selection.result.points[selection.result.cells]), 0.1) / 2
    wanted = min(max(half, side / _DEFAULT_SIDE[1]), side / _DEFAULT_SIDE[0]) * (1 + 1e-9)
    power = math.floor(math.log10(wanted))
    return max(size for digit in (1, 2, 5) if (size := float(f"{digit}e{power}")) <= wanted or digit == 1)


class Interpolation:
    """From the nodes to some points of the file's coordinates, linearly in each triangle."""

    def __init__(self, selection: Selection, corners: Floats, points: Floats) -> None:
        result = selection.result
        if selection.target:
            points = transformed(points, selection.target, result.crs)
        found = locate(corners, points)
        self.inside = found.cells >= 0
        cells = found.cells[self.inside]
        self._nodes, self._weights = result.cells[cells], found.weights[self.inside]
        self._nearest = np.square(corners[cells] - points[self.inside, None]).sum(axis=2).argmin(axis=1)

    def __call__(self, field: Floats) -> Floats:
        """NaN outside, and where the nearest corner is NaN. Other corners that are NaN are left out."""
        corners, values = field[self._nodes], np.full(len(self.inside), np.nan)
        nearest = np.take_along_axis(corners, self._nearest[:, None], axis=1)
        weights = np.where(np.isnan(corners), 0, self._weights)
        # As a difference from the nearest corner, a level field keeps its value exactly.
        with np.errstate(invalid="ignore"):
            change = (weights * np.where(weights > 0, corners - nearest, 0)).sum(axis=1)
        values[self.inside] = nearest[:, 0] + change / np.maximum(weights.sum(axis=1), 1e-300)
        return values
