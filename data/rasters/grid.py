"""Where the pixels of a raster lie.

Pixel coordinates are a column and a row. The pixel `i` spans `i` to `i + 1`, so its centre is at `i + 0.5`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecofem.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Axis:
    """`count` pixels, even or not. `places` and `pixels` are the knots of the broken line that ties the two."""

    count: int
    places: Floats
    pixels: Floats

    @classmethod
    def even(cls, count: int, edge: float, step: float) -> Self:
        return cls(count, np.array([edge, edge + count * step]), np.array([0.0, count]))

    @classmethod
    def through(cls, centres: Floats) -> Self:
        return cls(len(centres), centres, np.arange(0.5, len(centres), dtype=float))

    def to_pixels(self, places: Floats) -> Floats:
        order = slice(None, None, 1 if self.places[1] > self.places[0] else -1)
        return _along(places, self.places[order], self.pixels[order])

    def to_places(self, pixels: Floats) -> Floats:
        return _along(pixels, self.pixels, self.places)


def _along(x: Floats, knots: Floats, values: Floats) -> Floats:
    """The broken line, which runs straight on past its ends."""
    i = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    return values[i] + (x - knots[i]) * ((values[i + 1] - values[i]) / (knots[i + 1] - knots[i]))


@dataclass(frozen=True, eq=False)
class Grid:
    """`turn` takes the axes to places if the raster is rotated. `period` is the number of columns round the Earth."""

    x: Axis
    y: Axis
    turn: Floats | None = None
    in_degrees: bool = False
    period: int = 0

    @classmethod
    def affine(cls, width: int, height: int, t: Any) -> Self:
        if t.b or t.d:
            return cls(Axis.even(width, 0, 1), Axis.even(height, 0, 1), np.array([[t.a, t.d], [t.b, t.e], [t.c, t.f]]))
        return cls(Axis.even(width, t.c, t.a), Axis.even(height, t.f, t.e))

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.count, self.y.count

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner."""
        corners = self.to_places(np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]) * self.shape)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def scaled(self, factor: float) -> Self:
        x, y = (replace(axis, places=axis.places * factor) for axis in (self.x, self.y))
        return replace(self, x=x, y=y)

    def on_the_globe(self) -> Self:
        """This grid with x as a longitude. If it goes round the Earth, its last column is joined to its first."""
        if (np.abs(self.to_places(np.array([[0.5, 0.5], np.subtract(self.shape, 0.5)]))) > [1080, 100]).any():
            return self  # these are no degrees
        centres = self.x.to_places(np.arange(0.5, self.x.count, dtype=float))
        if self.turn is None and len(centres) > 1:
            step, turned = np.abs(np.diff(centres)).max(), np.abs(centres - centres[0])
            # Some grids repeat their first columns at the end.
            period = int((turned < 360 - step / 10).sum())
            if period > 1 and 360 - turned[period - 1] < 1.1 * step:
                closed = np.append(centres[:period], centres[0] + 360 * np.sign(centres[1] - centres[0]))
                return replace(self, x=replace(Axis.through(closed), count=period), in_degrees=True, period=period)
        return replace(self, in_degrees=True)

    def to_pixels(self, places: Floats) -> Floats:
        x, y = places.T
        if self.in_degrees:
            middle = self.x.places[[0, -1]].mean() if self.period else self.bounds[:, 0].mean()
            x = x - 360 * np.round((x - middle) / 360)
        if self.turn is not None:
            (a, b), (c, d), x, y = *np.linalg.inv(self.turn[:2]), x - self.turn[2, 0], y - self.turn[2, 1]
            x, y = a * x + c * y, b * x + d * y
        return np.column_stack([self.x.to_pixels(x), self.y.to_pixels(y)])

    def to_places(self, pixels: Floats) -> Floats:
        """Past the seam of a global grid, longitudes go on without a jump."""
        x, y = pixels.T
        if self.period:
            turns = np.floor((x - 0.5) / self.period)
            x = self.x.to_places(x - turns * self.period) + turns * (self.x.places[-1] - self.x.places[0])
        else:
            x = self.x.to_places(x)
        places = np.column_stack([x, self.y.to_places(y)])
        return places if self.turn is None else places @ self.turn[:2] + self.turn[2]

    def past_the_edge(self, pixels: Floats) -> Floats:
        """How far each point lies outside, as a share of the width or the height."""
        past = np.nan_to_num(np.abs(pixels / self.shape - 0.5) - 0.5, nan=np.inf)
        return np.where(np.isfinite(past[:, 0]), past[:, 1], np.inf) if self.period else past.max(axis=1)
