"""Invasions by a kernel, and the spread rates that its moment-generating function gives."""

import numpy as np
from scipy.optimize import minimize_scalar

import ecofem
from support import make


def pulled_front(kind, dimension, generations):
    """The speed and the steepness of the fronts of `invasion`, for a kernel of width 1."""

    def speed(s):
        moments = np.exp(s * s / 2) if kind == "gaussian" else (1 - s * s) ** (-(dimension + 1) / 2)
        return (np.log(2 * moments) if generations else moments - 0.5) / s

    found = minimize_scalar(speed, bounds=(0.01, 3 if kind == "gaussian" else 0.99), method="bounded")
    return found.fun, found.x


def invasion(mesh, kind, generations, end, edge="reflecting", **more):
    u = {"initial": "0.5*(x < 2)", "reaction": 0 if generations else "seeds(u)*(1 - u) - u/2"}
    events = [{"every": 1, "set": {"u": "seeds(2*u/(1 + 2*u))"}}] if generations else []
    case = make({"u": u}, mesh, end, kernels={"seeds": {kind: 1, "edge": edge}}, events=events, **more)
    return case.replace({"time.tolerance": 1e-4})


def spread_rate(case, steepness, width=1.0):
    """Over the run's second half, of a plane front that leaves the density 1/2 behind, less Bramson's delay."""
    end, places = case.spec.time.end, []
    with ecofem.Simulation(case) as simulation:
        for time in (end / 2, end):
            simulation.advance(time)
            u = simulation.values("u")
            assert u.min(initial=0) >= 0
            places.append(simulation.comm.allreduce(u @ simulation.space.weights) / 0.5 / width)
    return (places[1] - places[0] + 1.5 / steepness * np.log(2)) / (end / 2), simulation.steps
