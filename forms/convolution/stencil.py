"""The weights of a kernel on a lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import coo_array

from ecofem.core.arrays import Floats
from ecofem.models.dispersal import NEGLIGIBLE, Profile

# By dimension: the samples of the kernel along a cell, the most along an axis that wraps, and the most far away.
_IN_A_CELL, _NEAR, _FAR = {1: 4, 2: 4, 3: 2}, {1: 1_000_000, 2: 3000, 3: 200}, {1: 4000, 2: 400, 3: 60}
_AT_A_TIME = 500_000
# The standard deviation of the window round the centre, in samples.
_WINDOW = 12


@dataclass(frozen=True)
class Axis:
    """`count` points, from `lower` on. Those at the ends of a mirrored axis lie on the mirrors."""

    lower: float
    spacing: float
    count: int
    kind: Literal["open", "periodic", "mirrored"]

    @property
    def period(self) -> int:
        """In points, or 0 if it is open."""
        return {"open": 0, "periodic": self.count, "mirrored": 2 * self.count - 2}[self.kind]


def stencil(profile: Profile, axes: Sequence[Axis], blur: float) -> Floats:
    """The share of the kernel at each offset, with those of either sign together.

    Samples of the kernel are shared between the two nearest offsets. That widens it, as does the way to the lattice
    and back, which adds a variance of `blur` squared spacings. So it is first narrowed by as much along each axis.
    """
    dimension, finest = len(axes), min(axis.spacing for axis in axes)
    samplings = []
    for axis in axes:
        in_a_cell = min(round(_IN_A_CELL[dimension] * axis.spacing / finest), 256)
        added = (blur + 1 / 6 + 1 / (12 * in_a_cell**2)) * axis.spacing**2
        cell = axis.spacing / math.sqrt(max(1 - added / max(profile.variance, added), 0.1))
        samplings.append(_Sampling(axis, cell, in_a_cell, profile))
    step, outer = max(one.step for one in samplings), min(profile.reach, 100 * max(one.near for one in samplings))
    samples, shares = zip(*(one.shares(outer, _WINDOW * step) for one in samplings), strict=True)
    sums = _summed(*_densities(profile, step, outer), samples, shares)

    # Samples miss a pole or a cusp. What they miss under a narrow window belongs to the centre.
    r = (np.arange(4000) + 0.5) / 500
    exact = ((1 - profile.tail(_WINDOW * step * r)) * r * np.exp(-r * r / 2)).sum() / 500
    weights, centre = sums[(slice(-1),) * dimension], (0,) * dimension
    weights[centre] = max(weights[centre] + exact - sums[(-1,) * dimension], 0)

    beyond = float(profile.tail(np.array([outer]))[0])
    beyond *= beyond > NEGLIGIBLE
    weights *= (1 - beyond) / weights.sum()
    weights[(-1,) * dimension] += beyond
    for number, axis in enumerate(axes):
        weights = np.moveaxis(_with_far_share(np.moveaxis(weights, number, -1), axis.period), -1, number)
    return weights


class _Sampling:
    """The samples along one axis. Lengths are the kernel's, in which a cell is `cell` long."""

    def __init__(self, axis: Axis, cell: float, in_a_cell: int, profile: Profile) -> None:
        self._axis, self._in_a_cell, self._dimension = axis, in_a_cell, profile.dimension
        half = axis.period / 2 * in_a_cell
        most = half * max(2, _NEAR[profile.dimension] // half) if half else max(axis.count * in_a_cell, 6 * _WINDOW)
        self.step = cell / in_a_cell
        self._count = math.ceil(min(most, profile.reach / self.step + in_a_cell))
        self.near = self._count * self.step

    def shares(self, outer: float, window: float) -> tuple[Floats, Any]:
        """The samples, and a matrix of what each gives to each offset, to all that is far, and to the `window`."""
        axis, near = self._axis, np.arange(self._count)
        count = math.ceil(min(max(outer - self.near, 0) / self.step, _FAR[self._dimension]))
        edges = np.append(near * self.step, np.geomspace(self.near, max(outer, self.near), count + 1))
        samples, lengths = (edges[1:] + edges[:-1]) / 2, 2 * np.diff(edges)
        below, part = np.divmod((near + 0.5) / self._in_a_cell, 1)
        offsets = np.concatenate([below, below + 1]).astype(int)
        if axis.period:
            offsets, far = np.minimum(offsets % axis.period, -offsets % axis.period), axis.period // 2 + 1
        else:
            offsets = np.minimum(offsets, far := min(int(offsets[-1]) + 1, axis.count))
        every = np.arange(len(samples))
        rows = np.concatenate([offsets, np.full(count, far), np.full(len(samples), far + 1)])
        columns = np.concatenate([near, every, every])
        values = np.concatenate([1 - part, part, np.ones(count), np.exp(-((samples / window) ** 2) / 2)])
        return samples, coo_array((values * lengths[columns], (rows, columns)), (far + 2, len(samples))).tocsc()


def _densities(profile: Profile, step: float, outer: float) -> tuple[Floats, Floats]:
    """Distances, and the mean density in a thin shell round each. The means turn a rim into a ramp."""
    last, growth = outer + step, 2e-4
    even = np.arange(math.ceil(min(4 * last / step, 1 / growth)) + 2) * step / 4
    r = np.append(even, even[-1] * np.exp(growth * np.arange(1, 5 + max(math.log(last / even[-1]), 0) / growth)))
    half = np.maximum(step / 2, 2 * growth * r)
    return r, profile.mean_density(np.maximum(r - half, 0), r + half)


def _summed(r: Floats, densities: Floats, samples: Sequence[Floats], shares: Sequence[Any]) -> Floats:
    """The density at all combinations of `samples`, taken through each axis' `shares`, a slice at a time."""
    across = sum(np.ix_(*(one**2 for one in samples[1:])), np.zeros(()))
    sums, rows = np.zeros([one.shape[0] for one in shares]), max(_AT_A_TIME // across.size, 1)
    for start in range(0, len(samples[0]), rows):
        part = np.interp(np.sqrt(np.add.outer(samples[0][start : start + rows] ** 2, across)), r, densities, right=0)
        first = shares[0][:, start : start + rows].tocsr()
        reached = np.flatnonzero(np.diff(first.indptr))
        for number, matrix in reversed(list(enumerate([first[reached], *shares[1:]]))):
            part = np.moveaxis(part, number, 0)
            part = np.moveaxis((matrix @ part.reshape(len(part), -1)).reshape(-1, *part.shape[1:]), 0, number)
        sums[reached] += part
    return sums


def _with_far_share(weights: Floats, period: int) -> Floats:
    """Along the last axis, what goes far is lost. If the axis wraps, it may land anywhere."""
    if not period:
        return weights[..., :-1]
    offsets = np.arange(period)
    return np.asarray(
        weights[..., :-1] + weights[..., -1:] * np.bincount(np.minimum(offsets, period - offsets)) / period
    )
