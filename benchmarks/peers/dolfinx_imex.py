"""`imex` as a careful DOLFINx user writes it: the matrix is assembled once, the load each step, and CG solves."""

import json
import sys
import time

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from spiral_model import ALPHA, BETA, GAMMA, SIDE, initial

settings = json.loads(sys.argv[1])
k = settings["step"]
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [SIDE, SIDE]], [SIDE, SIDE])
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
u, v = dolfinx.fem.Function(V), dolfinx.fem.Function(V)
x, y, _ = V.tabulate_dof_coordinates().T
u.x.array[:], v.x.array[:] = initial(x, y)
w, phi = ufl.TrialFunction(V), ufl.TestFunction(V)
corners = {"quadrature_points": np.array([[0.0, 0], [1, 0], [0, 1]]), "quadrature_weights": np.full(3, 1 / 6)}
lumped = ufl.dx(metadata={"quadrature_rule": "custom", **corners})
fast = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
A = dolfinx.fem.petsc.assemble_matrix(
    dolfinx.fem.form(w * phi * lumped + k * ufl.dot(ufl.grad(w), ufl.grad(phi)) * ufl.dx)
)
A.assemble()
h = u / (ALPHA + abs(u))
reacted = (u + k * (u * (1 - abs(u)) - v * h), v + k * (BETA * h - GAMMA) * v)
loads = [dolfinx.fem.form(one * phi * lumped, jit_options=fast) for one in reacted]
vectors = [A.createVecRight() for _ in loads]
ksp = PETSc.KSP().create(mesh.comm)
ksp.setOperators(A)
ksp.setType("cg")
ksp.getPC().setType("jacobi")
ksp.setTolerances(rtol=1e-10)
ksp.setInitialGuessNonzero(True)

parts = []
for _ in range(settings["parts"]):
    start = time.perf_counter()
    for _ in range(settings["steps"]):
        for b, load in zip(vectors, loads, strict=True):
            b.zeroEntries()
            dolfinx.fem.petsc.assemble_vector(b, load)
        for b, density in zip(vectors, (u, v), strict=True):
            ksp.solve(b, density.x.petsc_vec)
    parts.append(time.perf_counter() - start)
order = np.lexsort((x.round(), y.round()))
np.savez(sys.argv[2], step=min(parts) / settings["steps"], fields=[u.x.array[order], v.x.array[order]])
