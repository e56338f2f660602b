"""Integrals over the habitat inside an expression: `total(e)`, `mean(e)`, and the convolution with a kernel.

An integral has two forms. In a model it is sealed: one symbol, which carries its definition. Whatever analyses a model
then takes it for one more quantity with a value at each node. In the formulas of a step it is open: a function of its
integrand, so that the fields of any stage can be put into it.
"""

from collections.abc import Iterator
from typing import Any, Self

import sympy as sp

from .symbols import Constant, Expr, Field, Place, RealFunction, RuntimeScalar, T

# The operators that give the same value at every place.
TOTAL, MEAN = UNIFORM = sp.Symbol("@total"), sp.Symbol("@mean")


# The distance in the shape of a kernel.
DISTANCE = sp.Symbol("@r", real=True)


class _Operator(sp.Symbol):
    """The name of an operator, which carries its definition as `parts`."""

    parts: tuple[Any, ...]

    def __new__(cls, name: str, *parts: Any) -> Self:
        symbol: Self = sp.Symbol.__xnew__(cls, name)
        symbol.parts = parts
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.name, *self.parts), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), *self.parts)


class Kernel(_Operator):
    """`Kernel(name, kind, shape, length, edge)`: a dispersal kernel, whose `kind` is its key in the case.

    `length` is the width of a named kind. For a `shape`, which holds `DISTANCE`, it is the radius, or infinite.
    """

    kind, shape, length, edge = (property(lambda self, n=n: self.parts[n]) for n in range(4))  # type: ignore[misc]

    @property
    def parameters(self) -> list[Expr]:
        return sorted(sp.Tuple(self.shape, self.length).atoms(Constant), key=str)


class KernelSlope(_Operator):
    """`KernelSlope(name, kernel, parameter)`: the derivative of a kernel by one of its parameters."""


class Refined(_Operator):
    """`Refined(name, operator)`: the same integral of a known function, taken more finely than the mesh would."""


class Integral(RealFunction):
    """`Integral(operator, integrand)`: the open form. Only `Linearisation` knows its derivative."""

    nargs = 2

    @classmethod
    def eval(cls, operator: Expr, integrand: Expr) -> Expr:
        return sp.S.Zero if integrand == 0 else None

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.doprint(self.args[0])}({printer.doprint(self.args[1])})"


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
        return (*super()._hashable_content(), self.operator, self.integrand)


class VaryingIntegral(Sealed, Field):
    """One whose integrand holds a species or the time."""


class FixedIntegral(Sealed, Place):
    """One that is computed before the run, as a map is."""


def sealed(expr: Expr) -> Expr:
    def seal(operator: Expr, integrand: Expr) -> Expr:
        varies = integrand.has(Field, RuntimeScalar) or isinstance(operator, Refined)
        return (VaryingIntegral if varies else FixedIntegral)(operator, integrand)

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


def in_a_uniform_state(expr: Expr, size: float) -> Expr:
    """An expression of either form without its varying integrals, in a habitat of that `size` and far from its edge."""

    def value(operator: Expr, integrand: Expr) -> Expr:
        plain = operator.parts[0] if isinstance(operator, Refined) else operator
        return sp.Float(size) * integrand if plain == TOTAL else integrand

    return opened(expr).replace(Integral, value)


def of_known_functions(expr: Expr, functions: dict[Expr, Expr]) -> Expr:
    """A sealed expression with `functions` of place and time in place of the densities, also under its integrals."""
    refined = {
        one: VaryingIntegral(Refined(one.operator.name, one.operator), one.integrand.xreplace(functions))
        for one in expr.atoms(VaryingIntegral)
    }
    return expr.xreplace(refined | functions)


def holds(integral: Sealed, parameter: Expr) -> bool:
    """Whether a parameter stands in an integral, at any depth, or in the kernel of one."""
    return any(
        one.integrand.has(parameter) or parameter in getattr(one.operator, "parameters", ())
        for one in integrals_in(integral)
    )


def with_kernels_moved(formula: Expr, parameter: Expr, change: Expr) -> Expr:
    """An open formula whose kernels follow a small `change` of a parameter, to first order."""

    def moved(operator: Expr, integrand: Expr) -> Expr:
        if parameter not in getattr(operator, "parameters", ()):
            return Integral(operator, integrand)
        slope = KernelSlope(f"{operator}'{parameter}", operator, parameter)
        return Integral(operator, integrand) + change * Integral(slope, integrand)

    return formula.replace(Integral, moved)
