"""Is this pattern real? Repeats a case with a finer step and a finer mesh, and estimates both errors."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.forms.sampling import Sampler
from ecofem.forms.space import Space
from ecofem.meshes.data import Floats
from ecofem.meshes.parallel import reduce
from ecofem.models.errors import ComputationError, InputError
from ecofem.models.symbols import Draw, Given

from .job import Job
from .schedule import Schedule
from .simulation import Simulation, space_of

# Fields are trusted while their error is below this share of the pattern's contrast; statistics, below twice it.
THRESHOLD = 0.05
# A field that is nearly uniform is judged against this share of its size instead.
_LEAST_CONTRAST = 0.2
# A run with fewer output times is compared at this many.
_FEWEST_TIMES = 10


class Audit:
    """It sets up its runs at once, so that a case that cannot be audited is refused before any work."""

    def __init__(self, case: Case, space: Space, stack: ExitStack) -> None:
        self._case, self._space, time = case, space, case.spec.time
        if any(expr.has(Given) for expr in case.model.parameters.values()) and space.dimension:
            raise InputError("a stored field belongs to its own mesh, so the case cannot be audited on a finer one")

        def start(changes: dict[str, Any], on: Space) -> Simulation:
            return stack.enter_context(Simulation._on(case.replace({"time.scheme": scheme.name} | changes), on))

        self._base = stack.enter_context(Simulation._on(case, space))
        scheme = self._base._scheme
        if scheme.adaptive and scheme.options.get("steps") != "fixed":
            finer, ratio = {"time.tolerance": max(time.tolerance / 30, 1e-14)}, 30.0
        else:
            assert time.step
            factor = 4 if scheme.order == 1 else 2
            finer, ratio = {"time.step": time.step / factor}, factor**scheme.order
        self._in_time = start(finer, space)
        # By Richardson's rule, a difference times this is the coarser run's error.
        self._factors = ratio / (ratio - 1), 1 / (1 - 2.0 ** -(space.degree + 1))
        # An explicit scheme needs the finer step on the finer mesh, and is compared at that step.
        self._partner = self._in_time if list(scheme.explicit_parts()) else self._base
        self._in_space = self._partner
        if space.dimension:
            refined = {"mesh.refine": case.spec.mesh.refine + 1} | (finer if self._partner is self._in_time else {})
            self._in_space = start(refined, space_of(case.replace(refined), space.comm))
            fine = self._in_space._system
            self._sample = Sampler(fine.space, space.nodes.points)
            if noisy := [i for i, one in enumerate(case.model.species) if one.initial.has(Draw)]:
                onto_fine = Sampler(space, fine.space.nodes.points)  # the same noise, not new noise
                for i in noisy:
                    fine.state.values[i] = onto_fine(self._base._system.state.values[i])

    def carry_out(self, job: Job) -> dict[str, Any]:
        end = self._case.spec.time.end
        schedule = Schedule.of(self._case.spec.output, end)
        extra = [n * end / _FEWEST_TIMES for n in range(1, _FEWEST_TIMES)] * (len(schedule.frames) <= _FEWEST_TIMES)
        runs = list(dict.fromkeys([self._base, self._in_time, self._in_space]))
        rows, failure, pending = [], "", list(extra)
        try:
            while self._base.time < end and not job.comm.allreduce(job.must_stop()):
                # The first run repeats the audited one step for step, and the others meet its times.
                stop, frame = schedule.next_stop(self._base.time)
                self._base._loop.step(stop)
                t = self._base.time
                if (frame and t == stop) or (pending and t >= pending[0] * (1 - 1e-12)):
                    pending = [later for later in pending if later * (1 - 1e-12) > t]
                    for run in runs:
                        run.advance(t)
                    rows.append([t, *self._errors()])
                    job.progress(t / end, f"audit, t = {t:.4g}")
        except ComputationError as error:
            failure = f" A finer run failed: {error}."
        times, in_time, in_space, statistics = np.array([[0.0] * 4, *rows]).T
        trusted = float(times[np.logical_and.accumulate(in_time + in_space <= THRESHOLD)][-1])
        roughly = max(float(times[np.logical_and.accumulate(statistics <= 2 * THRESHOLD)][-1]), trusted)
        first = min(np.searchsorted(times, trusted, side="right"), len(times) - 1)
        verdict = _verdict(end, trusted, roughly, in_time[first] >= in_space[first]) + failure
        if times[-1] < end and not failure:
            verdict = (
                f"The audit was stopped at t = {times[-1]:.6g}; the fields can be trusted up to t = {trusted:.6g}."
            )
        return {
            "verdict": verdict,
            "passed": trusted == end,
            "trusted_until": trusted,
            "statistics_until": roughly,
            "threshold": THRESHOLD,
            "times": times.tolist(),
            "step_error": in_time.tolist(),
            "mesh_error": in_space.tolist(),
            "statistics_error": statistics.tolist(),
        }

    def _errors(self) -> list[float]:
        """The errors from the step and from the mesh, and that of the mean and the spread, for the worst species."""
        base, in_time, partner, in_space = (
            run._system.state.values for run in (self._base, self._in_time, self._partner, self._in_space)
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


def _verdict(end: float, trusted: float, roughly: float, from_step: bool) -> str:
    if trusted == end:
        return (
            f"The fields can be trusted to the end, t = {end:.6g}: a finer step and a finer mesh give the same pattern."
        )
    cause = (
        "the step: use a smaller step or tolerance, or the scheme auto" if from_step else "the mesh: use a finer one"
    )
    middle = f" Up to t = {roughly:.6g}, only their statistics (means and spreads) can." if roughly > trusted else ""
    last = f" {'After that the' if roughly else 'The'} pattern may be spurious." if roughly < end else ""
    first = f"only up to t = {trusted:.6g}" if trusted else "at no compared time after the start"
    return f"The fields can be trusted {first}.{middle}{last} The error comes mostly from {cause}."
