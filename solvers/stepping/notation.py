"""The notation in which every scheme writes its step."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from ecofem.core.errors import InputError, listing
from ecofem.forms.operators.local import Part
from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.model import Model
from ecofem.models.symbols import Expr, RealFunction, T, maximum, minimum


class Flow(RealFunction):
    """`Flow(i, field, span, time)`: the field after transport alone has acted on it for `span`."""


class Held(RealFunction):
    """`Held(i, time)`: the value that a boundary condition gives species i."""


class OfState(RealFunction):
    """A quantity that is computed for all species at once. Its first argument is this species' field of a state."""


class RateAt(OfState):
    """`RateAt(field, time, local)`: the rate of change, without the transport if `local`."""


class Jacobian(OfState):
    """`Jacobian(field)`: the Jacobian of the rate at the start of the step, times the state."""


class Trend(OfState):
    """`Trend(field)`: how the rate changes with time at the start of the step."""


class Phi(OfState):
    """`Phi(field, j, span)`: the function `phi_j(span L)`, times the state. `phi_0` is the exponential."""


def bounded_exp(exponent: Expr) -> Expr:
    """It never overflows, so a zero density times it stays zero."""
    return sp.exp(minimum(exponent, 700))


def _each(combine: Callable[[Any, Any], Expr]) -> Callable[["Group", Any], "Group"]:
    def method(self: "Group", other: Any) -> "Group":
        return Group({i: combine(e, other[i] if isinstance(other, Group) else other) for i, e in self.items()})

    return method


class Group(dict[int, Expr]):
    """One expression for each of some species, by their number. Arithmetic is species by species."""

    __add__ = __radd__ = _each(operator.add)
    __sub__ = _each(operator.sub)
    __rsub__ = _each(lambda a, b: b - a)
    __mul__ = __rmul__ = _each(operator.mul)
    __truediv__ = _each(operator.truediv)
    __rtruediv__ = _each(lambda a, b: b / a)
    __pow__ = _each(operator.pow)

    def __neg__(self) -> "Group":
        return self * -1

    def __or__(self, other: Any) -> Any:
        return Group({**self, **other})

    def __ror__(self, other: Any) -> Any:
        return Group({**other, **self})

    def copy(self) -> "Group":
        return Group(self)

    def map(self, function: Callable[[Expr], Expr]) -> "Group":
        return Group({i: function(expr) for i, expr in self.items()})

    def only(self, species: Iterable[int]) -> "Group":
        return Group({i: self[i] for i in species})


def combined(weights: Iterable[Any], groups: Iterable[Group]) -> Any:
    """A row of a tableau times the stages so far."""
    return sum(group * weight for weight, group in zip(weights, groups, strict=False))


@dataclass(frozen=True)
class Equation:
    """`unknown = formula`. The formula may hold the unknown, and then it is solved for.

    `held` gives the values at nodes with a value condition, if they are not those of the end of the step.
    `guess` starts an iteration. A `logarithm` is judged by its absolute error.
    """

    unknown: Group
    formula: Group
    held: Group | None = None
    guess: Group | None = None
    logarithm: bool = False


@dataclass(frozen=True)
class Repeat:
    """Solves `equations` once for each of `rows()`, which gives the values of `scalars`. It is for a recurrence whose
    length changes from step to step. After each round, the two stages of `swap` change places.
    """

    equations: Sequence[Equation]
    scalars: Sequence[Expr]
    rows: Callable[[], Iterable[Sequence[float]]]
    swap: tuple[Group, Group]


class Step:
    """The symbols of one step of length `k`, from `old` at `t0` to `new` at `t1`."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.model: Model = system.model
        self.k, self.t0, self.t1 = (system.runtime_scalar() for _ in range(3))
        self.result = system.variable()
        self.old, self.new = Group(enumerate(system.state.symbols)), Group(enumerate(self.result.symbols))
        self.slope_variables: list[Variable] = []
        self.reactions = [species.reaction for species in self.model.species]

    def stage(self, like: Iterable[int]) -> Group:
        """New fields for the species of `like`."""
        species = list(like)
        return Group(zip(species, self.system.variable(len(species)).symbols, strict=True))

    @cached_property
    def error(self) -> Group:
        """Where an adaptive scheme puts the estimate of its error."""
        return self.stage(self.old)

    @cached_property
    def slopes(self) -> tuple[Group, Group]:
        """Where an adaptive scheme may put `k` times the slopes of its dense output, at the two ends of the step."""
        self.slope_variables = [self.system.variable() for _ in range(2)]
        first, last = (Group(enumerate(one.symbols)) for one in self.slope_variables)
        return first, last

    def split(self, group: Group) -> tuple[Group, Group]:
        """The prey and the predators."""
        return group.only(self.model.prey), group.only(self.model.predators)

    def at(self, expr: Expr, state: Mapping[int, Expr], t: Expr) -> Expr:
        return self.system.at(expr, [state[i] for i in self.old], t)

    def source(self, t: Expr) -> Group:
        return Group({i: one.source.xreplace({T: t}) for i, one in enumerate(self.model.species)})

    def reaction(self, state: Mapping[int, Expr], t: Expr) -> Group:
        return Group({i: self.at(reaction, state, t) for i, reaction in enumerate(self.reactions)})

    def R(self, state: Mapping[int, Expr], t: Expr) -> Group:
        """All terms but the transport. Adding it to a smaller group takes only that group's part."""
        return Group({i: self.system.R(i, dict(state), t, reaction) for i, reaction in enumerate(self.reactions)})

    def rho(self, state: Mapping[int, Expr], t: Expr) -> Group:
        """Per-capita rates."""
        return Group({i: self.at(one.rate, state, t) for i, one in enumerate(self.model.species)})

    def L(self, fields: Group, t: Expr, part: Part = "all") -> Group:
        """Transport, with its boundary conditions. A motion takes the old values of species that `fields` lacks."""
        state, system = {**self.old, **fields}, self.system
        moved = {i: system.motion(i, state, t) if part == "all" else 0 for i in fields}
        return Group({i: system.L(i, field, t, part) + moved[i] for i, field in fields.items()})

    def flow(self, fields: Group, span: Expr, t: Expr) -> Group:
        """`exp(span L)`, with the coefficients of time `t`. It must be a whole formula."""
        for one in self.system.motions.values():
            cause = f"transport with {listing(one.motion.kinds)} has no exact flow; take it implicitly, or use auto"
            raise InputError(cause, ("time", "scheme"))
        return Group({i: Flow(i, field, span, t) for i, field in fields.items()})

    def rate(self, state: Group, t: Expr, local: bool = False) -> Group:
        """The whole rate of change, with the mass solved for; or with `local`, that of the reactions alone."""
        return state.map(lambda field: RateAt(field, t, int(local)))

    def J(self, stage: Group) -> Group:
        """The Jacobian of `rate` at the start of the step, times `stage`, which must be the equation's unknown."""
        return stage.map(Jacobian)

    @property
    def trend(self) -> Group:
        """The derivative of `rate` with respect to time, at the start of the step. It goes with `J`."""
        return self.old.map(Trend)

    def phi(self, j: int, span: Expr, state: Group) -> Group:
        """`phi_j(span L)` times `state`, for transport that a transform makes diagonal."""
        return state.map(lambda field: Phi(field, j, span))

    def held(self, like: Iterable[int], t: Expr) -> Group:
        return Group({i: Held(i, t) for i in like})

    def grown(self, unknown: Group, start: Group, exponent: Callable[[Group], Group]) -> Iterator[Equation]:
        """`unknown = start exp(exponent(unknown))`. It is solved in logarithms, so it stays positive."""
        z = exponent(unknown).only(start)
        if any(expr.has(*unknown.values()) for expr in z.values()):
            z = self.stage(start)
            guess = exponent(start).only(start).map(lambda explicit: minimum(maximum(explicit, -1), 1))
            trial = start * z.map(bounded_exp)
            yield Equation(z, exponent(trial).only(start), guess=guess, logarithm=True)
        yield Equation(unknown, start * z.map(bounded_exp))
