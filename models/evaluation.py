"""Evaluates an expression with NumPy, for work that is done once and not worth compiling.

Three rules keep a formula finite, here and in compiled code alike. A denominator that holds a density is kept off
zero. A root or a logarithm of a density that has undershot zero is 0. And where a part of a formula overflows or
underflows, the formula is computed again with an extended exponent.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from . import extended as ex
from .places import Located
from .special import Angle, Floor, Length, Log10, Mod, Quotient
from .symbols import Absolute, AtMost, Equal, Expm1, Expr, Field, Less, Log1p, Lookup, Power, Series, Where

# A denominator that holds a density is kept this far from zero, so that u v/(u + v) is 0 where both vanish.
TINY = 1e-150
# The argument of a root, a logarithm or a division is trusted while its size is within this factor of 1.
TRUSTED = 1e100
ERF_SLOPE = 2 / np.pi**0.5


def erf(a: Any) -> Any:
    from scipy.special import erf

    return erf(a)


def angle(a: Any, b: Any) -> Any:
    """Adding 0 takes the sign from a zero."""
    return np.arctan2(a + 0.0, b + 0.0)


def floor_of(a: Any, b: Any) -> Any:
    return np.floor(np.divide(a, np.where(a == 0, 1, b)))


# Each function in plain and in extended arithmetic.
_FUNCTIONS: dict[Any, tuple[Callable[..., Any], Callable[..., Any]]] = {
    sp.Add: (lambda *args: reduce(np.add, args), ex.add),
    sp.Mul: (lambda *args: reduce(np.multiply, args), ex.multiply),
    **dict.fromkeys((sp.Pow, Power), (np.power, ex.power)),
    sp.sin: (np.sin, ex.like_identity(np.sin)),
    sp.cos: (np.cos, lambda a: ex.extended(np.cos(ex.plain(a)))),
    sp.tan: (np.tan, ex.like_identity(np.tan)),
    sp.cot: (lambda a: 1 / np.tan(a), lambda a: ex.power(ex.like_identity(np.tan)(a), (-1.0, 0.0))),
    sp.asin: (np.arcsin, ex.like_identity(np.arcsin)),
    sp.acos: (np.arccos, ex.of_plain(np.arccos)),
    sp.atan: (np.arctan, ex.like_identity(np.arctan)),
    Angle: (angle, ex.ratio_of(angle)),
    sp.erf: (erf, lambda a: ex.multiply(ex.like_identity(lambda x: erf(x) / ERF_SLOPE)(a), (ERF_SLOPE, 0.0))),
    Log10: (np.log10, lambda a: ex.extended(np.log10(a[0]) + a[1] * np.log10(2))),
    Length: (np.sqrt, lambda a: ex.power(a, (0.5, 0.0))),
    Floor: (floor_of, ex.ratio_of(floor_of)),
    Quotient: (np.floor_divide, ex.ratio_of(np.floor_divide)),
    Mod: (np.mod, ex.of_plain(np.mod)),
    sp.exp: (np.exp, ex.exp),
    sp.log: (np.log, ex.log),
    sp.tanh: (np.tanh, ex.like_identity(np.tanh)),
    **dict.fromkeys((sp.Abs, Absolute), (np.abs, lambda a: (np.abs(a[0]), a[1]))),
    sp.sign: (np.sign, lambda a: (np.sign(a[0]), 0.0)),
    sp.DiracDelta: (lambda *_: 0.0, lambda *_: (0.0, 0.0)),
    Expm1: (np.expm1, ex.like_identity(np.expm1, ex.exp)),
    Log1p: (np.log1p, ex.like_identity(np.log1p, ex.log)),
    Less: (lambda a, b: np.less(a, b) * 1.0, lambda a, b: ((ex.difference(a, b) < 0) * 1.0, 0.0)),
    AtMost: (lambda a, b: np.less_equal(a, b) * 1.0, lambda a, b: ((ex.difference(a, b) <= 0) * 1.0, 0.0)),
    Equal: (lambda a, b: np.equal(a, b) * 1.0, lambda a, b: ((ex.difference(a, b) == 0) * 1.0, 0.0)),
    Where: (lambda condition, a, b: np.where(condition != 0, a, b), lambda c, a, b: ex.choose(c[0] != 0, a, b)),
}


def is_power(node: Expr) -> bool:
    return isinstance(node, sp.Pow | Power)


@lru_cache(20_000)
def is_singular_at_zero(node: Expr) -> bool:
    """Whether `node` is a logarithm, or a power that may be negative, of something that holds a density."""
    singular = isinstance(node, sp.log) or (is_power(node) and not node.args[1].is_nonnegative)
    return bool(singular and node.args[0].has(Field))


@lru_cache(20_000)
def is_root(node: Expr) -> bool:
    """Whether `node` is a logarithm, or a power that may not be whole, of something that holds a density."""
    partial = isinstance(node, sp.log) or (is_power(node) and not node.args[1].is_Integer)
    return bool(partial and node.args[0].has(Field))


@lru_cache(20_000)
def may_overflow(node: Expr) -> bool:
    """Whether `node` holds an exponential or a high power, which can leave the range of floating point."""
    steep = is_power(node) and not (node.args[1].is_Number and abs(node.args[1]) <= 4)
    return steep or isinstance(node, sp.exp | Expm1) or any(map(may_overflow, node.args))


@lru_cache(20_000)
def hides_overflow(node: Expr) -> bool:
    """Whether `node` could turn an overflow or an underflow of its first argument into a plausible number."""
    shrinks = is_power(node) and not (node.args[1].is_Number and node.args[1] >= 1)
    if isinstance(node, Angle | Floor):
        return all(map(may_overflow, node.args))
    return bool((shrinks or isinstance(node, sp.log | Log1p | Log10)) and may_overflow(node.args[0]))


def evaluate(expr: Expr, value_of: Callable[[Expr], Any]) -> Any:
    """The value of `expr`. `value_of` gives each symbol's number or array, and each table's series."""
    expr = sp.sympify(expr, strict=True)
    with np.errstate(all="ignore"):
        plain = _Plain(value_of)
        result = plain.value(expr)
        if may_overflow(expr) and np.any(doubtful := plain.doubtful | ~np.isfinite(result)):
            return np.where(doubtful, ex.plain(_Extended(value_of).value(expr)), result)[()]
    return result


class _Plain:
    """`doubtful` marks where an overflow may have been hidden."""

    def __init__(self, value_of: Callable[[Expr], Any]) -> None:
        self._value_of, self.doubtful = value_of, np.False_
        self._known: dict[Expr, Any] = {}

    def value(self, node: Expr) -> Any:
        if node not in self._known:
            is_leaf = not node.args or isinstance(node, Lookup)
            self._known[node] = self._leaf(node) if is_leaf else self._apply(node, *map(self.value, node.args))
        return self._known[node]

    def _leaf(self, node: Expr) -> Any:
        if node.is_Symbol:
            return self._value_of(node)
        if isinstance(node, Series):
            return self._value_of(node.args[0])(evaluate(node.args[1], self._value_of), int(node.args[2]))
        if isinstance(node, Located):
            point = (evaluate(one, self._value_of) for one in node.point)
            return self._value_of(node.args[0])(*map(int, node.args[1:4]), *point)
        return _number(node)

    def _apply(self, node: Expr, first: Any, *rest: Any) -> Any:
        function = _FUNCTIONS[node.func][0]
        if not (is_power(node) or isinstance(node, sp.log | Log1p | Log10 | Angle | Floor)):
            return function(first, *rest)
        if hides_overflow(node):
            self.doubtful = self.doubtful | ~(np.abs(np.log(np.abs(first))) < np.log(TRUSTED))
        if not (is_root(node) or is_singular_at_zero(node)):
            return function(first, *rest)
        singular, undefined = _exceptions(node, first, *rest)
        result = function(np.where(singular & (np.abs(first) < TINY), TINY, first), *rest)
        return np.where(undefined, 0.0, result)[()]


class _Extended(_Plain):
    def _leaf(self, node: Expr) -> Any:
        return ex.extended(np.asarray(super()._leaf(node), dtype=float))

    def _apply(self, node: Expr, first: Any, *rest: Any) -> Any:
        singular, undefined = _exceptions(node, first[0], *map(ex.plain, rest))
        first = ex.choose(singular & (first[0] == 0), ex.extended(TINY), first)
        return ex.choose(undefined, (0.0, 0.0), _FUNCTIONS[node.func][1](first, *rest))


@lru_cache(20_000)
def _number(node: Expr) -> np.float64:
    return np.float64(node if node.is_extended_real else np.nan)


def _exceptions(node: Expr, base: Any, exponent: Any = -0.5, *_: Any) -> tuple[Any, Any]:
    """Where the argument must be kept off zero, and where the result is 0. A logarithm is like a negative root."""
    singular = is_singular_at_zero(node) and exponent < 0
    return singular, is_root(node) and (base < 0) & (exponent % 1 != 0)
