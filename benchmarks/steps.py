"""The cost of one step, beside peers that take the same step."""

import subprocess
import time
from collections.abc import Iterator

import numpy as np
from harness import HERE, Figure, ours, require, worker
from scipy.integrate import solve_ivp

IMEX = {"time": {"scheme": "imex", "step": "1/384", "end": "200/384"}}


def imex() -> Iterator[Figure]:
    own, other = (
        ours("spiral", IMEX, parts=5),
        worker("peers/dolfinx_imex.py", {"step": 1 / 384, "parts": 5, "steps": 40}),
    )
    # The script's lumped masses differ from the five-point scheme's at the four corners.
    gap = np.abs(own["fields"] - other["fields"]).reshape(2, 401, 401)[:, 10:-10].max()
    require(gap < 1e-7, f"the imex fields differ by {gap:.1e}")
    detail = f"{own['step'] * 1e3:.2f} ms against {other['step'] * 1e3:.1f} ms; the fields agree to {gap:.0e}"
    yield Figure("imex step, 401 by 401, against the DOLFINx script", other["step"] / own["step"], detail)


def dbdf2() -> Iterator[Figure]:
    printed = subprocess.run(
        ["FreeFem++-nw", "-v", "0", HERE / "peers/competition.edp"], capture_output=True, text=True, check=True
    )
    step, *means = map(float, printed.stdout.rpartition("RESULT")[2].split()[:4])
    for tolerance in (1e-8, 1e-12):
        case = {"mesh.cells": 64, "solver.tolerance": tolerance}
        gap = np.abs(ours("competition-harvesting", case | {"time.end": 2})["means"] - means).max()
        require(gap < 5e-9, f"the means differ by {gap:.1e}")
        # Each part is one season of 63 steps, with the factorisations that fall in it.
        own = ours("competition-harvesting", case | {"time.end": 18.9}, parts=3)
        detail = f"{own['step'] * 1e3:.1f} ms against {step * 1e3:.0f} ms; the means agree to {gap:.0e}"
        yield Figure(f"dbdf2 step at solver.tolerance {tolerance:g}, against FreeFem++", step / own["step"], detail)


def point() -> Iterator[Figure]:
    costs = []
    for _ in range(3):
        start = time.perf_counter()
        solution = solve_ivp(
            lambda _, y: (y[0] * (1 - y[1]), y[1] * (y[0] - 1)), (0, 300), [2, 1], rtol=1e-9, atol=1e-12
        )
        costs.append((time.perf_counter() - start) / (len(solution.t) - 1))
    for scheme in ("poisson-euler", "expp2"):
        own = ours("lotka-volterra", {"time": {"scheme": scheme, "end": 300, "step": 0.01}}, parts=3)
        require(np.abs(own["fields"][:, 0] - solution.y[:, -1]).max() < 0.1, f"{scheme} left the orbit")
        detail = f"{own['step'] * 1e6:.0f} µs against {min(costs) * 1e6:.0f} µs"
        yield Figure(f"{scheme} step at a point, against solve_ivp", min(costs) / own["step"], detail)
