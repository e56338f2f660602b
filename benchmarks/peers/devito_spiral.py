"""The spiral in Devito, by Runge-Kutta 4 in double precision. Compiling is not timed.

Only the stages are stored, and not their slopes, which is the form with the least traffic. They are `TimeFunction`s,
or Devito would split the time loop. Mirrored halos make the discrete system that of ecofem.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from devito import Eq, Grid, Operator, TimeFunction, configuration
from spiral_model import ALPHA, BETA, GAMMA, SIDE, on_nodes

settings = json.loads(sys.argv[1])
configuration["log-level"] = "ERROR"
grid = Grid(shape=(SIDE + 1,) * 2, extent=(SIDE,) * 2, dtype=np.float64)
(x, y), t, k = grid.dimensions, grid.stepping_dim, 150 / settings["steps"]


def pair(name: str, time_order: int) -> list[Any]:
    return [TimeFunction(name=name + one, grid=grid, space_order=2, time_order=time_order) for one in "uv"]


def rate(u: Any, v: Any) -> list[Any]:
    eaten = u * v / (ALPHA + u)
    return [u.laplace + u * (1 - u) - eaten, v.laplace + BETA * eaten - GAMMA * v]


def mirrored(fields: list[Any]) -> list[Any]:
    ends = ((-1, 1), (SIDE + 1, SIDE - 1))
    across_x = [Eq(f[t, ghost, y], f[t, inner, y]) for f in fields for ghost, inner in ends]
    return across_x + [Eq(f[t, x, ghost], f[t, x, inner]) for f in fields for ghost, inner in ends]


w, stages = pair("w", 1), [pair(name, 0) for name in "abc"]
equations = []
for before, stage, share in zip([w, *stages], stages, (k / 2, k / 2, k), strict=False):
    equations += [*mirrored(before), *map(Eq, stage, (a + share * f for a, f in zip(w, rate(*before), strict=True)))]
equations += mirrored(stages[2])
for old, a, b, c, f in zip(w, *stages, rate(*stages[2]), strict=True):
    equations.append(Eq(old.forward, (a + 2 * b + c - old) / 3 + k / 6 * f))
operator, seconds = Operator(equations, subs=grid.spacing_map), []
for _ in range(4):
    for field, values in zip(w, on_nodes(), strict=True):
        field.data[0] = values
    start = time.perf_counter()
    operator.apply(time_m=0, time_M=settings["steps"] - 1)
    seconds.append(time.perf_counter() - start)
fields = [np.array(field.data[settings["steps"] % 2]).ravel() for field in w]
np.savez(sys.argv[2], seconds=min(seconds), fields=fields)
