"""The spectral radius of a self-adjoint operator. On triangles, Gershgorin's bound is nearly twice as large."""

import math

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce

from ..sparse import Stencil

# Lanczos's method approaches the radius from below. After this many iterations it is within about 0.5% of it.
_ITERATIONS, _MARGIN = 40, 1.015


def spectral_radius(stencil: Stencil, weights: Floats) -> float:
    """The operator is self-adjoint under `weights`. The result is rounded up, so that ranks do not change it."""
    pattern, matrix, nodes = stencil.pattern, stencil.matrix, stencil.pattern.nodes
    rows, comm = pattern.rows, nodes.comm
    # The fastest mode may live in one small cell, so the start is largest where the rows are.
    x = np.sin(nodes.labels**1.5) * (matrix.diagonal / (stencil.radius or 1)) ** 2 / np.sqrt(weights)
    before, centres, sides = np.zeros(nodes.count), list[float](), list[float]()
    while len(centres) < _ITERATIONS:
        size = math.sqrt(reduce(comm, weights @ x**2))
        if not size > 1e-9 * stencil.radius * bool(centres):
            break
        x /= size
        product = matrix.diagonal * x + np.bincount(
            rows, matrix.off * pattern.halo.extended(x)[pattern.columns], len(x)
        )
        centres.append(reduce(comm, weights @ (x * product)))
        sides.append(size)
        before, x = x, product - centres[-1] * x - size * before
    if not centres or not stencil.radius < 1e150:
        return stencil.radius
    found = _MARGIN * np.abs(np.linalg.eigvalsh(np.diag(centres) + np.diag(sides[1:], -1))).max()
    return min(stencil.radius, float(1.005 ** math.ceil(math.log(found, 1.005))))
