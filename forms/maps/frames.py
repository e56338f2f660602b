"""A map that varies in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ecofem.core.arrays import Floats, Ints

# A step needs two frames, and one that is tried again may go back by one.
_KEPT = 3


@dataclass(frozen=True, eq=False)
class MapSeries:
    """Linear in time between frames. At the elapsed `times[i]`, which cover the run, it is the frame `frames[i]`.

    `load` gives a frame's values at this rank's sites, without a word with other ranks. `bounds` hold everywhere.
    """

    times: Floats
    frames: Ints
    load: Callable[[int], Floats]
    bounds: tuple[float, float]

    @classmethod
    def of(cls, times: Floats, frames: Ints, load: Callable[[int], Floats], bounds: tuple[float, float]) -> Self:
        """One that keeps the frames in use."""
        return cls(times, frames, lru_cache(_KEPT)(load), bounds)

    def __getitem__(self, index: Ints) -> Self:
        """The same at some of the sites."""
        return replace(self, load=lambda frame: self.load(frame)[index])

    def __call__(self, t: Any, derivative: int = 0) -> Any:
        """The values at the sites at one time, at a column of times, or at a time for each site."""
        if not np.ndim(t):
            return self._within(int(self._row(t)), t, derivative)
        rows, found = self._row(t), np.zeros(())
        for row in np.unique(rows).tolist():
            found = np.where(rows == row, self._within(row, t, derivative), found)
        return found

    def _row(self, t: Any) -> Any:
        return np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)

    def _within(self, row: int, t: Any, derivative: int) -> Any:
        first, last = (self.load(frame) for frame in self.frames[row : row + 2].tolist())
        span = self.times[row + 1] - self.times[row]
        if derivative:
            return (last - first) * ((derivative == 1) / span)
        return first + (last - first) * ((t - self.times[row]) / span)

    def corners(self, end: float) -> Floats:
        return self.times
