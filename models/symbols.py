"""The symbols and functions that expressions are made of.

Conditions are numbers, 0 or 1, and `Where` stands in for SymPy's `Piecewise`, whose simplification
can take exponential time.
"""

from typing import Any

import sympy as sp

type Expr = Any  # SymPy has no annotations


class Constant(sp.Symbol):
    """A parameter that is a plain number."""


class RuntimeScalar(sp.Symbol):
    """A number that is the same everywhere and changes as a run goes: a time or a step."""


class Place(sp.Symbol):
    """A quantity that varies in place alone: a coordinate or a map."""


class Field(sp.Symbol):
    """A quantity with a value at each node that changes as a run goes: a density or a stage of one."""


class Given(Field):
    """A field that is no density, but set from outside for each step: an effort."""


# The marks keep these apart from any name that a user can write.
COORDINATES = X, Y, Z = tuple(Place(f"@{axis}", real=True) for axis in "xyz")
T = RuntimeScalar("@t", real=True)


class RealFunction(sp.Function):
    """A function with real values, whose derivative is zero unless it says otherwise."""

    is_real = True

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero


class _Comparison(RealFunction):
    nargs = 2

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr:
        if a.is_comparable and b.is_comparable:
            return sp.Integer(bool(cls.holds(a, b)))
        return None


class Less(_Comparison):
    holds = staticmethod(lambda a, b: a < b)


class AtMost(_Comparison):
    holds = staticmethod(lambda a, b: a <= b)


class Equal(_Comparison):
    holds = staticmethod(lambda a, b: (a - b).is_zero)


class Where(RealFunction):
    """`a` where the condition is not zero, else `b`."""

    nargs = 3

    @classmethod
    def eval(cls, condition: Expr, a: Expr, b: Expr) -> Expr:
        if condition.is_Number or condition.is_comparable:
            return b if condition.is_zero else a
        return a if a == b else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, a, b = self.args
        return Where(condition, a.diff(symbol), b.diff(symbol))


class Absolute(RealFunction):
    nargs = 1

    @classmethod
    def eval(cls, a: Expr) -> Expr:
        return abs(a) if a.is_comparable else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(Less(self.args[0], 0), -1, 1) * self.args[0].diff(symbol)


class Expm1(RealFunction):
    """`exp(a) - 1`, which keeps its digits when `a` is tiny."""

    nargs = 1

    @classmethod
    def eval(cls, a: Expr) -> Expr:
        return sp.S.Zero if a == 0 else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.exp(self.args[0]) * self.args[0].diff(symbol)


class Log1p(RealFunction):
    """`log(1 + a)`, which keeps its digits when `a` is tiny."""

    nargs = 1

    @classmethod
    def eval(cls, a: Expr) -> Expr:
        return sp.S.Zero if a == 0 else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol) / (1 + self.args[0])


class Bernoulli(RealFunction):
    """`a / (exp(a) - 1)`, for `a` from 0 to a few hundred."""

    nargs = 1

    def _eval_derivative(self, symbol: Expr) -> Expr:
        (a,) = self.args
        return Where(Less(a, sp.Float(1e-4)), a / 6 - sp.S.Half, self * (1 - self - a) / a) * a.diff(symbol)


class Power(RealFunction):
    """A power that SymPy would spoil: it parts `(u/K)^40` into factors that overflow, and its derivative of
    `u^n` divides by a density that may be zero.
    """

    nargs = 2

    @classmethod
    def eval(cls, base: Expr, exponent: Expr) -> Expr:
        if not exponent.is_Number:
            return None if base.has(Field) else base**exponent
        product = isinstance(base, Constant) or (base.is_Mul and not base.is_number)  # a parameter may stand for one
        return None if product and abs(exponent) > 4 else base**exponent

    def _eval_derivative(self, symbol: Expr) -> Expr:
        base, exponent = self.args
        along_base = exponent * Power(base, exponent - 1) * base.diff(symbol)
        return along_base + (self * sp.log(base) * exponent.diff(symbol) if exponent.has(symbol) else 0)

    def _sympystr(self, printer: Any) -> str:
        return str(printer.doprint(sp.Pow(*self.args)))


class Lookup(RealFunction):
    """The value of a function that a run supplies for the symbol in its first argument. Compiled code is given it."""


class Series(Lookup):
    """`Series(name, time, n)`: the n-th derivative of a tabulated, piecewise linear function of time."""

    nargs = 3

    def _eval_derivative(self, symbol: Expr) -> Expr:
        name, time, order = self.args
        return Series(name, time, order + 1) * time.diff(symbol)


class Draw(Place):
    """A random number at each node. Its name is `@normal:N` or `@uniform:N`, with N the stream."""


def minimum(a: Expr, b: Expr) -> Expr:
    return Where(Less(b, a), b, a)


def maximum(a: Expr, b: Expr) -> Expr:
    return Where(Less(a, b), b, a)


def is_extremum(node: Expr) -> bool:
    """Whether `node` picks the smaller or the larger of two values, which makes a corner but no jump."""
    if not isinstance(node, Where) or not isinstance(node.args[0], Less | AtMost):
        return False
    return set(node.args[0].args) == set(node.args[1:])


def plain_name(symbol: Expr) -> str:
    """The name as a user writes it."""
    return str(symbol.name).lstrip("@")


def maps_in_time(expr: Expr) -> list[Expr]:
    """The series in `expr` that have a value at each place."""
    return sorted((one for one in expr.atoms(Series) if isinstance(one.args[0], Place)), key=str)


def maps_as_fields(expr: Expr) -> Expr:
    """`expr` with a field in place of each map that varies in time, for searches that cannot look into one."""
    return expr.xreplace({one: Given(one.args[0].name, real=True) for one in maps_in_time(expr)})
