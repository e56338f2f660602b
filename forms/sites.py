"""Points at which expressions are evaluated, with the values of all maps there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError, Key
from ecofem.core.parallel import collective_errors
from ecofem.models.calendar import Calendar
from ecofem.models.evaluation import evaluate
from ecofem.models.symbols import COORDINATES, Expr, T


@dataclass(frozen=True, eq=False)
class EvaluationPoints:
    """`values` holds the number of each parameter and the series of each table. A map may be a series too."""

    comm: MPI.Comm
    points: Floats
    values: Mapping[Expr, Any]
    maps: dict[Expr, Any]
    calendar: Calendar = Calendar()

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, index: Ints) -> "EvaluationPoints":
        maps = {symbol: values[index] for symbol, values in self.maps.items()}
        return replace(self, points=self.points[index], maps=maps)

    def evaluate(self, expr: Expr, t: Any = 0.0, other: Callable[[Expr], Any] | None = None) -> Floats:
        """`expr` at time `t`, or at a column of times, as a new array. `other` gives any further symbol's value."""

        def value_of(symbol: Expr) -> Any:
            if symbol in COORDINATES:
                axis = COORDINATES.index(symbol)
                return self.points[:, axis] if axis < self.points.shape[1] else 0.0
            if symbol == T:
                return t
            known = self.maps if symbol in self.maps else self.values
            return other(symbol) if other and symbol not in known else known[symbol]

        return np.full((*np.shape(t)[:-1], len(self)), evaluate(expr, value_of), dtype=np.float64)

    def require(self, values: Floats, key: Key, t: float = 0.0, lowest: float = -np.inf) -> Floats:
        """Refuse, on all ranks, values that are not finite or that lie below `lowest`."""
        with collective_errors(self.comm):
            bad = np.flatnonzero(~np.isfinite(values) | (values < lowest))
            if len(bad):
                value = values[bad[0]]
                cause = (
                    f"must not be negative, but is {value:.6g}" if np.isfinite(value) else f"is not finite ({value})"
                )
                place = f" at {format_point(self.points[bad[0]])}" if self.points.shape[1] else ""
                raise InputError(cause + place + (f" at {self.calendar.words(t)}" if t else ""), key)
        return values
