"""The one time loop: it meets the times that it is asked for, and watches every step."""

import math
from typing import Any

import numpy as np

from ecofem.models.errors import ComputationError, InputError, listing

from .checks.domain import DomainWatch
from .checks.fixed_step import FixedStepWatch
from .clock import Clock
from .diagnosis import undefined_term
from .scheme import Scheme
from .settings import SolverFailure

BLOW_UP = 1e100
MAX_STEPS = 10**10


class Loop:
    """`signal` is this rank's; after a step, `signalled` is the largest of any rank's."""

    def __init__(self, scheme: Scheme, clock: Clock) -> None:
        self.scheme, self._clock, self._system = scheme, clock, scheme.system
        self.time, self.steps = 0.0, 0
        self.signal = self.signalled = 0.0
        # For each species that has been negative: when it first was, and its lowest value.
        self.negative: dict[str, tuple[float, float]] = {}
        self._found = np.zeros(2 * len(self._system.model.species) + 1)
        self._watch(self._system.state.values, 0.0)
        # What the two watches have seen so far, which checkpoints hold.
        self.seen: dict[str, Any] = {}
        self.domain: DomainWatch | None = None
        self.fixed_step: FixedStepWatch | None = None

    def step(self, until: float) -> None:
        """One step that does not pass `until`. If it fails, the state stays that of the last good one."""
        try:
            self._step(until)
        except ComputationError as error:
            if not (self.negative and "blew up" in str(error)):
                raise
            name, (first, _) = next(iter(self.negative.items()))
            raise ComputationError(f"{error}. Before that, {name} turned negative at t = {first:.6g}") from error

    def _step(self, until: float) -> None:
        self._system.refresh(self.time)
        try:
            k, end = self._clock.attempt(self.time, until)
        except SolverFailure as failure:
            if error := self._undefined(until):
                raise error from failure
            names = listing(self._system.model.names[i] for i in failure.group)
            raise ComputationError(
                f"for {names}, in the step from t = {self.time:.6g}, {failure}. "
                "Try a smaller time.step, the scheme auto, or other solver settings"
            ) from failure
        extremes = self._watch(self.scheme.result.values, end)
        if self.fixed_step:
            self.fixed_step.see(self.time, k, end, self.steps + 1, extremes)
        self.scheme.commit(k)
        self.time, self.steps = end, self.steps + 1
        if self.domain:
            self.domain.see(end)

    def _undefined(self, until: float) -> ComputationError | None:
        """The error, if the attempt failed because a part of the equations had no value."""
        end = min(self.time + self._system.now[self.scheme.step.k], until)
        return undefined_term(self._system, [self.time, (self.time + end) / 2, end])

    def advance(self, until: float) -> None:
        while self.time < until:
            self.step(until)

    def _watch(self, values: np.ndarray, t: float) -> list[float]:
        """Returns each species' largest value and minus its least."""
        self._found[-1] = self.signal
        *found, self.signalled = self._system.extremes(values, self._found).tolist()
        if max(found) < BLOW_UP and max(found[1::2]) <= 0:
            return found
        if max(found) >= BLOW_UP:
            raise self._undefined(t) or self._blow_up(np.reshape(found, (-1, 2)).max(axis=1), t)
        for name, deepest in zip(self._system.model.names, found[1::2], strict=True):
            if deepest > 0:
                first, lowest = self.negative.get(name, (t, 0.0))
                self.negative[name] = first, min(lowest, -deepest)
        return found

    def _blow_up(self, sizes: np.ndarray, t: float) -> ComputationError:
        """It names the species that led: of those past the limit, the one that was largest a step before."""
        before = self._system.extremes(self._system.state.values, np.zeros((len(sizes), 2))).max(axis=1)
        i = int(np.where(sizes >= BLOW_UP, before, -1).argmax())
        how = "is no longer finite" if sizes[i] == math.inf else f"passed {BLOW_UP:g} in size"
        return ComputationError(
            f"{self._system.model.names[i]} blew up: it {how} at t = {t:.6g}. Try a smaller time.step or the scheme "
            "auto; if it stays, the equations themselves have no solution past that time"
        )


def explicit_limit(scheme: Scheme, end: float) -> float:
    """The longest step for which the scheme's explicit transport is stable, by Gershgorin's bound."""
    system, radius = scheme.system, 0.0
    for part in scheme.explicit_parts():
        for i in range(len(system.model.species)):
            if transport := system.transport(i, part):
                for t in np.linspace(0, end, 25 if transport.varies else 1):
                    radius = max(radius, system.radius_of(transport, t))
    return 2 / radius if radius else math.inf


def require_stable(scheme: Scheme, step: float | None, end: float) -> None:
    if step is None:
        return
    if end / step > MAX_STEPS:
        raise InputError(f"the run would take {end / step:.3g} steps; the limit is {MAX_STEPS:.0e}", ("time", "step"))
    if min(step, end) > (limit := explicit_limit(scheme, end)) * (1 + 1e-9):
        raise InputError(
            f"{step:.6g} is past the stability limit of {scheme.name} on this mesh, which is {limit:.6g}. "
            "Use a smaller step, or an implicit scheme such as imex or auto",
            ("time", "step"),
        )
