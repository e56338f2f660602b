"""The functions that SymPy lacks or would spoil: those that round down, the angle of a point, and lengths."""

from fractions import Fraction

import sympy as sp

from .symbols import Absolute, Expr, Field, Less, RealFunction, Where

# A longer formula is not put over one denominator, which can take exponential time.
_SHORT = 50


class Floor(RealFunction):
    """`floor(a/b)`, by a true division: 49 times 1/49 is below 1. It is 0 where `a` is, whatever `b` is."""

    nargs = 2

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr:
        return sp.floor(a / b) if a.is_number and b.is_number else None


class Quotient(RealFunction):
    """Python's `a // b`, which jumps exactly where `Mod` does."""

    nargs = 2


class Mod(RealFunction):
    """Python's `a % b`, which has the sign of `b`."""

    nargs = 2

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr:
        if b == 0:
            return sp.nan
        if a.is_number and b.is_number:
            return a % b if a.is_Integer and b.is_Integer else sp.Rational(Fraction(repr(float(a) % float(b))))
        return a if a == 0 else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        a, b = self.args
        return a.diff(symbol) - Quotient(a, b) * b.diff(symbol)


class Angle(RealFunction):
    """`atan2(a, b)` for an `a` that is not negative, where it is continuous."""

    nargs = 2

    def _eval_derivative(self, symbol: Expr) -> Expr:
        a, b = self.args
        return (b * a.diff(symbol) - a * b.diff(symbol)) / (a**2 + b**2)


class Log10(RealFunction):
    """It is exact at the powers of ten. That of a density follows the rules of `log`."""

    nargs = 1

    @classmethod
    def eval(cls, a: Expr) -> Expr:
        if a.is_Rational and a > 0 and sp.Integer(10) ** (power := round(float(sp.log(a, 10)))) == a:
            return sp.Integer(power)
        return sp.log(a) / sp.log(10) if a.is_number or a.has(Field) else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol) / (self.args[0] * sp.log(10))


class Length(RealFunction):
    """The root of a sum of squares. Its slope is 0 at the tip of the cone, where that of `sqrt` is undefined."""

    nargs = 1

    def _eval_power(self, exponent: Expr) -> Expr:
        return self.args[0] ** (exponent / 2) if exponent.is_even else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(self.args[0], self.args[0].diff(symbol) / (2 * self), 0)


STAIRS = (Floor, Quotient, Mod)


def _as_fraction(a: Expr) -> tuple[Expr, Expr]:
    above, below = a.as_numer_denom() if not a.is_number and a.count_ops() < _SHORT else (a, sp.S.One)
    return (a, sp.S.One) if below.has(sp.Function) or (below.is_number and below > 2**53) else (above, below)


def floor(a: Expr) -> Expr:
    return Floor(*_as_fraction(a))


def mod(a: Expr, b: Expr) -> Expr:
    above, below = _as_fraction(a)
    return Mod(a, b) if below.has(Field) else Mod(above, b * below) / below


def sign(a: Expr) -> Expr:
    return Less(0, a) - Less(a, 0)


def atan2(a: Expr, b: Expr) -> Expr:
    if a.is_number and b.is_number:
        return sp.S.Zero if a == b == 0 else sp.atan2(a, b)
    return Where(Less(a, 0), -1, 1) * Angle(Absolute(a), b)
