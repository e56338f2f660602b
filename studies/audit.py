"""Is this pattern real? Repeats a case with another method in time and with a finer mesh, and estimates both errors."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, InputError
from ecofem.core.parallel import reduce
from ecofem.forms.sampling import Sampler
from ecofem.forms.space import Space
from ecofem.models.calendar import Calendar
from ecofem.models.symbols import Draw, Given
from ecofem.solvers.schemes.auto import METHODS, Auto

from .job import Job
from .schedule import Schedule
from .setup import space_of
from .simulation import Simulation

# Fields are trusted while their error is below this share of the pattern's contrast; statistics, below twice it.
THRESHOLD = 0.05
# A field that is nearly uniform is judged against this share of its size instead.
_LEAST_CONTRAST = 0.2
# A run with fewer output times is compared at this many.
_FEWEST_TIMES = 10
# The reference for an adaptive run takes at least this many steps, and so has a view of its own of what varies in time.
_FEWEST_STEPS = 1000


class Audit:
    """It sets up its runs at once, so that a case that cannot be audited is refused before any work."""

    def __init__(self, case: Case, space: Space, stack: ExitStack) -> None:
        self._case, self._space, self._stack = case, space, stack
        if any(expr.has(Given) for expr in case.model.parameters.values()) and space.dimension:
            raise InputError("a stored field belongs to its own mesh, so the case cannot be audited on a finer one")
        self._base = stack.enter_context(Simulation.on(case, space))
        # By Richardson's rule, a difference between the meshes times this is the coarser run's error.
        self._factors = 1.0, 1 / (1 - 2.0 ** -(space.degree + 1))
        # An explicit scheme is unstable on the finer mesh, so there the two meshes are compared under `auto`.
        self._explicit = bool(list(self._base.scheme.explicit_parts()))
        if space.dimension:
            refined = case.replace({"mesh.refine": case.spec.mesh.refine + 1})
            refined = _under_auto(refined) if self._explicit else refined
            self._in_space = stack.enter_context(Simulation.on(refined, space_of(refined, space.comm), "reference"))
            fine = self._in_space.system
            self._sample = Sampler(fine.space, space.nodes.points)
            if noisy := [i for i, one in enumerate(case.model.species) if one.initial.has(Draw)]:
                onto_fine = Sampler(space, fine.space.nodes.points)  # the same noise, not new noise
                for i in noisy:
                    fine.state.values[i] = onto_fine(self._base.system.state.values[i])

    def _reference(self, counts: Mapping[str, Any]) -> Simulation:
        """Adaptive steps by other methods than the one that the run, whose solver's `counts` these are, used most."""
        scheme, time = self._base.scheme, self._case.spec.time
        case, used = _under_auto(self._case), scheme.name
        if not scheme.takes_fixed_steps:
            used = max((method.name for method in METHODS), key=lambda name: counts.get(f"{name}_steps", 0))
            longest = min(time.step or time.duration, time.duration / _FEWEST_STEPS)
            case = case.replace({"time.tolerance": np.clip(time.tolerance / 30, 1e-10, 1e-5), "time.step": longest})
            stricter = {one.name: one.absolute_tolerance / 30 for one in case.model.species if one.absolute_tolerance}
            case = case.replace({"time.absolute_tolerance": stricter}) if stricter else case
        other = type("Reference", (Auto,), {"left_out": used})
        return self._stack.enter_context(Simulation.on(case, self._space, "reference", other))

    def carry_out(self, job: Job, counts: Mapping[str, Any]) -> dict[str, Any]:
        end, self._in_time = self._case.spec.time.duration, self._reference(counts)
        calendar = self._case.calendar
        self._partner = self._in_time if self._explicit else self._base
        if not self._space.dimension:
            self._in_space = self._partner
        schedule = Schedule.of(self._case)
        extra = [n * end / _FEWEST_TIMES for n in range(1, _FEWEST_TIMES)] * (len(schedule.frames) <= _FEWEST_TIMES)
        runs = list(dict.fromkeys([self._base, self._in_time, self._in_space]))
        rows, failure, pending = [], "", list(extra)
        try:
            while not self._base.finished and not job.comm.allreduce(job.must_stop()):
                # The first run repeats the audited one step for step, and the others meet its times.
                stop, frame = schedule.next_stop(self._base.elapsed)
                self._base.step_to(stop)
                t = self._base.elapsed
                # Other runs meet a condition a little sooner or later, so they cannot be compared at that moment.
                if not self._base.finished and any(
                    when == t and self._case.spec.events[n].when for when, n in self._base.events[-9:]
                ):
                    continue
                if (frame and t == stop) or self._base.finished or (pending and t >= pending[0] * (1 - 1e-12)):
                    pending = [later for later in pending if later * (1 - 1e-12) > t]
                    for run in runs:
                        run.advance_to(t)
                    rows.append([t, *self._errors()])
                    job.progress(t / end, f"audit, {calendar.words(t, 4)}")
        except ComputationError as error:
            failure = f" A reference run failed: {error}."
        end = self._base.elapsed if self._base.finished else end
        times, in_time, in_space, statistics = np.array([[0.0] * 4, *rows]).T
        trusted = float(times[np.logical_and.accumulate(in_time + in_space <= THRESHOLD)][-1])
        roughly = max(float(times[np.logical_and.accumulate(statistics <= 2 * THRESHOLD)][-1]), trusted)
        first = min(np.searchsorted(times, trusted, side="right"), len(times) - 1)
        verdict = _verdict(calendar, end, trusted, roughly, in_time[first] >= in_space[first]) + failure
        if times[-1] < end and not failure:
            verdict = f"The audit was stopped at {calendar.words(times[-1])}; "
            verdict += f"the fields can be trusted up to {calendar.words(trusted)}."
        if self._base.unresolved:  # the finer mesh may miss them just as the run does
            trusted = roughly = 0.0
            verdict = "The fields cannot be trusted: the mesh does not resolve the case's data. Use a finer one."
        return {
            "verdict": verdict,
            "passed": trusted == end,
            "trusted_until": calendar.time(trusted),
            "statistics_until": calendar.time(roughly),
            "threshold": THRESHOLD,
            "times": [calendar.time(t) for t in times.tolist()],
            "step_error": in_time.tolist(),
            "mesh_error": in_space.tolist(),
            "statistics_error": statistics.tolist(),
        }

    def _errors(self) -> list[float]:
        """The errors from the step and from the mesh, and that of the mean and the spread, for the worst species."""
        base, in_time, partner, in_space = (
            run.system.state.values for run in (self._base, self._in_time, self._partner, self._in_space)
        )
        if self._space.dimension:
            in_space = np.array([self._sample(row) for row in in_space])
        mean, spread = self._moments(in_time)
        size = np.hypot(mean, spread) + 1e-300
        contrast = np.maximum(spread, _LEAST_CONTRAST * size)
        pairs = (base, in_time), (partner, in_space)
        fields = [
            f * (np.hypot(*self._moments(a - b)) / contrast).max()
            for f, (a, b) in zip(self._factors, pairs, strict=True)
        ]
        statistics = sum(np.abs(self._moments(a) - self._moments(b)) for a, b in pairs) / np.array([size, contrast])
        return [*fields, statistics.max()]

    def _moments(self, values: Floats) -> Floats:
        """Each row's mean and standard deviation over the habitat."""
        comm, weights = self._space.comm, self._space.scaling
        total = reduce(comm, weights.sum())
        mean = reduce(comm, values @ weights) / total
        return np.array([mean, np.sqrt(reduce(comm, (values - mean[:, None]) ** 2 @ weights) / total)])


def _under_auto(case: Case) -> Case:
    return case.replace(dict.fromkeys(("time.scheme", "time.step", "time.tolerance", "time.options", "solver.petsc")))


def _verdict(calendar: Calendar, end: float, trusted: float, roughly: float, from_step: bool) -> str:
    if trusted == end:
        why = "another method and a finer mesh give the same"
        return f"The fields can be trusted to the end, {calendar.words(end)}: {why}."
    cause = (
        "the step: use a smaller step or tolerance, or the scheme auto" if from_step else "the mesh: use a finer one"
    )
    middle = (
        f" Up to {calendar.words(roughly)}, only their statistics (means and spreads) can." if roughly > trusted else ""
    )
    last = f" {'After that the' if roughly else 'The'} pattern may be spurious." if roughly < end else ""
    first = f"only up to {calendar.words(trusted)}" if trusted else "at no compared time after the start"
    return f"The fields can be trusted {first}.{middle}{last} The error comes mostly from {cause}."
