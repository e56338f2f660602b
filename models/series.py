"""A quantity that is tabulated in time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Piecewise linear through `(times, values)`. With a `period`, the times span exactly one."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    period: float | None = None

    def __call__(self, t: float, derivative: int = 0) -> float:
        if self.period:
            t = self.times[0] + (t - self.times[0]) % self.period
        if derivative == 0:
            return float(np.interp(t, self.times, self.values))
        i = int(np.clip(np.searchsorted(self.times, t, side="right"), 1, len(self.times) - 1))
        slope = (self.values[i] - self.values[i - 1]) / (self.times[i] - self.times[i - 1])
        return float(slope) if derivative == 1 else 0.0

    def next_corner(self, t: float) -> float:
        """The first time after `t` at which the table has a row."""
        shift = math.floor((t - self.times[0]) / self.period) * self.period if self.period else 0.0
        i = int(np.searchsorted(self.times, t - shift + 1e-12 * abs(t), side="right"))
        if i < len(self.times):
            return float(self.times[i] + shift)
        return float(self.times[1] + shift + self.period) if self.period else math.inf
