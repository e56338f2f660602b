"""What a gradient by 100 parameters costs, in runs."""

import time
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np
from harness import Figure, require

import ecofem
from ecofem.studies.prediction import Observations, Predictor
from ecofem.studies.setup import space_of

_PAIRS = list(product(range(10), repeat=2))


def _seconds(call: Callable[[Any], Any], theta: Any, repeats: int) -> float:
    """The values differ from call to call, as they do in a search."""
    found = []
    for n in range(repeats):
        start = time.process_time()
        call(theta * (1 + 1e-6 * n))
        found.append(time.process_time() - start)
    return min(found)


def _compared(work: str, case: ecofem.Case, observations: list[Observations], repeats: int) -> Figure:
    names = [f"a{i}_{j}" for i, j in _PAIRS]
    theta = np.array([case.spec.parameters[name] for name in names], dtype=float)
    with Predictor(case, space_of(case, MPI.COMM_SELF), names, observations) as predictor:
        run = _seconds(predictor.values, theta, repeats)
        gradient = _seconds(lambda values: predictor.gradient(values, np.ones_like), theta, repeats)
        slope = predictor.gradient(theta, np.ones_like)[1] @ theta
        difference = (predictor.values(1.001 * theta) - predictor.values(0.999 * theta)).sum() / 0.002
    require(abs(slope / difference - 1) < 1e-3, f"the gradient of {work} is not that of differences")
    return Figure(f"a gradient by {work}, over a run", gradient / run, f"{gradient:.3g} s against {run:.3g} s")


def gradients() -> Iterator[Figure]:
    random = np.random.default_rng(1)
    parameters: dict[str, Any] = {f"a{i}_{j}": random.uniform(0.1, 0.3) + (i == j) for i, j in _PAIRS}
    rates = ("-".join(["1", *(f"a{i}_{j}*u{j}" for j in range(10))]) for i in range(10))
    species = {f"u{i}": {"reaction": f"u{i}*({rate})", "initial": 0.04 * (i + 1)} for i, rate in enumerate(rates)}
    case = ecofem.Case({"mesh": {"type": "point"}, "parameters": parameters, "species": species, "time": {"end": 20}})
    counts = [Observations(u, np.arange(21.0), None) for u in case.model.densities]
    yield _compared("the 100 interactions of 10 species", case, counts, 30)

    parameters["r"] = "+".join(f"a{i}_{j}*exp(-(x - {i})^2 - (y - {j})^2)" for i, j in _PAIRS)
    species = {"u": {"diffusion": 0.1, "reaction": "r*u*(1 - u)", "initial": "exp(-(x - 3)^2 - (y - 4)^2)"}}
    mesh = {"type": "rectangle", "cells": [60, 60], "upper": 9}
    case = ecofem.Case({"mesh": mesh, "parameters": parameters, "species": species, "time": {"end": 8}})
    surveys = Observations(case.model.densities[0], random.integers(1, 9, 9541) * 1.0, random.uniform(0, 9, (9541, 2)))
    yield _compared("the 100 parts of a map of growth", case, [surveys], 5)
