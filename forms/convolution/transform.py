"""Convolution on a lattice that ranks share, by Fourier transforms that keep small densities."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import fft

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce, share

from .stencil import Axis

# Each band holds the values down to this share of its largest. What is left after the last joins it.
BAND, BANDS = 1e-7, 6
# The round-off of a transform stays well under this share of its largest result.
ROUND_OFF = 32 * np.finfo(float).eps


class LatticeConvolution:
    """Each rank holds its share of the first axis. For the transform along that one, they trade rows for columns.

    A transform spreads the round-off of the largest value over all points, where it would grow into a false front.
    So values of like size are convolved together, and what lies under the round-off of each such band is dropped.
    """

    def __init__(self, comm: MPI.Comm, axes: Sequence[Axis], weights: Floats) -> None:
        self._comm, self._axes = comm, axes
        self._periods = [
            axis.period or fft.next_fast_len(axis.count + offsets - 1, real=True)
            for axis, offsets in zip(axes, weights.shape, strict=True)
        ]
        # The last axis without mirrors is the one that turns real values into complex ones.
        self._real = max((n for n, axis in enumerate(axes) if axis.kind != "mirrored"), default=-1)
        for number in range(len(axes) - 1, 0, -1):
            weights = self._cosines(weights, number)
        self._across = weights.shape[1:]
        self._rows, self._columns = (
            np.arange(comm.size + 1) * count // comm.size for count in (axes[0].count, math.prod(self._across))
        )
        own = share(comm, math.prod(self._across))
        self._spectrum = self._cosines(weights.reshape(len(weights), -1)[:, own.start : own.stop], 0)
        self._gain = reduce(comm, self._spectrum.max(initial=0), MPI.MAX)

    def _cosines(self, weights: Floats, number: int) -> Floats:
        """The transform of an even stencil along one axis, in the order of `_forward`."""
        period = self._periods[number]
        half, waves = fft.rfft(weights, period, number).real, np.arange(period)
        if number == self._real or self._axes[number].kind == "mirrored":
            return np.ascontiguousarray(half)
        return np.asarray(half.take(np.minimum(waves, period - waves), number))

    def __call__(self, masses: Floats, sources: Floats) -> Floats:
        """The masses at this rank's points after the jump. It overwrites `masses`.

        They were spread from `sources`. A mass that is smaller than all of those needs no band of its own.
        """
        result, bottom = None, self._sizes(sources)[1]
        for band in range(BANDS):
            top = self._sizes(masses)[0]
            if top == np.inf:
                return np.full(masses.shape, np.nan)
            if top < 1e-300:
                break
            is_last = bottom > BAND * top or band == BANDS - 1
            part = masses if is_last else masses * (np.abs(masses) > BAND * top)
            if not is_last:
                masses -= part
            part = self._without_round_off(part, top)
            result = part if result is None else np.add(result, part, out=result)
            if is_last:
                break
        return np.zeros(masses.shape) if result is None else result

    def _sizes(self, values: Floats) -> tuple[float, float]:
        """Over all ranks, the largest size, and a lower bound on the smallest."""
        ends = np.array([values.max(initial=-np.inf), -values.min(initial=np.inf)])
        highest, deepest = reduce(self._comm, np.where(np.isnan(ends), np.inf, ends), MPI.MAX)
        return max(highest, deepest), -min(highest, deepest)

    def _without_round_off(self, masses: Floats, top: float) -> Floats:
        masses /= top
        # Where masses of either sign cancel, the round-off is still that of their size.
        squares, negative, positive = reduce(
            self._comm, [np.vdot(masses, masses), masses.min(initial=0) < 0, masses.max(initial=0) > 0]
        )
        count = math.prod(axis.count for axis in self._axes)
        noise = self._gain * math.sqrt(squares / count) if negative and positive else 0
        result = self._convolved(masses)
        largest, smallest = self._sizes(result)
        if smallest <= (floor := ROUND_OFF * max(largest, noise)):
            result[np.abs(result) <= floor] = 0
        return np.multiply(result, top, out=masses)

    def _convolved(self, values: Any) -> Floats:
        """A mass on a mirror meets its own image."""
        for number in (n for n, axis in enumerate(self._axes) if axis.kind == "mirrored"):
            first = self._rows[self._comm.rank] if number == 0 else 0
            index = first + np.arange(values.shape[number])
            np.moveaxis(values, number, 0)[(index == 0) | (index == self._axes[number].count - 1)] *= 2
        for number in range(len(self._axes) - 1, 0, -1):
            values = self._forward(values, number)
        values = self._forward(self._to_columns(values.reshape(len(values), math.prod(self._across))), 0)
        values *= self._spectrum
        values = self._to_rows(self._backward(values, 0))
        values = values.reshape(len(values), *self._across)
        for number in range(1, len(self._axes)):
            values = self._backward(values, number)
        return np.asarray(values)

    def _forward(self, values: Any, number: int) -> Any:
        if self._axes[number].kind == "mirrored":
            return fft.dct(values, 1, axis=number)
        return (fft.rfft if number == self._real else fft.fft)(values, self._periods[number], number)

    def _backward(self, values: Any, number: int) -> Any:
        if self._axes[number].kind == "mirrored":
            return fft.idct(values, 1, axis=number, overwrite_x=True)
        values = (fft.irfft if number == self._real else fft.ifft)(
            values, self._periods[number], number, overwrite_x=True
        )
        return values[(slice(None),) * number + (slice(self._axes[number].count),)]

    def _to_columns(self, rows: Any) -> Any:
        if self._comm.size == 1:
            return rows
        widths = np.diff(self._columns)
        sent = np.concatenate([rows[:, a:b].ravel() for a, b in itertools.pairwise(self._columns)])
        columns = np.empty((self._rows[-1], widths[self._comm.rank]), rows.dtype)
        self._comm.Alltoallv([sent, len(rows) * widths], [columns, np.diff(self._rows) * columns.shape[1]])
        return columns

    def _to_rows(self, columns: Any) -> Any:
        if self._comm.size == 1:
            return columns
        heights, widths = np.diff(self._rows), np.diff(self._columns)
        height = heights[self._comm.rank]
        got = np.empty(height * self._columns[-1], columns.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(columns), heights * columns.shape[1]], [got, height * widths])
        return np.hstack(
            [got[height * a : height * b].reshape(height, b - a) for a, b in itertools.pairwise(self._columns)]
        )
