"""The passes over the nodes that a step is made of, as plain data. Fields are symbols, and states are any keys."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from ecofem.models.symbols import Expr


@dataclass(frozen=True)
class Loop:
    """At each node, sets the fields of each group to their formulas, one group after another.

    `across` are the fields that it reads at other nodes too, as an operator does. A loop stays `alone` if it needs an
    operator that varies in time, since that holds the coefficients of one time only.
    """

    groups: tuple[Mapping[Expr, Expr], ...]
    across: frozenset[Expr] = frozenset()
    alone: bool = False

    @property
    def written(self) -> set[Expr]:
        return {field for group in self.groups for field in group}


@dataclass(frozen=True)
class Sum:
    """Sets the state `out` to the sum of `terms`: states, each with a factor that does not vary in place."""

    out: Hashable
    terms: tuple[tuple[Expr, Hashable], ...]

    @property
    def states(self) -> list[Hashable]:
        return [self.out, *(state for _, state in self.terms)]


@dataclass(frozen=True)
class Rate:
    """Sets the state `out` to the rate of change at `argument` and `time`, and does `then` in the same sweep.

    A `local` rate leaves out the transport.
    """

    out: Hashable
    argument: Hashable
    time: Expr
    local: bool = False
    then: Sum | None = None

    @property
    def states(self) -> list[Hashable]:
        return [self.out, self.argument, *(self.then.states if self.then else ())]


@dataclass(frozen=True)
class Solve:
    """Work that no other pass can join, such as a linear solve.

    `bind` returns its function. It is given the plan, which knows the storage of each of `states`. If compiled
    code can do the work by itself, `record` takes the plan and a tape, and puts it there.
    """

    bind: Callable[[Any], Callable[[], None]]
    states: tuple[Hashable, ...] = ()
    record: Callable[[Any, Any], None] | None = None


type Pass = Loop | Sum | Rate | Solve
