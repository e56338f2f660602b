"""The L2 projection of the initial values."""

import sympy as sp

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.forms.initial import impose_dirichlet
from ecofem.forms.kernels import CellKernel
from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.symbols import Draw, Expr, T

from .linear import LinearSolver
from .matrices import ShiftedMatrix
from .settings import Settings


def project(system: System, i: int, expr: Expr, load: Variable, out: Floats) -> None:
    """Set the one row of `out` to the projection of `expr`, for species i. `load` is work space of two rows.

    With lumped mass, a node gets the mean of the expression, weighted by its basis function.
    """
    CellKernel(system, dict(zip(load.symbols, (expr.xreplace({T: sp.S.Zero}), 1), strict=True)))()
    if system.space.lumped:
        out[:] = load.values[0] / load.values[1]
        return
    settings = Settings()
    LinearSolver(ShiftedMatrix(system, settings, [i], [None], {}, pinned=False)).solve(out, load.values[:1], [0.0], 0.0)
    settings.close()


def project_initial(system: System, load: Variable | None = None) -> None:
    load = load or system.variable(2)
    for i, species in enumerate(system.model.species):
        key, sites = ("species", species.name, "initial"), system.data.in_cells
        if species.initial.has(Draw):
            raise InputError("random values belong to nodes, so they cannot be projected", key)
        sites.require(sites.evaluate(species.initial), key)
        project(system, i, species.initial, load, system.state.values[i : i + 1])
    impose_dirichlet(system, 0.0)
