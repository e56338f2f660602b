"""What a case does to its species at single moments, and what it asks to have measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from .symbols import AtMost, Equal, Expr, Less, Where


@dataclass(frozen=True)
class Event:
    """`changes` gives the new value of each of some species. Without a `condition`, the case names its times."""

    changes: Mapping[Expr, Expr] = field(hash=False)
    condition: Expr | None = None
    stops: bool = False


@dataclass(frozen=True)
class Measure:
    """The `value` of an expression at each time, or what it has come to over the run. It is a number or a field."""

    kind: Literal["value", "accumulate", "first", "largest"]
    expr: Expr
    is_number: bool

    @property
    def is_condition(self) -> bool:
        """Whether it can only be true or false."""
        return self.kind in ("value", "largest") and _is_condition(self.expr)


def _is_condition(expr: Expr) -> bool:
    if isinstance(expr, Where) or expr.is_Mul:
        return all(map(_is_condition, expr.args[isinstance(expr, Where) :]))
    if expr.is_Add:
        return len(expr.args) == 2 and expr.args[0] == 1 and _is_condition(-expr.args[1])
    return isinstance(expr, Less | AtMost | Equal) or expr in (0, 1)
