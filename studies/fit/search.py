"""One local search, by SciPy's trust-region reflective method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError

from .likelihood import Trial
from .scales import Scale

# Takes the coordinates, and a curvature to use in place of a fresh one.
type Function = Callable[[Floats, Floats | None], Trial]

# A fresh curvature costs about one gradient for each so many parameters.
_PARAMETERS_A_GRADIENT = 8
# The errors of the time steps make the objective rough, but by less than this.
_ROUGHNESS = 1e-3
# A search that can go no further counts as converged below this decrement: a tenth of a standard error.
_NEAR_ENOUGH = 1e-2
_MOST_FAILURES = 10


@dataclass(frozen=True)
class Outcome:
    """`step` is Newton's, in the parameters that no bound holds. `held` marks those that one does.

    `decrement` is twice what the objective can still fall: the squared distance from the optimum in standard errors.
    """

    trial: Trial
    step: Floats
    held: Any
    decrement: float
    converged: bool = False


class _Leave(Exception):
    """Ends SciPy's loop."""


def solve(matrix: Floats, vector: Floats, damping: float) -> Floats:
    """For a curvature, which may be singular."""
    return np.linalg.solve(matrix + np.diag(1e-11 * matrix.diagonal() + damping), vector)


class Search:
    """Minimises over the coordinates that are `free`, until the decrement is below `tolerance`."""

    def __init__(self, function: Function, scale: Scale, free: Any, tolerance: float, trials: int) -> None:
        self._function, self._tolerance, self._trials_left = function, tolerance, trials
        self._lower, self._upper, self._free = scale.lower, scale.upper, np.flatnonzero(free)
        self._block, self._is_free = np.ix_(self._free, self._free), free
        self._lifetime, self._age = len(free) // _PARAMETERS_A_GRADIENT, 0

    def run(
        self, x: Floats, curvature: Floats | None = None, keep: Callable[[Floats], None] = lambda x: None
    ) -> Outcome:
        """`keep` is told each better point. A `curvature` near `x` may save work. A bad first trial is raised."""
        self._keep = keep
        # SciPy starts only from inside the bounds.
        x = np.where(self._is_free, np.clip(x, self._lower + 1e-8, self._upper - 1e-8), x)
        self._best = self._judged(self._function(x, curvature if self._lifetime > 1 else None))
        while not self._best.converged and self._trials_left > 0:
            before, self._stuck = self._best, True
            try:
                self._descend()
            except _Leave:
                if not self._stuck:
                    continue
            if self._age and not self._best.converged:
                self._best, self._age = self._judged(self._function(self._best.trial.x, None)), 0
            if self._best.trial.value > before.trial.value - _ROUGHNESS * _unit(before.trial):
                near = self._best.decrement < _NEAR_ENOUGH * _unit(self._best.trial)
                return replace(self._best, converged=bool(near or self._distance(self._best) < 1e-5))
        return self._best

    def _judged(self, trial: Trial) -> Outcome:
        gradient, tolerance = trial.gradient, self._tolerance * _unit(trial)
        room = np.where(gradient > 0, trial.x - self._lower, self._upper - trial.x)
        size = np.abs(gradient)
        held = self._is_free & (size > np.minimum(room, 1e3) * trial.curvature.diagonal()) & (room < 1e3)
        loose = np.flatnonzero(self._is_free & ~held)
        step = np.zeros(len(gradient))
        # The damping ends a search along a direction in which the objective has become flat.
        step[loose] = -solve(trial.curvature[loose[:, None], loose], gradient[loose], tolerance / 100)
        outcome = Outcome(trial, step, held, float(2 * size[held] @ room[held] - gradient @ step))
        return (
            replace(outcome, converged=True)
            if outcome.decrement < tolerance or self._distance(outcome) < 1e-10
            else outcome
        )

    def _distance(self, outcome: Outcome) -> float:
        """From the optimum, in the coordinates."""
        x, held = outcome.trial.x, outcome.held
        room = np.minimum(x - self._lower, self._upper - x)[held]
        return float(max(np.abs(outcome.step).max(), room.max(initial=0)))

    def _descend(self) -> None:
        """SciPy's method is made for a sum of squares. So it is given one square, twice the objective plus an offset,
        and further residuals of 0 whose derivatives carry the curvature. The offset keeps that of the square small.
        """
        origin, free = self._best.trial, self._free
        offset = 100 * min(self._best.decrement, 100 + 1e3 * origin.dispersion)
        level, failures = offset, 0
        # SciPy adapts its radius in the norm of these coordinates, and starts with a radius of 1.
        start = np.clip(origin.x[free], self._lower[free] + 1e-8, self._upper[free] - 1e-8)

        def residuals(shift: Floats) -> Floats:
            nonlocal level, failures
            found, fall = np.zeros(len(free) + 1), 0.0
            if shift.any():
                x = origin.x.copy()
                x[free] = start + shift
                fall = self._try(x)
                failures = 0 if fall > 0 else failures + 1
                self._stuck = failures >= _MOST_FAILURES
                outgrown = level - 2 * fall < offset / 2 or self._best.decrement < 1e-11 * offset
                if self._best.converged or self._stuck or outgrown or self._trials_left <= 0:
                    raise _Leave
                self._stuck = True
            found[0] = np.sqrt(level - 2 * fall)
            level -= 2 * max(fall, 0)
            return found

        def derivatives(_: Floats) -> Floats:
            trial = self._best.trial
            return np.vstack([trial.gradient[free] / np.sqrt(level), _root(trial.curvature[self._block])])

        bounds = self._lower[free] - start, self._upper[free] - start
        options = {"ftol": None, "gtol": None, "xtol": 1e-12, "x_scale": 1.0, "max_nfev": self._trials_left + 2}
        with np.errstate(all="ignore"):
            least_squares(residuals, np.zeros(len(free)), derivatives, bounds, "trf", **options)

    def _try(self, x: Floats) -> float:
        """How far the objective falls from the best point to `x`. If it does, `x` becomes the best."""
        best, fresh = self._best.trial, self._age + 1 >= self._lifetime
        self._trials_left -= 1
        try:
            trial = self._function(x, None if fresh else best.curvature)
        except ComputationError:
            return -np.inf
        step, fall = x - best.x, best.value - trial.value
        # Near the optimum, the gradients tell the difference better than the values do.
        by_gradients = -float(step @ (trial.gradient + best.gradient)) / 2
        if max(abs(fall), abs(by_gradients)) < _ROUGHNESS * _unit(best):
            fall = by_gradients
        if fall > 0:
            if not fresh or self._best.decrement < _unit(best):
                trial = replace(trial, curvature=_updated(trial.curvature, step, trial.gradient - best.gradient))
            self._best, self._age = self._judged(trial), 0 if fresh else self._age + 1
            self._keep(x)
        return fall


def _unit(trial: Trial) -> float:
    """Changes of the objective are judged by this. It is small if `sd` is far larger than the errors are."""
    return min(1.0, max(trial.dispersion, 1e-250))


def _root(curvature: Floats) -> Floats:
    """A matrix whose transpose times itself is `curvature`."""
    sizes = np.sqrt(np.abs(curvature.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(curvature / sizes / sizes[:, None])
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes)


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """By the formula of Broyden, Fletcher, Goldfarb and Shanno, with Powell's damping."""
    expected = curvature @ step
    if not (along := step @ expected) > 0:
        return curvature
    if step @ change < 0.2 * along:
        change = expected + (change - expected) * 0.8 * along / (along - step @ change)
    return curvature - np.outer(expected, expected / along) + np.outer(change, change / (step @ change))
