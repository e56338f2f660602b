"""Keller and Segel's model in py-pde: with its own operators, or as one loop written for numba."""

import json
import sys
import time
from typing import Any

import numba
import numpy as np
import pde
from keller_segel_model import CELLS, CHI, END, SIDE, initial

settings = json.loads(sys.argv[1])
pde.config["backend.numba.multithreading"] = "never"
PER_AREA = (CELLS / SIDE) ** 2


@numba.njit(fastmath=True, inline="always")
def at_node(state: Any, rate: Any, i: int, j: int, below: int, above: int, left: int, right: int) -> None:
    u, s = state[0, i, j], state[1, i, j]
    us = state[0, below, j], state[0, above, j], state[0, i, left], state[0, i, right]
    rises = state[1, below, j] - s, state[1, above, j] - s, state[1, i, left] - s, state[1, i, right] - s
    climbing = (u + us[0]) * rises[0] + (u + us[1]) * rises[1] + (u + us[2]) * rises[2] + (u + us[3]) * rises[3]
    rate[0, i, j] = PER_AREA * (us[0] + us[1] + us[2] + us[3] - 4 * u - CHI / 2 * climbing) + u * (1 - u)
    rate[1, i, j] = PER_AREA * (rises[0] + rises[1] + rises[2] + rises[3]) + u - s


@numba.njit(fastmath=True)
def rate_of(state: Any, t: float = 0.0) -> Any:
    rate = np.empty_like(state)
    for i in range(CELLS):
        below, above = (i - 1) % CELLS, (i + 1) % CELLS
        at_node(state, rate, i, 0, below, above, CELLS - 1, 1)
        for j in range(1, CELLS - 1):
            at_node(state, rate, i, j, below, above, j - 1, j + 1)
        at_node(state, rate, i, CELLS - 1, below, above, CELLS - 2, 0)
    return rate


class KellerSegel(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = rate_of(state.data)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        return rate_of


def with_operators() -> Any:
    taxis = f"{CHI}*(u*laplace(s) + dot(gradient(u), gradient(s)))"
    return pde.PDE({"u": f"laplace(u) - {taxis} + u*(1 - u)", "s": "laplace(s) + u - s"}, bc="periodic")


def run(equation: Any, name: str, steps: int, end: float) -> tuple[float, Any]:
    """The first step compiles, and is not timed."""
    state = pde.FieldCollection([pde.ScalarField(grid, values) for values in initial(*np.meshgrid(axis, axis))])
    stepper = pde.solvers.base.SolverBase.from_name(name, equation, backend="numba").make_stepper(state, END / steps)
    t, start = stepper(state, 0, END / steps), time.process_time()
    stepper(state, t, end)
    return (time.process_time() - start) * END / (end - t), state.data.reshape(2, -1)


grid, axis = pde.CartesianGrid([(0, SIDE)] * 2, CELLS, periodic=True), np.arange(CELLS) * SIDE / CELLS
equation = with_operators() if settings["operators"] else KellerSegel()
seconds, fields = run(equation, settings["solver"], settings["steps"], settings.get("share", 1) * END)
np.savez(sys.argv[2], seconds=seconds, fields=fields)
