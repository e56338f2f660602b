"""What the reader of a format gives: one quantity on a grid, as the file stores it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats

from .grid import Grid


@dataclass(frozen=True)
class Packing:
    """A stored number means `scale` times itself plus `offset`, unless it is among `gaps` or outside `valid`."""

    scale: float = 1.0
    offset: float = 0.0
    gaps: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times of the frames, with the `units` and `calendar` of the CF conventions."""

    name: str
    values: Floats
    units: str = ""
    calendar: str = "standard"


@dataclass(frozen=True, eq=False)
class Source:
    """`read` takes slices of frames, rows and columns, and gives stored numbers in that order of axes.

    `metres` is the length of a unit of the grid, if the file gives it apart from its coordinate system.
    """

    grid: Grid
    crs: str | None
    read: Callable[[slice, slice, slice], NDArray[Any]]
    packing: Packing
    time: TimeAxis | None = None
    has_colour_table: bool = False
    metres: float | None = None
