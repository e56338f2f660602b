"""What the shape of a reaction says: per-capita rates, linear parts and signs."""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from .evaluation import TINY, is_power
from .symbols import Absolute, Expr, Less, Where, minimum


def at_zero(expr: Expr, density: Expr) -> Expr:
    """`expr` where `density` vanishes. A product with the density as a factor is 0, whatever the rest is."""
    if _divide(expr, density) is not None:
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(at_zero(term, density) for term in expr.args))
    return expr.xreplace({density: sp.S.Zero})


def per_capita(reaction: Expr, density: Expr) -> Expr | None:
    """`reaction / density` in a form that is finite at zero, or None if the reaction does not vanish there."""
    if (rate := _divide(reaction, density)) is not None:
        return rate
    divided = [(term, _divide(term, density)) for term in sp.Add.make_args(reaction)]
    rest = sp.Add(*(term for term, rate in divided if rate is None))
    if not vanishes(at_zero(rest, density)):
        return None
    slope = rest.diff(density).xreplace({density: sp.S.Zero})
    if slope.has(sp.zoo, sp.nan, sp.oo):  # a root, or a power below 1
        slope = sp.S.Zero
    simple = sp.Add(*(rate for _, rate in divided if rate is not None))
    return simple + Where(Less(Absolute(density), sp.Float(TINY)), slope, rest / density)


def without_growth_below(reaction: Expr, density: Expr, threshold: Expr) -> Expr:
    """The reaction, which cannot be positive below the threshold. It keeps its per-capita rate if it has one."""
    rate = per_capita(reaction, density)
    factor, rest = (sp.S.One, reaction) if rate is None else (density, rate)
    return factor * Where(Less(density, threshold), minimum(rest, 0), rest)


def vanishes(expr: Expr) -> bool:
    """Whether `expr` is zero for all values of its symbols, as far as cheap algebra can tell."""
    if expr == 0:
        return True
    expandable = expr.count_ops() < 100 and all(abs(p.exp) <= 4 for p in expr.atoms(sp.Pow) if p.exp.is_Number)
    return bool(expandable and sp.expand(expr.as_numer_denom()[0]) == 0)


def linear_parts(expr: Expr, unknown: Expr) -> tuple[Expr, Expr] | None:
    """`(a, b)` with `expr = a + b unknown`, or None if `expr` is not linear in `unknown`."""
    if not expr.has(unknown):
        return expr, sp.S.Zero
    conditions = (node for node in expr.atoms(sp.Function) if not isinstance(node, Where))
    if any(node.has(unknown) for node in conditions):
        return None
    slope = expr.diff(unknown)
    return None if slope.has(unknown) else (expr.xreplace({unknown: sp.S.Zero}), slope)


def jacobian(formulas: Sequence[Expr], unknowns: Sequence[Expr]) -> dict[tuple[int, int], Expr]:
    """The derivative of each formula with respect to each unknown, where it is not zero."""
    number = {z: b for b, z in enumerate(unknowns)}

    @cache
    def gradient(node: Expr) -> dict[int, Expr]:
        """Species that share a sum share its derivatives too, so the work goes with the number of terms."""
        if not (node.is_Add or node.is_Mul):
            return {number[z]: node.diff(z) for z in node.free_symbols if z in number}
        parts: dict[int, list[Expr]] = {}
        for n, arg in enumerate(node.args):
            others = () if node.is_Add else (*node.args[:n], *node.args[n + 1 :])
            terms = {d: sp.Mul(*others, d) for d in set(gradient(arg).values())}
            for b, d in gradient(arg).items():
                parts.setdefault(b, []).append(terms[d])
        return {b: sp.Add(*terms) for b, terms in parts.items()}

    return {(a, b): entry for a, one in enumerate(formulas) for b, entry in sorted(gradient(one).items()) if entry != 0}


def magnitude(expr: Expr) -> Expr:
    """The size of the terms that `expr` is made of, to which its round-off is proportional."""
    return expr.func(*map(magnitude, expr.args)) if expr.is_Add or expr.is_Mul else Absolute(expr)


def _divide(expr: Expr, density: Expr) -> Expr | None:
    """`expr / density`, if the density is a factor of every term."""
    if expr == 0 or expr == density:
        return sp.Integer(expr == density)
    if is_power(expr) and expr.args[1].is_Number and expr.args[1] >= 1:
        inner = _divide(expr.args[0], density)
        return None if inner is None else inner * expr.func(expr.args[0], expr.args[1] - 1)
    if expr.is_Mul:
        for index, factor in enumerate(expr.args):
            if (inner := _divide(factor, density)) is not None:
                return sp.Mul(*expr.args[:index], inner, *expr.args[index + 1 :])
    if expr.is_Add or isinstance(expr, Where):
        kept = () if expr.is_Add else expr.args[:1]
        parts = [_divide(arg, density) for arg in expr.args[len(kept) :]]
        return None if any(part is None for part in parts) else expr.func(*kept, *parts)
    return None
