"""Run a case on a DOLFINx mesh, on that mesh's communicator."""

from mpi4py import MPI

import dolfinx
import numpy as np

import ecofem

comm = MPI.COMM_WORLD.Dup()
mesh = dolfinx.mesh.create_rectangle(comm, [(0, 0), (2, 1)], (16, 8))
mesh.geometry.x[:, 1] *= 1 + mesh.geometry.x[:, 0]  # a bay that widens

case = {
    "mesh": {"type": "rectangle", "cells": 1},  # the given mesh takes its place
    "species": {"u": {"diffusion": 1, "initial": "x"}},
    "time": {"scheme": "imex", "step": 0.1, "end": 10},
    "output": {"pictures": False},
}
result = ecofem.run(case, "out/bay", mesh=mesh, overwrite=True)

assert np.isclose(result.summary["measure"], 4)
assert np.allclose(result.field("u"), result.series["u_mean"][0])  # diffusion has levelled it
