"""Evaluates an expression with NumPy, for work that is done once and not worth compiling."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from .symbols import Absolute, AtMost, Equal, Expm1, Expr, Field, Less, Log1p, Series, Where

# A denominator that holds a density is kept this far from zero, so that u v/(u + v) is 0 where both vanish.
TINY = 1e-150

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *args: reduce(np.add, args),
    sp.Mul: lambda *args: reduce(np.multiply, args),
    sp.Pow: np.power,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tan: np.tan,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.tanh: np.tanh,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    Absolute: np.abs,
    Expm1: np.expm1,
    Log1p: np.log1p,
    Less: lambda a, b: np.less(a, b) * 1.0,
    AtMost: lambda a, b: np.less_equal(a, b) * 1.0,
    Equal: lambda a, b: np.equal(a, b) * 1.0,
    Where: lambda condition, a, b: np.where(condition != 0, a, b),
}


def is_singular_at_zero(node: Expr) -> bool:
    """Whether `node` is a negative power or a logarithm of something that holds a density."""
    singular = isinstance(node, sp.log) or (node.is_Pow and node.exp.is_negative)
    return bool(singular and node.args[0].has(Field))


def evaluate(expr: Expr, value_of: Callable[[Expr], Any]) -> Any:
    """The value of `expr`. `value_of` gives each symbol's number or array, and each table's series."""
    known: dict[Expr, Any] = {}

    def value(node: Expr) -> Any:
        if node not in known:
            known[node] = compute(node)
        return known[node]

    def compute(node: Expr) -> Any:
        if node.is_Symbol:
            return value_of(node)
        if not node.args:
            return np.float64(node) if node.is_extended_real else np.nan
        if isinstance(node, Series):
            return value_of(node.args[0])(value(node.args[1]), int(node.args[2]))
        args = [value(arg) for arg in node.args]
        if is_singular_at_zero(node):
            args[0] = np.where(np.abs(args[0]) < TINY, TINY, args[0])
        return _FUNCTIONS[node.func](*args)

    with np.errstate(all="ignore"):
        return value(sp.sympify(expr, strict=True))
