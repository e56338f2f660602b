"""The notation in which a scheme writes its step."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ecofem.forms.system import System
from ecofem.forms.transport import Part
from ecofem.models.model import Model
from ecofem.models.symbols import Expr, RealFunction, T, maximum, minimum


class Moving(RealFunction):
    """`Moving(i, field, time, part)`: the rate at which transport changes species i."""


class Flow(RealFunction):
    """`Flow(i, field, span, time)`: the field after transport alone has acted on it for `span`."""


class Held(RealFunction):
    """`Held(i, time)`: the value that a boundary condition gives species i."""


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

    def map(self, function: Callable[[Expr], Expr]) -> "Group":
        return Group({i: function(expr) for i, expr in self.items()})

    def only(self, species: Iterable[int]) -> "Group":
        return Group({i: self[i] for i in species})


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


class Step:
    """The symbols of one step of length `k`, from `old` at `t0` to `new` at `t1`."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.model: Model = system.model
        self.k, self.t0, self.t1 = system.moment(), system.moment(), system.moment()
        self.result = system.variable()
        self.old, self.new = Group(enumerate(system.state.symbols)), Group(enumerate(self.result.symbols))
        self.reactions = [species.reaction for species in self.model.species]

    def stage(self, like: Iterable[int]) -> Group:
        """New fields for the species of `like`."""
        species = list(like)
        return Group(zip(species, self.system.variable(len(species)).symbols, strict=True))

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
        """Reactions and sources. Adding it to a smaller group takes only that group's part."""
        return self.reaction(state, t) + self.source(t)

    def rho(self, state: Mapping[int, Expr], t: Expr) -> Group:
        """Per-capita rates."""
        return Group({i: self.at(one.rate, state, t) for i, one in enumerate(self.model.species)})

    def L(self, fields: Group, t: Expr, part: Part = "all") -> Group:
        """Transport, with its boundary conditions."""
        return Group({i: Moving(i, field, t, sp.Symbol(part)) for i, field in fields.items()})

    def flow(self, fields: Group, span: Expr, t: Expr) -> Group:
        """`exp(span L)`, with the coefficients of time `t`. It must be a whole formula."""
        return Group({i: Flow(i, field, span, t) for i, field in fields.items()})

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
