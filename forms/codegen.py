"""Writes formulas as one vectorised C loop.

Shared subexpressions are computed once. What varies only in place becomes an input array, what does not vary
in place is computed before the loop, and parameters and fractions are inputs, so changing one compiles nothing.
"""

from collections.abc import Sequence

import sympy as sp

from ecofem.models.evaluation import TINY, is_singular_at_zero
from ecofem.models.symbols import (
    Absolute,
    AtMost,
    Equal,
    Expm1,
    Expr,
    Field,
    Less,
    Log1p,
    Moment,
    Place,
    Series,
    Where,
)

_PREAMBLE = f"""
#if defined(VECTOR_MATH) && !defined(__clang__)
#define VECTOR __attribute__((const, simd("notinbranch")))
#else
#define VECTOR __attribute__((const))
#endif
VECTOR double exp(double), log(double), sin(double), cos(double), pow(double, double);
__attribute__((const)) double tan(double), tanh(double), expm1(double), log1p(double), sqrt(double), fabs(double);
static inline double off_zero(double x) {{ return fabs(x) < {TINY} ? {TINY} : x; }}
"""

_TEMPLATES = {
    **{f: f.__name__.lower() + "({})" for f in (sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.tanh, Expm1, Log1p)},
    sp.Abs: "fabs({})",
    Absolute: "fabs({})",
    sp.sign: "({0} > 0 ? 1. : {0} < 0 ? -1. : 0.)",
    Less: "({} < {} ? 1. : 0.)",
    AtMost: "({} <= {} ? 1. : 0.)",
    Equal: "({} == {} ? 1. : 0.)",
    Where: "({} != 0 ? {} : {})",
}
_PLACE, _MOMENT, _FIELD = 1, 2, 4


class Program:
    """`source` defines `formula`. Its arrays are the outputs, then `arrays`; its scalars are `scalars`.

    An entry of `arrays` is a field or an expression of place. `last` are fields that must end the list.
    """

    def __init__(self, formulas: Sequence[Expr], last: Sequence[Expr] = ()) -> None:
        self.arrays: list[Expr] = []
        self.scalars: list[Expr] = []
        self._before: list[str] = []
        self._loop: list[str] = []
        self._names: dict[Expr, str] = {}
        self._kinds: dict[Expr, int] = {}
        results = [self._name(sp.sympify(formula, strict=True)) for formula in formulas]
        self.arrays = [*(array for array in self.arrays if array not in last), *last]
        names = [
            *(f"out{j}" for j in range(len(results))),
            *(self._names.get(a, f"_{j}") for j, a in enumerate(self.arrays)),
        ]
        lines = [
            "void formula(long count, double *const *arrays, const double *scalars) {",
            *(f"double *{name}_ = arrays[{j}];" for j, name in enumerate(names)),
            *self._before,
            "#pragma omp simd",
            "for (long i = 0; i < count; i++) {",
            *(f"const double {name} = {name}_[i];" for name in names[len(results) :]),
            *self._loop,
            *(f"out{j}_[i] = {result};" for j, result in enumerate(results)),
            "}}",
        ]
        self.source = _PREAMBLE + "\n".join(lines)

    def _kind(self, node: Expr) -> int:
        """What the node varies with."""
        if node not in self._kinds:
            kind = (
                _PLACE * isinstance(node, Place) | _MOMENT * isinstance(node, Moment) | _FIELD * isinstance(node, Field)
            )
            for arg in node.args:
                kind |= self._kind(arg)
            self._kinds[node] = kind
        return self._kinds[node]

    def _name(self, node: Expr) -> str:
        if node.is_Integer and abs(node) < 10:
            return f"({node}.)"
        if node not in self._names:
            kind = self._kind(node)
            if isinstance(node, Field) or kind == _PLACE:
                self._names[node] = f"a{len(self.arrays)}"
                self.arrays.append(node)
            elif not node.args or isinstance(node, Series):
                self._names[node] = self._emit(f"scalars[{len(self.scalars)}]", kind)
                self.scalars.append(node)
            else:
                self._names[node] = self._emit(self._code(node), kind)
        return self._names[node]

    def _emit(self, code: str, kind: int) -> str:
        name = f"t{len(self._before) + len(self._loop)}"
        (self._loop if kind & (_PLACE | _FIELD) else self._before).append(f"const double {name} = {code};")
        return name

    def _code(self, node: Expr) -> str:
        if node.is_Add or node.is_Mul:
            # Terms that do not vary in place come first, so the compiler takes them out of the loop together.
            mapped = [arg for arg in node.args if self._kind(arg) == _PLACE]
            rest = sorted((a for a in node.args if self._kind(a) != _PLACE), key=self._kind)
            args = [*rest, node.func(*mapped)] if mapped else rest
            return (" + " if node.is_Add else " * ").join(self._name(arg) for arg in args)
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2 and abs(node.exp.p) <= 16:
            return self._small_power(node)
        args = [self._name(arg) for arg in node.args]
        if is_singular_at_zero(node):
            args[0] = f"off_zero({args[0]})"
        return ("pow({}, {})" if node.is_Pow else _TEMPLATES[node.func]).format(*args)

    def _small_power(self, node: Expr) -> str:
        base, exponent = node.args
        if exponent == -1:
            return ("1 / off_zero({})" if is_singular_at_zero(node) else "1 / {}").format(self._name(base))
        factor = self._name(sp.Pow(base, -1, evaluate=False) if exponent < 0 else base)
        whole, half = divmod(abs(exponent.p), exponent.q)
        return " * ".join([factor] * whole + [f"sqrt({factor})"] * half)
