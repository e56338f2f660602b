"""The spiral in py-pde, with a right-hand side written for numba. Compiling is not timed.

Its cells are centred on ecofem's nodes, and a mirror condition makes the two discrete systems the same.
"""

import json
import sys
import time
from typing import Any

import numba
import numpy as np
import pde
from spiral_model import ALPHA, BETA, GAMMA, SIDE, on_nodes

settings = json.loads(sys.argv[1])
D, threads = float(settings["diffusion"]), numba.get_num_threads() > 1
pde.config["backend.numba.multithreading"] = "always" if threads else "never"
pde.config["backend.numba.multithreading_threshold"] = 1000
MIRROR = {"type": "virtual_point", "value": "value", "value_cell": 1}
CONDITIONS = {f"{axis}{side}": MIRROR | {"value_cell": cell} for axis in "xy" for side, cell in (("-", 1), ("+", -2))}


@numba.njit(fastmath=True, parallel=threads)
def react(state: Any, spread_u: Any, spread_v: Any) -> Any:
    rate = np.empty_like(state)
    for i in numba.prange(state.shape[1]):
        for j in range(state.shape[2]):
            u, v = state[0, i, j], state[1, i, j]
            eaten = u * v / (ALPHA + u)
            rate[0, i, j] = D * spread_u[i, j] + u * (1 - u) - eaten
            rate[1, i, j] = D * spread_v[i, j] + BETA * eaten - GAMMA * v
    return rate


class Spiral(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = react(state.data, *(field.laplace(CONDITIONS).data for field in state))
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        laplace = state.grid.make_operator("laplace", bc=CONDITIONS, backend=backend)

        def rate(data: Any, t: float = 0) -> Any:
            return react(data, laplace(data[0], args={"t": t}), laplace(data[1], args={"t": t}))

        return rate


grid = pde.CartesianGrid([(-0.5, SIDE + 0.5)] * 2, SIDE + 1)
state = pde.FieldCollection([pde.ScalarField(grid, values) for values in on_nodes()])
solver = pde.solvers.base.SolverBase.from_name(settings["solver"], Spiral(), backend="numba", **settings["options"])
stepper = solver.make_stepper(state, settings["dt"])
stepper(state.copy(), 0, settings["dt"])
if settings["solver"] == "adams-bashforth":  # its history must start from the initial state
    stepper = solver.make_stepper(state, settings["dt"])
    t = stepper(state, 0, settings["dt"])
else:
    t = 0.0
start = time.perf_counter()
while t < settings["end"] - 1e-9 and time.perf_counter() - start < settings["patience"]:
    t = stepper(state, t, min(t + settings.get("stride", settings["end"]), settings["end"]))
np.savez(sys.argv[2], seconds=time.perf_counter() - start, reached=t, fields=state.data.reshape(2, -1))
