"""The spiral by PETSc's TS: its Rosenbrock-W method of order 3, with diffusion alone in the Jacobian, and CG."""

import json
import sys
import time
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from spiral_model import ALPHA, BETA, GAMMA, SIDE, laplacian, on_nodes

settings = json.loads(sys.argv[1])
edge = np.r_[0.5, np.ones(SIDE - 1), 0.5]
mass = np.tile(np.outer(edge, edge).ravel(), 2)  # it makes the matrix symmetric, for CG
K = -(scipy.sparse.diags(mass) @ scipy.sparse.block_diag([settings["diffusion"] * laplacian()] * 2)).tocsr()
stiffness = PETSc.Mat().createAIJ(K.shape, csr=(K.indptr, K.indices, K.data), comm=MPI.COMM_SELF)
J, weights, state = stiffness.copy(), PETSc.Vec().createWithArray(mass), PETSc.Vec().createWithArray(on_nodes().ravel())


def residual(_: Any, t: float, x: Any, slope: Any, out: Any) -> None:
    stiffness.mult(x, out)
    u, v = x.array_r.reshape(2, -1)
    eaten = u * v / (ALPHA + u)
    out.array[:] += mass * (slope.array_r - np.concatenate([u * (1 - u) - eaten, BETA * eaten - GAMMA * v]))


def jacobian(_: Any, t: float, x: Any, slope: Any, shift: float, A: Any, P: Any) -> None:
    stiffness.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    P.setDiagonal(shift * weights, PETSc.InsertMode.ADD_VALUES)


def watch(ts: Any) -> None:
    if time.perf_counter() - start > settings["patience"]:
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)


options = {"ts_type": "rosw", "ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-6, "ts_adapt_wnormtype": "infinity"}
for name, value in options.items():
    PETSc.Options()[name] = value
ts = PETSc.TS().create(MPI.COMM_SELF)
ts.setIFunction(residual, state.duplicate())
ts.setIJacobian(jacobian, J)
ts.setTimeStep(1e-2)
ts.setMaxTime(settings["end"])
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setTolerances(settings["tolerance"], 1e-12)
ts.setPostStep(watch)
ts.setFromOptions()
start = time.perf_counter()
ts.solve(state)
np.savez(sys.argv[2], seconds=time.perf_counter() - start, reached=ts.getTime(), fields=state.array.reshape(2, -1))
