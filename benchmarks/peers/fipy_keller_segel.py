"""Keller and Segel's model in FiPy: implicit diffusion and exponentially fitted taxis, for some steps."""

import json
import sys
import time

import fipy
import numpy as np
from keller_segel_model import CELLS, CHI, SIDE, initial

settings = json.loads(sys.argv[1])
mesh = fipy.PeriodicGrid2D(nx=CELLS, ny=CELLS, dx=SIDE / CELLS, dy=SIDE / CELLS)
u, s = (fipy.CellVariable(mesh=mesh, value=values) for values in initial(*mesh.cellCenters.value))
taxis = fipy.ExponentialConvectionTerm(CHI * s.faceGrad)
animals = fipy.TransientTerm() + taxis == fipy.DiffusionTerm(1.0) + fipy.ImplicitSourceTerm(1 - u)
signal = fipy.TransientTerm() == fipy.DiffusionTerm(1.0) + u - fipy.ImplicitSourceTerm(1.0)
solvers, seconds = (fipy.LinearCGSolver(tolerance=1e-8), fipy.LinearBicgstabSolver(tolerance=1e-8)), []
for _ in range(settings["steps"]):
    start = time.process_time()
    for equation, density, solver in zip((signal, animals), (s, u), solvers, strict=True):
        equation.solve(density, dt=settings["dt"], solver=solver)
    seconds.append(time.process_time() - start)
np.savez(sys.argv[2], step=min(seconds))
