"""Newton's method from many starts at once, for unknowns that keep their signs and have any units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats

from .rounding import NOISE
from .scales import DECADE

# For points in rows: the residuals as shares of their gross sizes, and their slopes by the unknowns' logarithms.
type Equations = Callable[[Floats], tuple[Floats, Floats]]

_ITERATIONS = 100


@dataclass(frozen=True)
class Reached:
    """Where each start ended. `solved` marks the roots, and `stuck` the starts that closed in on something else."""

    points: Floats
    solved: Any
    stuck: Any


def least_change(slopes: Floats, residuals: Floats) -> Floats:
    """For each row, the shortest step that cancels the residuals best. Slopes that are mere rounding do not count."""
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    weights = (residuals[:, None] @ left)[:, 0] / np.where(sizes > NOISE, sizes, np.inf)
    return np.asarray(-(weights[:, None] @ right)[:, 0])


def reach(equations: Equations, starts: Floats, longest: Any = DECADE) -> Reached:
    """Iterate from the rows of `starts`. No logarithm changes by more than `longest` in the first step.

    A step that turns back halves that limit, so the method closes in on a steep switch as bisection would.
    """
    points, before = starts.copy(), np.zeros_like(starts)
    limits = np.full(len(starts), longest)
    solved, stuck = np.zeros((2, len(starts)), dtype=bool)
    active = np.arange(len(starts))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            if not len(active):
                break
            residuals, slopes = equations(points[active])
            error = np.abs(residuals).max(axis=1)
            change = least_change(slopes, np.nan_to_num(residuals))
            size = np.abs(change).max(axis=1)
            turned = (change * before[active]).sum(axis=1) < 0
            limit = np.where(turned, np.abs(before[active]).max(axis=1) / 2, np.minimum(1.5 * limits[active], DECADE))
            step = np.log(np.clip(1 + change, np.exp(-limit)[:, None], np.exp(limit)[:, None]))
            solved[active], stuck[active] = error <= NOISE, (error > NOISE) & (limit < 1e-10) & (size > 1e3 * limit)
            # A residual that fades while the steps stay long belongs to a root at zero or at infinity.
            fading = (error < 1e-12) & (size > 0.3)
            far = np.abs(np.log(points[active] / starts[active])).max(axis=1) > 25 * DECADE
            going = (error > NOISE) & (size > 1e-16) & ~(stuck[active] | fading | far)
            active = active[going]
            points[active] += points[active] * np.expm1(step[going])
            before[active], limits[active] = step[going], limit[going]
        if solved.any():
            points[solved] = _polished(equations, points[solved])
    return Reached(points, solved, stuck)


def _polished(equations: Equations, roots: Floats) -> Floats:
    """One more step gives a simple root its last digit."""
    residuals, slopes = equations(roots)
    moved = roots + roots * np.clip(least_change(slopes, residuals), -1e-3, 1e-3)
    better = np.abs(equations(moved)[0]).max(axis=1) < np.abs(residuals).max(axis=1)
    return np.where(better[:, None], moved, roots)
