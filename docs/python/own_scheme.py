"""Register a scheme, and measure its order."""

import ecofem
from ecofem import Equation


@ecofem.register
class Midpoint(ecofem.Scheme):
    name = "midpoint"
    order = 2
    summary = "the midpoint rule, explicit in the reactions and implicit in the transport"

    def equations(self, s):
        w, W, k, t = s.old, s.new, s.k, s.t0 + s.k / 2
        middle = s.stage(w)
        yield Equation(middle, w + k / 2 * (s.R(w, s.t0) + s.L(middle, t)), held=s.held(w, t))
        yield Equation(W, w + k * (s.R(middle, t) + s.L(middle, t)))


case = {
    "mesh": {"type": "interval", "upper": 10, "cells": 50},
    "species": {"u": {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "0.3 + 0.2*cos(pi*x/10)"}},
    "time": {"scheme": "midpoint", "step": 0.1, "end": 2},
    "convergence": {"vary": "step", "values": [0.1, 0.05, 0.025]},
    "output": {"pictures": False},
}
rows = ecofem.converge(case, "out/midpoint", overwrite=True)
assert abs(rows[-1]["orders"]["u"]["l2"] - 2) < 0.1
