"""The spiral by SciPy's BDF, with an exact sparse Jacobian."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse
from scipy.integrate import BDF
from spiral_model import ALPHA, BETA, GAMMA, laplacian, on_nodes

settings = json.loads(sys.argv[1])
L = settings["diffusion"] * laplacian()


def rate(_: float, state: Any) -> Any:
    u, v = state.reshape(2, -1)
    eaten = u * v / (ALPHA + u)
    return np.concatenate([L @ u + u * (1 - u) - eaten, L @ v + BETA * eaten - GAMMA * v])


def jacobian(_: float, state: Any) -> Any:
    (u, v), diagonal = state.reshape(2, -1), scipy.sparse.diags
    h, slope = u / (ALPHA + u), ALPHA * v / (ALPHA + u) ** 2
    blocks = [[L + diagonal(1 - 2 * u - slope), diagonal(-h)], [diagonal(BETA * slope), L + diagonal(BETA * h - GAMMA)]]
    return scipy.sparse.bmat(blocks, format="csc")


start = time.perf_counter()
solver = BDF(
    rate, 0, on_nodes().ravel(), settings["end"], rtol=settings["tolerance"], atol=1e-6, jac=jacobian, first_step=1e-2
)
while solver.status == "running" and time.perf_counter() - start < settings["patience"]:
    solver.step()
np.savez(sys.argv[2], seconds=time.perf_counter() - start, reached=solver.t, fields=solver.y.reshape(2, -1))
