"""Spaces, weak forms, and the operators and nodal kernels made from them. Nothing here steps in time."""

from mpi4py import MPI  # noqa: F401  (the binary DOLFINx needs MPI loaded before it)
