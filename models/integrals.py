"""Integrals over the habitat inside an expression: `total(e)` and `mean(e)`.

An integral has two forms. In a model it is sealed: one symbol, which carries its definition. Whatever analyses a model
then takes it for one more quantity with a value at each node. In the formulas of a step it is open: a function of its
integrand, so that the fields of any stage can be put into it.
"""

from collections.abc import Iterator
from typing import Any, Self

import sympy as sp

from .symbols import Expr, Field, Place, RealFunction, RuntimeScalar, T

# The operators that give the same value at every place.
TOTAL, MEAN = UNIFORM = sp.Symbol("@total"), sp.Symbol("@mean")


class Integral(RealFunction):
    """`Integral(operator, integrand)`: the open form. Only `Linearisation` knows its derivative."""

    nargs = 2

    @classmethod
    def eval(cls, operator: Expr, integrand: Expr) -> Expr:
        return sp.S.Zero if integrand == 0 else None


class Sealed(sp.Symbol):
    """The sealed form."""

    operator: Expr
    integrand: Expr

    def __new__(cls, operator: Expr, integrand: Expr) -> Self:
        symbol: Self = sp.Symbol.__xnew__(cls, f"{operator}({integrand})", real=True)
        symbol.operator, symbol.integrand = operator, integrand
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Expr, Expr], dict[str, Any]]:
        return (self.operator, self.integrand), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.integrand)


class VaryingIntegral(Sealed, Field):
    """One whose integrand holds a species or the time."""


class FixedIntegral(Sealed, Place):
    """One that is computed before the run, as a map is."""


def sealed(expr: Expr) -> Expr:
    def seal(operator: Expr, integrand: Expr) -> Expr:
        return (VaryingIntegral if integrand.has(Field, RuntimeScalar) else FixedIntegral)(operator, integrand)

    return expr.replace(Integral, seal) if expr.has(Integral) else expr


def opened(expr: Expr, kind: type[Sealed] = VaryingIntegral) -> Expr:
    return expr.xreplace({one: Integral(one.operator, opened(one.integrand, kind)) for one in expr.atoms(kind)})


def integrals_in(expr: Expr) -> Iterator[Sealed]:
    """The sealed ones at any depth, each after those inside it."""
    for one in sorted(expr.atoms(Sealed), key=str):
        yield from integrals_in(one.integrand)
        yield one


def outermost(expr: Expr) -> list[Expr]:
    """The open ones that stand in no other, in a fixed order."""
    if isinstance(expr, Integral):
        return [expr]
    return list(dict.fromkeys(one for arg in expr.args if arg.has(Integral) for one in outermost(arg)))


def is_one_number(expr: Expr) -> bool:
    """Whether a sealed expression is the same at every place."""
    return all(isinstance(one, Sealed) and one.operator in UNIFORM for one in expr.atoms(Field, Place))


def at_the_start(expr: Expr) -> Expr:
    """A sealed expression at the time 0, so that its integrals are fixed unless they hold a species."""
    return sealed(opened(expr).xreplace({T: sp.S.Zero}))
