"""Integrate an expression of two species with UFL."""

from mpi4py import MPI

import dolfinx
import ufl

import ecofem

case = ecofem.Case.from_file("lake").replace({"mesh.size": 40, "time.step": 1 / 2})
with ecofem.Simulation(case, MPI.COMM_WORLD) as simulation:
    simulation.advance(20)
    u, v = simulation.function("u"), simulation.function("v")

predation = dolfinx.fem.form(u * v / (u + 0.4) * ufl.dx)
eaten = MPI.COMM_WORLD.allreduce(dolfinx.fem.assemble_scalar(predation))
print(f"Predators eat {eaten:.0f} prey in a unit of time")
assert eaten > 0
