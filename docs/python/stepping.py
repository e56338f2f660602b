"""Step a simulation until an invader reaches the far end of a stream."""

import ecofem

case = {
    "mesh": {"type": "interval", "upper": 100, "cells": 400},
    "species": {"u": {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "where(x < 5, 1, 0)"}},
    "time": {"end": 100},
}

with ecofem.Simulation(case) as simulation:
    far_end = simulation.points[:, 0] > 99
    simulation.advance(40)
    while not simulation.comm.allreduce(int((simulation.values("u")[far_end] > 0.5).sum())):
        simulation.step()

print(f"It arrives at t = {simulation.time:.1f}")
assert 95 / 2 < simulation.time < 95 / 1.8  # the front's speed tends to 2
