"""Finds the steady state that a run from the initial values would reach.

Rough steps in pseudo-time lead near it, and Newton's method ends the way. If that state is unstable, or one of many
side by side, an accurate run decides. If the run does not settle, Newton's method looks for a state that it circles.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError
from ecofem.solvers.longrun.newton import newton, pseudo_time
from ecofem.solvers.longrun.shifted import LARGE
from ecofem.solvers.longrun.spectrum import Modes, Spectrum
from ecofem.solvers.longrun.totals import Totals

from ..simulation import Simulation
from .absence import why_present
from .setting import Setting, to_step

_PSEUDO_STEPS, _RUN_STEPS = 400, 3000


class NoSteadyState(ComputationError):
    def __init__(self, residual: float, how: str) -> None:
        super().__init__(
            f"no steady state was found. {how}, and Newton's method did not converge. The smallest residual, as the "
            f"largest rate of change, was {residual:.3g}. There may be none, or other initial values may lead to one"
        )
        self.residual = residual


@dataclass(frozen=True)
class Steady:
    """`reached`: a run from the initial values ends there. `negative` lists the rows that have negative values."""

    state: Floats
    modes: Modes
    totals: Totals
    residual: float
    negative: list[int]
    reached: bool = True


class Search:
    """For the species of `group`, while the others are absent. A steady state gets `count` eigenvalues."""

    def __init__(
        self, setting: Setting, group: Sequence[int], count: int, tell: Callable[[str], None] = lambda _: None
    ) -> None:
        self._setting, self._group, self._count, self._tell = setting, list(group), count, tell
        self._solver = setting.solver(group)
        self._equations = equations = self._solver.equations
        setting.system.state.values[:] = 0
        self._start = equations.held(setting.initial[self._group])
        self._measure_by_start()
        self._residual, self._time, self._mean = np.inf, 0.0, self._start
        self._known: Steady | None = None

    def _measure_by_start(self) -> None:
        self.peaks = self._equations.sizes(self._start)
        self._equations.scale = np.where(self.peaks > 0, self.peaks, self.peaks.max() or 1.0)

    def find(self, thoroughly: bool = True) -> Steady:
        """Unless `thoroughly`, no accurate run is made."""
        equations, model, how = self._equations, self._setting.system.model, "A run does not come to rest"
        equations.linearise(self._start)
        self._rate, self._totals = equations.rates.typical, Totals(equations)
        self._amounts = self._totals.of(self._start)
        rows = zip(self._group, self._start, strict=True)
        signed = np.array([[equations.largest(-row) > 0 or bool(why_present(model, [i]))] for i, row in rows])
        tolerance = 0.05 if equations.matrix.sizes[1] >= LARGE else 0.005
        with suppress(ComputationError):
            steps = islice(pseudo_time(self._solver, self._start, tolerance, signed), _PSEUDO_STEPS)
            if found := self._follow(steps, accurate=False):
                return found
        try:
            if thoroughly and (found := self._follow(self._run(), accurate=True)):
                return found
        except ComputationError as error:
            how = f"A run fails ({str(error).partition('. ')[0]})"
        if self._known:
            return replace(self._known, reached=self._known.modes.stable)
        self.peaks = np.minimum(self.peaks, 1e3 * (equations.sizes(self._start).max() or 1.0))
        for guess in (self._mean, self._start):
            with suppress(ComputationError):
                found = self._near(guess, np.inf)
                if found and all(equations.largest(-self._start[a]) > 0 for a in found.negative):
                    return replace(found, reached=False)
        raise NoSteadyState(self._residual, how)

    def _distance(self, u: Floats, v: Floats) -> float:
        return float((self._equations.sizes(u - v) / np.where(self.peaks > 0, self.peaks, np.inf)).max())

    def _rate_of_change(self, u: Floats) -> float:
        equations = self._equations
        residual = equations.largest(np.abs(equations.residual(u)) / equations.space.scaling)
        self._residual = min(self._residual, residual)
        return residual

    def _follow(self, course: Iterator[tuple[float, Floats]], accurate: bool) -> Steady | None:
        equations, then, before, tried = self._equations, 0.0, self._start, 0.0
        self._rate_of_change(before)
        for t, u in course:
            sizes, earlier = equations.sizes(u), equations.sizes(before)
            if not sizes.max() < 1e90:
                return None
            self.peaks, self._time = np.maximum(self.peaks, sizes), t
            equations.scale = np.where(self.peaks > 0, self.peaks, equations.scale)
            self._mean = self._mean + (u - self._mean) * (1 - (then / t) ** 2)
            # How far it would go in as much time again.
            pace, then, before = self._distance(u, before) * t / (t - then), t, u
            self._tell(f"{'run' if accurate else 'pseudo-time'} at t = {t:.3g}")
            if t * self._rate >= 2 and pace <= 0.15 and t >= 2 * tried:
                tried = t
                self._rate_of_change(u)
                found = self._near(u, 0.25)
                if found and found.modes.stable and not found.modes.neutral:
                    return found
                if found and not accurate:
                    return found if self._distance(found.state, self._start) < 1e-12 else None
                if not found and accurate and pace < 1e-9 and t * self._rate > 1e6:  # as at a jump of a reaction
                    return self._judged(u)
            # A run also ends in an unstable state if it lacks the species, or the ripples, that would grow.
            resting = accurate and pace < 1e-6 and (sizes <= earlier * (1 + 1e-6)).all()
            if resting and self._known and self._distance(u, self._known.state) < 1e-7:
                return self._known
        return None

    def _near(self, guess: Floats, within: float) -> Steady | None:
        state = newton(self._solver, self._totals, self._amounts, guess, self.peaks, within)
        if state is None:
            return None
        if not self._known or self._distance(state, self._known.state) > 1e-9:
            self._known = self._judged(state)
        return self._known

    def _judged(self, state: Floats) -> Steady:
        equations = self._equations
        gone = (sizes := equations.sizes(state)) <= 1e-13 * np.where(self.peaks > 0, self.peaks, equations.scale)
        state = equations.held(np.where(gone | ((state < 0) & (state > -1e-9 * sizes)), 0.0, state))
        residual = self._rate_of_change(state)
        equations.rescale(state)
        equations.linearise(state)
        self._tell("eigenvalues")
        modes = Spectrum(self._solver, self._totals).rightmost(self._count)
        negative = [a for a, row in enumerate(state) if equations.largest(-row) > 0]
        return Steady(state, modes, self._totals, residual, negative)

    def _run(self) -> Iterator[tuple[float, Floats]]:
        self._measure_by_start()  # beside the sizes of steps that ran away, any run would seem to be at rest
        case, space = self._setting.case, self._equations.space
        duration = max(case.spec.time.duration, 1e9 / self._rate)
        duration = min(duration, 1e6 / case.calendar.days) if case.calendar.origin else duration
        case = copy.copy(
            to_step(case, duration, 1e-7 if space.nodes.total < 2000 else 1e-5, {"events": None, "time.step": None})
        )
        absent = {"reaction": sp.S.Zero, "initial": sp.S.Zero}
        species = (one if i in self._group else replace(one, **absent) for i, one in enumerate(case.model.species))
        case.model = replace(case.model, species=tuple(species))
        with Simulation.on(case, space, "reference") as simulation:
            while not simulation.finished and simulation.steps < _RUN_STEPS:
                # The first steps are kept short, lest a long one pass over a slow escape.
                simulation.step_to(2 * simulation.elapsed + 1 / self._rate)
                yield simulation.elapsed, simulation.system.state.values[self._group]
