"""`persistence` and `steady` on 100,000 nodes, against a run that gives the same six digits."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from harness import Figure

import ecofem

_DIGITS = 1e-6
_PATCHY = {
    "mesh": {"type": "rectangle", "upper": 100, "cells": 316},
    "parameters": {"s": 1, "r": "0.1 + 0.2*sin(x/7/s)*cos(y/9/s) + x/1000/s"},
    "species": {
        "u": {"diffusion": 2, "reaction": "u*(r - u)", "initial": 0.01, "boundary": {"all": {"value": 0}}},
    },
    "time": {"end": 1e4, "tolerance": 1e-6},
    "output": {"pictures": False},
}


def _timed(work: Callable[[ecofem.Case], Any], case: ecofem.Case, coarse: dict[str, Any]) -> tuple[float, Any]:
    work(case.replace(coarse))  # it compiles
    start = time.process_time()
    found = work(case)
    return time.process_time() - start, found


def _study(study: Callable[..., Any]) -> Callable[[ecofem.Case], Any]:
    def work(case: ecofem.Case) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            return study(case, folder)["species"]["u"]

    return work


def _run_until(measure: Callable[[float, float, float], float], wanted: float, most: float) -> Callable[..., float]:
    """A run that is told the answer, and so stops as early as any could; or after `most` seconds.

    `measure` gets two totals and the step between them. It returns the relative error that is left.
    """

    def work(case: ecofem.Case) -> float:
        end, error = time.process_time() + most, math.inf
        with ecofem.Simulation(case) as simulation:
            total, steps = 1.0, 50 if simulation.space.nodes.total < 1e4 else math.inf
            while error > _DIGITS and simulation.steps < steps and time.process_time() < end:
                before, then = total, simulation.time
                step = simulation.step() - then
                total = float(simulation.values("u") @ simulation.space.weights)
                error = abs(measure(before, total, step) / wanted - 1)
        return error

    return work


def longrun() -> Iterator[Figure]:
    grid = ecofem.Case(_PATCHY)
    lake = grid.replace({"mesh": {"type": "lake", "size": 1.7}, "parameters.s": 7, "species.u.diffusion": 98})
    for place, case, coarse in (("a grid", grid, {"mesh.cells": 8}), ("the lake", lake, {"mesh.size": 40})):
        nodes = ecofem.Simulation(case).space.nodes.total  # and the mesh is in the cache
        rare = case.replace({"species.u.reaction": "u*r", "species.u.initial": 1e-60})
        for study, key, other, measure in (
            (ecofem.steady, "total", case, lambda _, total, __: total),
            (ecofem.persistence, "growth_rate", rare, lambda before, total, step: math.log(total / before) / step),
        ):
            ours, found = _timed(_study(study), case, coarse)
            run, error = _timed(_run_until(measure, found[key], min(11 * ours, 45)), other, coarse)
            how = "" if error <= _DIGITS else f", when the run was stopped with an error of {error:.1g}"
            work = f"a run over {study.__name__} on {place} of {nodes:,} nodes{', at least' * bool(how)}"
            yield Figure(work, run / ours, f"{run:.3g} s against {ours:.3g} s{how}")
