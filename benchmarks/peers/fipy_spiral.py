"""The spiral in FiPy: implicit diffusion, linearised reactions, and CG. Its cells lie between ecofem's nodes."""

import json
import sys
import time

import fipy
import numpy as np
from spiral_model import ALPHA, BETA, GAMMA, SIDE, initial

settings = json.loads(sys.argv[1])
mesh = fipy.Grid2D(nx=SIDE, ny=SIDE)
u, v = (fipy.CellVariable(mesh=mesh, value=values) for values in initial(*mesh.cellCenters.value))
rates = (1 - u - v / (ALPHA + u), BETA * u / (ALPHA + u) - GAMMA)
equations = [
    fipy.TransientTerm() == fipy.DiffusionTerm(settings["diffusion"]) + fipy.ImplicitSourceTerm(r) for r in rates
]
solver, t, start = fipy.LinearCGSolver(tolerance=1e-8), 0.0, time.perf_counter()
while t < settings["end"] - 1e-9 and time.perf_counter() - start < settings["patience"]:
    for equation, density in zip(equations[::-1], (v, u), strict=True):
        equation.solve(density, dt=settings["dt"], solver=solver)
    t += settings["dt"]
np.savez(sys.argv[2], seconds=time.perf_counter() - start, reached=t, fields=[u.value, v.value])
