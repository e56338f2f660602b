"""Convolution along a line by plain sums, whose round-off is relative to each result."""

from mpi4py import MPI

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.parallel import share

from ..exchange import Exchange
from .stencil import Axis

# Up to so many offsets to either side, sums cost no more than transforms.
MOST_OFFSETS = 768


class LineConvolution:
    """Each rank holds its share of the line, and fetches what lies within the kernel's reach of it."""

    def __init__(self, comm: MPI.Comm, axis: Axis, weights: Floats) -> None:
        own, reach = share(comm, axis.count), len(weights) - 1
        self._weights = np.concatenate([weights[:0:-1] / 2, weights[:1], weights[1:] / 2])
        index = np.arange(own.start - reach, own.stop + reach)
        index = index % axis.period if axis.period else index
        self._factors = np.ones(len(index))
        if axis.kind == "mirrored":  # a mass on a mirror meets its own image
            index = np.minimum(index, axis.period - index)
            self._factors[(index == 0) | (index == axis.count - 1)] = 2
        self._factors[(index < 0) | (index >= axis.count)] = 0
        index = np.clip(index, 0, axis.count - 1)
        self._fetch = Exchange(comm, len(own), index).fetch if comm.size > 1 else lambda masses: masses[index]

    def __call__(self, masses: Floats, _: Floats) -> Floats:
        """The masses at this rank's points after the jump."""
        around = self._fetch(masses) * self._factors
        return np.convolve(around, self._weights, "valid") if len(masses) else masses
