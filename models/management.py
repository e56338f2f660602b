"""What a case does to its species at single moments, and what it asks to have measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from .symbols import Expr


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
