"""Chooses how to solve a shifted system, from its size and its stiffness `k |L|`."""

from typing import Any, Literal

from petsc4py import PETSc

from ecofem.forms.space import Space

type Method = Literal["jacobi", "factorisation", "multigrid"]

# Sweeps that shrink the error by this factor or better beat a Krylov method.
SWEEP_CONTRACTION = 0.45
# The most unknowns worth factorising, by dimension.
_FACTORISED = {0: float("inf"), 1: float("inf"), 2: 400_000, 3: 15_000}
# Up to this stiffness Jacobi beats a factorisation, and up to the next it beats multigrid.
_MILD, _STIFF = 2.0, 150.0


def choose(space: Space, unknowns: int, stiffness: float, coupled: bool) -> Method:
    """`coupled`: the species of a group are tied by reactions, which Jacobi and multigrid do not see."""
    can_factorise = space.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
    easy = space.lumped and stiffness <= _MILD and not coupled and (unknowns > 2000 or space.comm.size > 1)
    if can_factorise and unknowns <= _FACTORISED[space.dimension] and not easy:
        return "factorisation"
    return "jacobi" if stiffness <= _STIFF else "multigrid"


def refactorising_is_cheap(space: Space, unknowns: int) -> bool:
    return space.lumped and space.comm.size == 1 and unknowns <= (10_000 if space.dimension <= 1 else 500)


def configure(ksp: Any, pc: Any, method: Method, space: Space, symmetric: bool) -> None:
    conjugate = symmetric and method != "factorisation"
    ksp.setType("cg" if conjugate else "fgmres")
    ksp.setPCSide(PETSc.PC.Side.LEFT if conjugate else PETSc.PC.Side.RIGHT)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    if method == "factorisation":
        pc.setType("cholesky" if symmetric else "lu")
        pc.setFactorPivot(zeropivot=1e-300)  # the default is absolute, and small cells fall below it
        if space.comm.size > 1:
            pc.setFactorSolverType("mumps")
        else:
            pc.setFactorOrdering("rcm" if space.dimension <= 1 else "nd")
    else:
        pc.setType("jacobi" if method == "jacobi" else "gamg")
    pc.setUseAmat(False)


def is_small_band(space: Space, species: int) -> bool:
    """Whether a point or a line is so small that compiled code solves it at once. Ranks do not change the answer."""
    return space.lumped and space.dimension <= 1 and species <= 16 and species * space.nodes.total <= 50_000


def work_of_implicit_step(space: Space, species: int) -> float:
    """Six coupled solves and their share of the preconditioner, in evaluations of the rate, roughly as measured."""
    unknowns = species * space.nodes.total
    if is_small_band(space, species):
        return 30.0
    if space.dimension <= 1 or unknowns <= 500:
        return 50.0 if unknowns < 2000 else 300.0
    work = 15 * species * space.nodes.total ** (0.45 if space.dimension == 2 else 0.6)
    # With consistent mass, each evaluation of the rate is itself a solve.
    return float(min(work, 6000) / (1 if space.lumped else 10))
