"""Add a kind of movement: predators that climb the gradient of their prey."""

import numpy as np

import ecofem


@ecofem.register
class Pursuit(ecofem.Flux):
    key = "pursuit"

    def flux(self, u, given):
        return sum((speed * u * ecofem.grad(target) for target, speed in given.items()), 0 * ecofem.grad(u))


case = {
    "mesh": {"type": "interval", "cells": 100},
    "species": {
        "hare": {"initial": "cos(pi*x)^2"},
        "lynx": {"diffusion": 0.5, "pursuit": {"hare": 1}, "initial": 1},
    },
    "time": {"end": 5},
}
with ecofem.Simulation(case) as simulation:
    simulation.advance(5)
    hare, lynx = simulation.values("hare"), simulation.values("lynx")

# Pursuit and diffusion balance where the lynx are proportional to exp(hare / 0.5).
share = lynx / np.exp(hare / 0.5)
assert share.max() < 1.001 * share.min()
