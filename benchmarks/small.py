"""Predator and prey at a point and on a stiff line, against LSODA as `scipy.integrate.odeint` offers it."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from accuracy import ladder, told
from harness import Figure, quickest
from peers.spiral_model import ALPHA, BETA, GAMMA
from scipy.integrate import odeint

import ecofem

LENGTH, CELLS, ERROR = 100, 1000, 1e-4
_INVERSE_SQUARE = (CELLS / LENGTH) ** 2


def at_a_point(state: Any, _: float) -> tuple[float, float]:
    u, v = state.tolist()  # Python's numbers are quicker than NumPy's
    eaten = u * v / (ALPHA + u)
    return u * (1 - u) - eaten, BETA * eaten - GAMMA * v


def on_a_line(state: Any, _: float) -> Any:
    """The two species of each node lie together, which keeps the band narrow."""
    rate, u, v = np.empty_like(state), state[::2], state[1::2]
    rate[2:-2] = state[4:] + state[:-4] - 2 * state[2:-2]
    rate[:2], rate[-2:] = 2 * (state[2:4] - state[:2]), 2 * (state[-4:-2] - state[-2:])
    rate *= _INVERSE_SQUARE
    eaten = u * v / (ALPHA + u)
    rate[::2] += u * (1 - u) - eaten
    rate[1::2] += BETA * eaten - GAMMA * v
    return rate


def banded_jacobian(state: Any, _: float) -> Any:
    band, u, v = np.zeros((5, len(state))), state[::2], state[1::2]
    share, slope = u / (ALPHA + u), ALPHA * v / (ALPHA + u) ** 2
    band[0] = band[4] = _INVERSE_SQUARE
    band[0, 2:4] = band[4, -4:-2] = 2 * _INVERSE_SQUARE
    band[2, ::2], band[2, 1::2] = 1 - 2 * u - slope - 2 * _INVERSE_SQUARE, BETA * share - GAMMA - 2 * _INVERSE_SQUARE
    band[1, 1::2], band[3, ::2] = -share, BETA * slope
    return band


def compared(work: str, case: ecofem.Case, rate: Callable[..., Any], **options: Any) -> Figure:
    end, start = case.spec.time.end, ecofem.Simulation(case).system.state.values.T.ravel()

    def ours(tolerance: float) -> Any:
        with ecofem.Simulation(case.replace({"time.tolerance": tolerance})) as simulation:
            before = time.perf_counter()
            simulation.advance(end)
            return {"seconds": time.perf_counter() - before, "state": simulation.system.state.values.T.ravel()}

    def peer(tolerance: float) -> Any:
        before = time.perf_counter()
        state = odeint(rate, start, [0, end], rtol=tolerance, atol=tolerance / 100, mxstep=10**7, **options)[1]
        return {"seconds": time.perf_counter() - before, "state": state}

    exact, rungs = peer(1e-12)["state"], np.logspace(-3, -9, 19)
    own, other = (
        ladder(lambda tol, run=run: quickest(lambda: run(tol)), rungs, lambda r: abs(r["state"] - exact).max(), ERROR)[
            -1
        ]
        for run in (ours, peer)
    )
    return Figure(f"{work}, to 1e-4, against odeint", other["seconds"] / own["seconds"], f"{told(own)}; {told(other)}")


def lsoda() -> Iterator[Figure]:
    species = {"u": {"initial": 0.5}, "v": {"initial": 0.3}}
    point = {"model": "rosenzweig-macarthur", "mesh": {"type": "point"}, "species": species, "time": {"end": 3000}}
    yield compared("a point to t = 3000", ecofem.Case(point), at_a_point)
    line = {"mesh": {"type": "interval", "upper": LENGTH, "cells": CELLS}, "time.end": 150}
    for name, initial in (("u", "0.2 + 0.1*cos(pi*x/100)"), ("v", "0.4 + 0.1*cos(3*pi*x/100)")):
        line[f"species.{name}"] = {"diffusion": 1, "initial": initial}
    case = ecofem.Case(point).replace(line)
    yield compared("a stiff line to t = 150", case, on_a_line, Dfun=banded_jacobian, ml=2, mu=2)
