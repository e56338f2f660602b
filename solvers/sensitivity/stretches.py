"""The steps of a run between two events, or as many of them as its trail has room for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecofem.core.arrays import Floats, Ints

from ..stepping.trail import Jump
from .replay import COLUMNS, EARLIEST, FIRST, LATEST, LENGTH, SHARE, TIME

# A step that begins or ends at a jump in time sees one side of it only.
MARGIN = 1e-13


class Pieces(NamedTuple):
    """A table of moments, and the number of the step in which each lies."""

    table: Floats
    steps: Ints


@dataclass
class Stretch:
    """`jumps` come before its steps, and `seen` are the numbers of the observation times that fall into it.

    `parts` and `spans` are as in a `Trail`. Their last row is no step, and holds the state at the end.
    """

    jumps: list[Jump]
    parts: Floats
    spans: Floats
    methods: Sequence[str]
    seen: slice

    @property
    def start(self) -> float:
        return float(self.spans[0, 0])

    @property
    def end(self) -> float:
        return float(self.spans[-1, 0])

    def inside(self, times: Floats) -> Floats:
        """The nearest times within it. After an event has stopped a run, its state stays as it is."""
        return np.asarray(np.minimum(np.maximum(times, self.spans[0, 0]), self.spans[-1, 0]))

    def at(self, times: Floats) -> Pieces:
        """Moments without a length."""
        inside, table = self.inside(times), np.zeros((len(times), COLUMNS))
        steps = self.spans[:, 0].searchsorted(inside, side="right") - 1
        table[:, : TIME + 1], spans = times[:, None], self.spans[steps]
        table[:, FIRST] = (inside - spans[:, 0]) / spans[:, 1]
        return Pieces(table, steps)

    def edges(self, *times: Floats) -> Floats:
        """The ends of its steps, and further times within it."""
        return np.unique(np.concatenate([self.spans[:, 0], *times]))

    def between(self, edges: Floats) -> Pieces:
        """The pieces from each of `edges` to the next."""
        table, steps = self.at(edges[:-1])
        table[:, LENGTH] = lengths = edges[1:] - edges[:-1]
        table[:, SHARE] = lengths / self.spans[steps, 1]
        table[:, EARLIEST], table[:, LATEST] = edges[:-1] * (1 + MARGIN) + 1e-300, edges[1:] * (1 - MARGIN)
        return Pieces(table, steps)


class Buffer:
    """Rows of one shape. Its memory is used again, since fresh pages cost more than a small sweep."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._rows = np.zeros((0, *shape))

    def __call__(self, count: int) -> Floats:
        if count > len(self._rows):
            self._rows = np.zeros((count + count // 4, *self._rows.shape[1:]))
        return self._rows[:count]
