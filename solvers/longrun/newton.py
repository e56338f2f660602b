"""Two ways towards a steady state: Newton's method, by PETSc's SNES, and rough steps in pseudo-time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ecofem.core.arrays import Floats

from ..algebra.settings import SolverFailure
from .shifted import Shell, Shifted, shell_matrix
from .spectrum import GAMMA
from .totals import Totals

_REASONS = PETSc.SNES.ConvergedReason


def newton_solve(solver: Shifted, totals: Totals, rough: bool = False) -> Callable[[Floats, Floats], Floats]:
    """What solves `-J x = right` for a change that alters the totals by given amounts.

    A negligible shift lets it pass over the eigenvalues that are zero.
    """
    rough = rough and not len(totals)
    solver.prepare(10 * solver.equations.rates.negligible, rough)
    return totals.keeping(lambda right: solver.solve(right, 1e-4 if rough else 1e-9))


def newton(
    solver: Shifted, totals: Totals, amounts: Floats, guess: Floats, peaks: Floats, within: float
) -> Floats | None:
    """The steady state with these `amounts` of the totals, if the iteration finds one and stays `within` that share
    of `peaks`, which holds the largest size that each species has had.
    """
    equations = solver.equations
    shape, sizes, state = guess.shape, [np.inf], [equations.held(guess)]

    def relative(change: Floats, floor: float) -> float:
        scale = np.maximum(equations.sizes(state[0]), floor * peaks)
        return float(np.nan_to_num(equations.sizes(change) / np.where(scale > 0, scale, np.inf), nan=np.inf).max())

    def function(_: Any, x: Any, f: Any) -> None:
        state[0] = equations.held(x.array_r.reshape(shape))
        f.array_w[:] = equations.residual(state[0]).ravel()

    def step(residual: Floats) -> Floats:
        try:
            equations.linearise(state[0])
            change = newton_solve(solver, totals, rough=True)(residual, amounts - totals.of(state[0]))
        except SolverFailure:
            change = np.full(shape, np.nan)
        sizes.append(relative(change, 1e-5))
        return -change / max(2 * relative(change, 1), 1) if np.isfinite(sizes[-1]) else np.zeros(shape)

    def converged(_: Any, iteration: int, __: Any) -> int:
        if not iteration:
            return int(_REASONS.ITERATING)
        # Round-off may let it come no closer, and the last of a quadratic series need not be computed.
        if sizes[-1] < 1e-10 or (iteration > 1 and sizes[-1] < 1e-7 and not 1e-3 < sizes[-1] / sizes[-2] < 0.9):
            return int(_REASONS.CONVERGED_SNORM_RELATIVE)
        lost = not np.isfinite(sizes[-1]) or relative(state[0] - guess, 1) > within
        stuck = iteration >= 80 or (iteration > 12 and min(sizes[-6:]) > 0.9 * min(sizes[:-6]))
        return int(_REASONS.DIVERGED_MAX_IT if lost or stuck else _REASONS.ITERATING)

    snes, jacobian = PETSc.SNES().create(equations.comm), shell_matrix(equations, equations.product)
    x, f = jacobian.createVecs()
    x.array_w[:] = state[0].ravel()
    snes.setType("newtonls")
    snes.setFunction(function, f)
    snes.setJacobian(lambda *_: None, jacobian)
    snes.getKSP().setType("preonly")
    snes.getKSP().getPC().setType("python")
    snes.getKSP().getPC().setPythonContext(Shell(step, shape))
    snes.getLineSearch().setType("basic")
    snes.setTolerances(max_it=100)
    snes.setConvergenceTest(converged)
    snes.solve(None, x)
    equations.settings.counts["nonlinear_iterations"] += snes.getIterationNumber()
    found = snes.getConvergedReason() > 0
    for one in (snes, jacobian, x, f):
        one.destroy()
    return state[0] if found else None


def pseudo_time(solver: Shifted, u: Floats, tolerance: float, signed: Floats) -> Iterator[tuple[float, Floats]]:
    """Times and states that roughly follow a run from `u`, by a linearly implicit method of order 2.

    The species that are not `signed` are kept from overshooting zero. It ends if the steps shrink to nothing.
    """
    equations, rest = solver.equations, (1 - GAMMA) / GAMMA
    equations.linearise(u)
    t, k, peaks, F = 0.0, tolerance**0.5 / equations.rates.typical, equations.sizes(u), equations.residual(u)
    shortest = 1e-3 / equations.rates.fastest
    while k > max(1e-5 * t, 1e-6 * shortest):
        shift = 1 / (GAMMA * k)
        solver.prepare(shift, rough=True)
        with np.errstate(all="ignore"):
            first = solver.solve(F, 0.1 * tolerance)
            second = solver.solve(
                equations.residual(u + first) + shift * (rest - 1) * equations.mass(first), 0.1 * tolerance
            )
            new = np.where(signed, u + first + second, np.abs(u + first + second))
            # The last stage's defect and the difference from order 1, without what is stiff.
            defect = (after := equations.residual(new)) - shift * equations.mass(second / 2 + (1 - rest / 2) * first)
            scale = np.maximum(np.maximum(equations.sizes(u), equations.sizes(new)), 0.03 * peaks)
            errors = equations.sizes(solver.solve(defect, 0.1)) / np.where(peaks > 0, scale, np.inf)
        error = float(np.nan_to_num(errors, nan=np.inf).max()) / tolerance
        if error <= 1:
            t, u, F, peaks = t + k, new, after, np.maximum(peaks, equations.sizes(new))
            yield t, u
            equations.linearise(u)
        k *= min(max(0.85 / (error + 1e-9) ** 0.5, 0.2), 4.0)
