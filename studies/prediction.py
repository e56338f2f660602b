"""What a case predicts at observations, and how that changes with its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, InputError
from ecofem.core.parallel import Collective
from ecofem.forms.numbers import Numbers
from ecofem.forms.sampling import Sampler
from ecofem.forms.space import Space
from ecofem.models.symbols import Expr, T

from .simulation import Simulation


@dataclass(frozen=True)
class Observations:
    """`expr` at elapsed `times`, and at a row of `points` for each. Without points it is one number."""

    expr: Expr
    times: Floats
    points: Floats | None


class Predictor(Collective):
    """`theta` holds the values of the parameters `names`. All ranks make the same calls, and get the same results.

    A trial that fails raises a `ComputationError`, and the next one works.
    """

    def __init__(self, case: Case, space: Space, names: Sequence[str], observations: Sequence[Observations]) -> None:
        self.comm, self._case, self._space = space.comm, case, space
        self._names, self._observations = list(names), list(observations)
        self.notes: list[str] = []
        self._samplers = [
            Sampler(space, one.points) if one.points is not None and space.dimension else None for one in observations
        ]

    def values(self, theta: Floats) -> Floats:
        """All rows, set after set."""
        found = [np.zeros(len(one.times)) for one in self._observations]
        try:
            case = self._case.replace({f"parameters.{n}": float(v) for n, v in zip(self._names, theta, strict=True)})
            with Simulation.on(case, self._space, "reference") as simulation:
                system, expressions = simulation.system, [one.expr for one in self._observations]
                out, numbers = system.variable(len(expressions)), Numbers(system, expressions)
                kernel = system.nodal(dict(zip(out.symbols, expressions, strict=True)))
                for t in np.unique(np.concatenate([one.times for one in self._observations])).tolist():
                    simulation.advance_to(t)
                    system.now[T] = t
                    kernel()
                    sets = self._observations, self._samplers, out.values, numbers(system.state, t), found
                    for one, sampler, field, number, rows in zip(*sets, strict=True):
                        rows[one.times == t] = sampler(field)[one.times == t] if sampler else number
        except InputError as error:
            raise ComputationError(str(error)) from error
        return np.concatenate(found)

    def jacobian(self, theta: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives: a row for each, and a column for each parameter."""
        theta = np.asarray(theta, dtype=float)
        nudges = np.diag(1e-4 * np.where(theta == 0, 1, np.abs(theta)))
        columns = [(self.values(theta + one) - self.values(theta - one)) / (2 * one.max()) for one in nudges]
        return (values := self.values(theta)), np.reshape(columns, (len(theta), len(values))).T

    def gradient(self, theta: Floats, slopes: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The values, and `slopes(values)` times their Jacobian."""
        values, jacobian = self.jacobian(theta)
        return values, slopes(values) @ jacobian

    def close(self) -> None:
        """Free the solvers."""
