"""The time in which Keller and Segel's model on 256 by 256 nodes reaches an error of 1e-3."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import ERROR, ladder, told
from harness import Figure, distance, peer, require
from peers.keller_segel_model import CELLS, CHI, END, INITIAL, SIDE

import ecofem

_CASE = {
    "mesh": {"type": "rectangle", "upper": SIDE, "cells": CELLS, "periodic": ["x", "y"]},
    "species": {
        "u": {"diffusion": 1, "taxis": {"s": CHI}, "reaction": "u*(1 - u)", "initial": INITIAL},
        "s": {"diffusion": 1, "reaction": "u - s", "initial": 1},
    },
    "time": {"end": END},
}
# The fewest steps with which Euler's method is stable. In the clumps, the taxis adds a fifth to the stiffness.
_STABLE = round(1.2 * 4 * END * (CELLS / SIDE) ** 2)


def _auto(tolerance: float) -> dict[str, Any]:
    with ecofem.Simulation(ecofem.Case(_CASE).replace({"time.tolerance": tolerance})) as simulation:
        start = time.process_time()
        simulation.advance(END)
        return {"seconds": time.process_time() - start, "fields": np.array([simulation.values(name) for name in "us"])}


def taxis() -> Iterator[Figure]:
    """Each solver is held against the converged solution of its own discrete system."""
    exact = _auto(1e-6)
    own = ladder(_auto, (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5), lambda found: distance(found, exact), ERROR)[-1]

    def pypde(solver: str, steps: int, **more: Any) -> Any:
        return peer("pypde_keller_segel.py", {"solver": solver, "steps": steps, "operators": False} | more)

    # Runge and Kutta's method is stable for steps 1.39 times as long, and so accurate there that it is the reference.
    fourth = pypde("runge-kutta", round(_STABLE / 1.39)) | {"setting": round(_STABLE / 1.39), "solver": "runge-kutta"}
    require(abs(fourth["fields"].mean() - exact["fields"].mean()) < ERROR, "py-pde has another solution")
    runs = [fourth | {"error": 0.0}]
    for solver, steps in (("euler", _STABLE), ("adams-bashforth", 2 * _STABLE)):
        found = pypde(solver, steps) | {"setting": steps, "solver": solver}
        runs.append(found | {"error": distance(found, fourth)})
    # Euler's error is proportional to its step.
    first, more = runs[1], max(1.0, runs[1]["error"] / ERROR)
    runs[1] = first | {name: first[name] * more for name in ("seconds", "setting")} | {"error": first["error"] / more}
    best = min((run for run in runs if run["error"] <= ERROR * (1 + 1e-9)), key=lambda run: run["seconds"])
    usual = pypde(best["solver"], round(best["setting"]), operators=True, share=0.1)
    detail = f"{told(own)}; py-pde's {best['solver']}"
    yield Figure("taxis, against py-pde", usual["seconds"] / own["seconds"], f"{detail} {told(best | usual)}")
    yield Figure(
        "taxis, against py-pde with a loop for numba", best["seconds"] / own["seconds"], f"{detail} {told(best)}"
    )
    # FiPy's implicit Euler has an error like the explicit one's, so it needs about as many steps.
    steps = round(first["setting"] * first["error"] / ERROR)
    seconds = steps * peer("fipy_keller_segel.py", {"steps": 4, "dt": END / steps})["step"]
    yield Figure("taxis, against FiPy", seconds / own["seconds"], f"{seconds:.3g} s for {steps:,} steps at its pace")
