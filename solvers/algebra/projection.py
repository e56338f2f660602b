"""The L2 projection of the initial values."""

import sympy as sp

from ecofem.core.errors import InputError
from ecofem.forms.initial import impose_dirichlet
from ecofem.forms.kernels import CellKernel
from ecofem.forms.system import System
from ecofem.models.symbols import Draw, T

from .linear import LinearSolver
from .matrices import ShiftedMatrix
from .settings import Settings


def project_initial(system: System) -> None:
    """With lumped mass, a node gets the mean of the initial expression, weighted by its basis function."""
    load, settings = system.variable(2), Settings()
    for i, species in enumerate(system.model.species):
        key, sites = ("species", species.name, "initial"), system.data.in_cells
        if species.initial.has(Draw):
            raise InputError("random values belong to nodes, so they cannot be projected", key)
        sites.require(sites.evaluate(species.initial), key)
        CellKernel(system, dict(zip(load.symbols, (species.initial.xreplace({T: sp.S.Zero}), 1), strict=True)))()
        if system.space.lumped:
            system.state.values[i] = load.values[0] / load.values[1]
        else:
            solver = LinearSolver(ShiftedMatrix(system, settings, [i], [None], {}, pinned=False))
            solver.solve(system.state.values[i : i + 1], load.values[:1], [0.0], 0.0)
    settings.close()
    impose_dirichlet(system, 0.0)
