"""The history of a scheme that also uses the state before the last."""

from collections.abc import Iterable

from .needs import Problem
from .notation import Equation, Group, Step
from .scheme import Scheme


class TwoStep(Scheme):
    """`older` is the earlier state. `ratio` is this step over the time since then, and 0 in the first step."""

    @classmethod
    def misfit(cls, problem: Problem) -> str | None:
        if problem.model.noisy:
            return "it extrapolates from earlier states, which would count the noise twice"
        return super().misfit(problem)

    def prepare(self) -> None:
        self._older = self.memory.fields["older"] = self.system.variable()
        self._older.values[:] = self.system.state.values
        self.memory.numbers["span"] = 0.0
        self.older, self.ratio = Group(enumerate(self._older.symbols)), self.system.runtime_scalar()
        super().prepare()
        self._regular = self.plan
        self._starting = self.builder.of(self.starting_equations(self.step)) or self._regular

    def starting_equations(self, s: Step) -> Iterable[Equation]:
        """The step where the history does not serve, if that is not `equations` with a ratio of 0."""
        return ()

    def history_serves(self, ratio: float) -> bool:
        return ratio > 0

    def attempt(self, t: float, k: float) -> None:
        span = self.memory.numbers["span"]
        # Extrapolation far beyond the known span would magnify round-off, so start afresh then.
        self.system.now[self.ratio] = k / span if k < 1000 * span else 0.0
        self.plan = self._regular if self.history_serves(self.system.now[self.ratio]) else self._starting
        super().attempt(t, k)

    def restart(self) -> None:
        self.memory.numbers["span"] = 0.0

    def reset(self) -> None:
        super().reset()
        self._older.values[:] = self.system.state.values
        self._regular.forget()
        self._starting.forget()

    def commit(self, k: float) -> None:
        numbers = self.memory.numbers
        if k < numbers["span"] / 10:
            # After a much shortened step, the older state remains the better base to extrapolate from.
            numbers["span"] += k
        else:
            numbers["span"] = k
            self._older.swap(self.system.state)
        super().commit(k)
