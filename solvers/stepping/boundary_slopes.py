"""The slopes of boundary values during a step."""

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.forms.boundary import Boundary

# Chebyshev's points on [0, 1].
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
_POWERS = np.arange(len(_POINTS))


class BoundarySlopes:
    """A method integrates the slope of a boundary value like any rate, which keeps its order.

    It gets the slope of a polynomial through the values, since that of `sqrt(t)` itself is infinite at the start.
    """

    def __init__(self, boundary: Boundary) -> None:
        self._boundary = boundary

    def fit(self, t: float, k: float, window: tuple[float, float]) -> None:
        first, last = np.clip([t, t + k], *window)
        times = np.unique(first + (last - first) * _POINTS)  # as they are rounded, which matters in a very short step
        values = self._boundary.dirichlet_over(times)
        self._t, self._k, self._coefficients = t, k, np.zeros((len(_POINTS), values.shape[1]))
        if len(times) == len(_POINTS):
            with np.errstate(invalid="ignore"):
                self._coefficients = np.linalg.inv(np.vander((times - t) / k, increasing=True)) @ (values - values[0])

    def at(self, t: float, derivative: int) -> Floats:
        factors = _POWERS * (_POWERS - 1 if derivative == 2 else 1)
        basis = factors * ((t - self._t) / self._k) ** np.maximum(_POWERS - derivative, 0)
        with np.errstate(invalid="ignore"):
            return np.asarray(basis @ self._coefficients / self._k / self._k ** (derivative - 1))
