"""An expression of place and time on a cover: its values, its bounds, and the times at which it matters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.models.evaluation import evaluate
from ecofem.models.intervals import enclose
from ecofem.models.symbols import COORDINATES, Expr, T

from .cover import Cover

# Every part of an expression is kept while it is evaluated, so only this many points go at once.
_CHUNK = 16_384
# Larger values are cut off, so that sums of them stay finite.
_VAST = 1e150
_MOST_SPANS, _MOST_HALVINGS = 4096, 48
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Integrand:
    """`values` holds the number of each parameter and the series of each table."""

    expr: Expr
    cover: Cover
    values: Mapping[Expr, Any]

    def at(self, points: Floats, times: Floats) -> Floats:
        """The values at `points`, whose last axis holds the columns. One that is not finite counts as 0."""
        shape = points.shape[:-1]
        points, times = points.reshape(-1, points.shape[-1]), np.broadcast_to(times, shape).ravel()
        found = np.empty(len(times))
        for start in range(0, len(times), _CHUNK):
            part = slice(start, start + _CHUNK)
            found[part] = evaluate(self.expr, self._lookup([*points[part].T, times[part]], lambda number: number))
        return np.where(np.abs(found) < _VAST, found, 0).reshape(shape)

    def bounds(self, lower: Floats, upper: Floats, starts: Floats, ends: Floats) -> Floats:
        """The lower and the upper bounds over boxes, each during its own span of time."""
        found = np.empty((2, len(starts)))
        for start in range(0, len(starts), _CHUNK):
            part = slice(start, start + _CHUNK)
            sides = [*zip(lower[part].T, upper[part].T, strict=True), (starts[part], ends[part])]
            found[0, part], found[1, part] = enclose(self.expr, self._lookup(sides, lambda number: (number, number)))
        return np.clip(found, -_VAST, _VAST)

    def _lookup(self, columns: list[Any], constant: Callable[[float], Any]) -> Callable[[Expr], Any]:
        known = dict.fromkeys(COORDINATES, constant(0.0)) | dict(zip([*self.cover.symbols, T], columns, strict=True))

        def value_of(symbol: Expr) -> Any:
            if symbol in known:
                return known[symbol]
            return value if callable(value := self.values[symbol]) else constant(value)

        return value_of

    def background(self, times: Floats) -> Floats:
        """The median over the cover at each time."""
        samples, sizes = self.cover.samples, self.cover.sample_sizes
        values = self.at(np.broadcast_to(samples, (len(times), *samples.shape)), times[:, None])
        order, rows = np.argsort(values, axis=1, kind="stable"), np.arange(len(times))
        below = (np.cumsum(sizes[order], axis=1) < 0.499 * sizes.sum()).sum(axis=1)
        return np.asarray(values[rows, order[rows, below]])

    def active_times(self, end: float, count: int) -> tuple[Floats, Floats]:
        """Up to `count` times, and weights that integrate with them. They crowd where the expression varies most.

        The search rests on bounds over the whole cover, since the nodes may see nothing of a pulse at any time.
        """
        if not self.expr.has(T) or not end:
            return np.zeros(1), np.ones(1)
        cuts = np.linspace(0, end, 17)
        for halvings in range(_MOST_HALVINGS + 1):
            spans, middles = np.diff(cuts), (cuts[:-1] + cuts[1:]) / 2
            ranges = self._ranges(middles, middles)
            hidden = spans * np.maximum(self._ranges(cuts[:-1], cuts[1:]) - 2 * ranges, 0)
            if hidden.sum() <= 0.1 * spans @ ranges or len(spans) > _MOST_SPANS or halvings == _MOST_HALVINGS:
                break
            cuts = np.union1d(cuts, middles[hidden >= hidden.max() / 8])
        if count == 1 or not ranges.any():
            return middles[[ranges.argmax()]], np.ones(1)
        # Even steps could keep pace with a source that moves from node to node.
        shares = (np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1) / count
        climb = np.concatenate([[0], np.cumsum(spans * ranges)])
        times = np.interp(shares * climb[-1], climb, cuts)
        there = ranges[np.searchsorted(climb, shares * climb[-1]) - 1]
        return times, there.min() / there

    def _ranges(self, starts: Floats, ends: Floats) -> Floats:
        box = (self.cover.lower.min(axis=0), self.cover.upper.max(axis=0))
        lower, upper = (np.broadcast_to(side, (len(starts), len(side))) for side in box)
        return np.asarray(np.diff(self.bounds(lower, upper, starts, ends), axis=0)[0])
