"""Garvie and Trenchea's spiral, for the peers."""

from typing import Any

import numpy as np
import scipy.sparse

ALPHA, BETA, GAMMA, SIDE = 0.4, 2.0, 0.6, 400


def initial(x: Any, y: Any) -> tuple[Any, Any]:
    return 6 / 35 - 2e-7 * (x - 0.1 * y - 225) * (x - 0.1 * y - 675), 116 / 245 - 3e-5 * (x - 450) - 1.2e-4 * (y - 150)


def on_nodes() -> Any:
    """The initial values as (species, y, x)."""
    return np.array(initial(*np.meshgrid(np.arange(SIDE + 1.0), np.arange(SIDE + 1.0))))


def laplacian() -> Any:
    """Five points, mirrored at the edge."""
    line = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (SIDE + 1, SIDE + 1)).tolil()
    line[0, 1] = line[-1, -2] = 2
    return scipy.sparse.kronsum(line, line).tocsr()
