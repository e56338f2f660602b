"""Takes data apart into terms, so that a small release is not lost beside a large background."""

import math

import sympy as sp

from ecofem.models.symbols import COORDINATES, Draw, Expr, Field, Place, T, Where, is_extremum

# A polynomial up to this degree has no narrow feature.
_PLAIN_DEGREE = 4


def terms_of(expr: Expr) -> list[Expr]:
    """The terms of `expr` that hold no density, with each random number at its mean."""
    means = {draw: sp.S.Half if "uniform" in draw.name else sp.S.Zero for draw in expr.atoms(Draw)}
    return [term for term in _split(expr.xreplace(means)) if term != 0 and not term.has(Field)]


def is_plain(expr: Expr) -> bool:
    """Whether `expr` is a polynomial of low degree in the coordinates."""
    return _degree(expr) <= _PLAIN_DEGREE


def keeps_its_shape(term: Expr) -> bool:
    """Whether time only scales `term`."""
    return not any(factor.has(T) and factor.has(Place) for factor in sp.Mul.make_args(term))


def _split(expr: Expr) -> list[Expr]:
    if is_plain(expr) and not expr.has(Field):
        return [expr]
    if expr.is_Add:
        return [term for part in expr.args for term in _split(part)]
    if expr.is_Mul:
        varying = [factor for factor in expr.args if not is_plain(factor) or factor.has(Field)]
        if len(varying) == 1:
            rest = sp.Mul(*(factor for factor in expr.args if factor != varying[0]))
            return [rest * term for term in _split(varying[0])]
    if isinstance(expr, Where) and not expr.has(Field):
        condition, a, b = expr.args
        if not condition.has(Place):
            return [Where(condition, one, 0) for one in _split(a)] + [Where(condition, 0, one) for one in _split(b)]
        if b != 0 and is_plain(b) and not is_extremum(expr):
            return [b, Where(condition, a - b, 0)]
    return [expr]


def _degree(expr: Expr) -> float:
    if not expr.has(*COORDINATES):
        return 0
    if expr.is_Symbol:
        return 1
    if expr.is_Add or expr.is_Mul:
        degrees = [_degree(part) for part in expr.args]
        return max(degrees) if expr.is_Add else sum(degrees)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * _degree(expr.base)
    return math.inf
