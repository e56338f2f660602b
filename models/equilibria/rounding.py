"""Evaluates formulas together with the size of what cancels in them.

The gross size of `r - m` is about `|r| + |m|`. A value that is 1e-16 of its gross size is zero but for rounding. Both
have the same units, so a tolerance on their ratio holds in any units.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats

from ..evaluation import evaluate
from ..special import Floor, Mod, Quotient
from ..symbols import AtMost, Equal, Expr, Less, Lookup, Where

# Rounding leaves less than this share of a formula's gross size.
NOISE = 2e-15


class Formulas:
    """Expressions that are evaluated many times. A part that they share is computed once."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self._expressions = [sp.sympify(expr) for expr in expressions]
        self._steps: list[tuple[Any, Any, list[int]]] = []
        places: dict[Expr, int] = {}

        def place(node: Expr) -> int:
            if node not in places:
                arguments = [] if isinstance(node, Lookup) else [place(argument) for argument in node.args]
                places[node] = len(self._steps)
                self._steps.append((*_rule(node), arguments))
            return places[node]

        self._results = [place(expr) for expr in self._expressions]

    def at(self, known: Mapping[Expr, Any], count: int) -> tuple[Floats, Floats]:
        """The values and their gross sizes, with a row for each of the `count` entries of the arrays in `known`."""
        pairs: list[tuple[Any, Any]] = []
        faults: list[str] = []
        with np.errstate(all="call", call=lambda kind, _: faults.append(kind)):
            for rule, detail, arguments in self._steps:
                pairs.append(rule(detail, [pairs[i] for i in arguments] if arguments else known))
        values, sizes = np.empty((2, len(self._results), count))
        for row, i in enumerate(self._results):
            values[row], sizes[row] = pairs[i]
        if faults or not np.isfinite(sizes).all():
            # `evaluate` has the rules for a division by zero, a root of a negative density and an overflow.
            for row, expr in enumerate(self._expressions):
                values[row] = evaluate(expr, known.__getitem__)
            sizes = np.fmax(np.where(np.isfinite(sizes), sizes, 0), np.abs(values))
        return values.T, sizes.T


def _rule(node: Expr) -> tuple[Any, Any]:
    """The function that gives the value and the gross size of `node`, and the first argument of that function."""
    if node.is_Symbol:
        return _symbol, node
    if isinstance(node, Lookup):
        return _table, node
    if not node.args:
        return _number, np.float64(evaluate(node, {}.__getitem__))
    rules = {sp.Add: _sum, sp.Mul: _product, Where: _choice, Mod: _remainder}
    if node.func in rules:
        return rules[node.func], None
    if node.is_Pow and node.exp.is_Number:
        return _power, float(node.exp)
    return _comparison if isinstance(node, Less | AtMost | Equal | sp.sign | Floor | Quotient) else _function, node.func


def _number(value: Any, _: Any) -> tuple[Any, Any]:
    return value, abs(value)


def _symbol(symbol: Expr, known: Mapping[Expr, Any]) -> tuple[Any, Any]:
    return _number(np.float64(known[symbol]), None)


def _table(node: Expr, known: Mapping[Expr, Any]) -> tuple[Any, Any]:
    return _number(np.float64(evaluate(node, known.__getitem__)), None)


def _sum(_: None, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    value, size = pairs[0]
    for term, gross in pairs[1:]:
        value, size = value + term, size + gross
    return value, size


def _product(_: None, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    value, size = pairs[0]
    for factor, gross in pairs[1:]:
        value, size = value * factor, np.maximum(size * abs(factor), abs(value) * gross)
    return value, size


def _power(exponent: float, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    base, size = pairs[0]
    return base**exponent, max(abs(exponent), 1) * abs(base) ** (exponent - 1) * size


def _remainder(_: None, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    (a, size), (b, gross) = pairs
    return np.mod(a, b), size + np.abs(np.floor_divide(a, b)) * gross


def _choice(_: None, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    (condition, _size), a, b = pairs
    return np.where(condition != 0, a[0], b[0]), np.where(condition != 0, a[1], b[1])


@cache
def _general(function: Any, count: int) -> tuple[Expr, list[Expr]]:
    names = [sp.Dummy(real=True) for _ in range(count)]
    return function(*names), names


def _apply(function: Any, arguments: list[Any]) -> Any:
    expr, names = _general(function, len(arguments))
    return np.float64(evaluate(expr, dict(zip(names, arguments, strict=True)).__getitem__))


def _comparison(function: Any, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    return _number(_apply(function, [value for value, _ in pairs]), None)


def _function(function: Any, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The gross size has a part for how far the rounding of the first argument moves the value."""
    (first, size), rest = pairs[0], [value for value, _ in pairs[1:]]
    value = _apply(function, [first, *rest])
    return value, abs(value) + abs(_apply(function, [first + 1e-10 * size, *rest]) - value) * 1e10
