"""How one step of a scheme multiplies each wave around an equilibrium, derived from the scheme's own equations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ecofem.forms.transport import Part
from ecofem.meshes.data import Floats
from ecofem.models.evaluation import evaluate
from ecofem.models.symbols import Expr, Field

from .multistep import TwoStep
from .notation import Equation, Flow, Moving
from .scheme import Scheme


def amplification(
    scheme: Scheme, k: float, state: Floats, values: Mapping[Expr, Any], symbols: Callable[[Part], Any]
) -> Floats:
    """The spectral radius of the linearised step, for each row of `symbols`."""
    s, waves = scheme.step, len(symbols("all"))
    known = {**values, s.k: k, s.t0: 0.0, s.t1: 0.0}
    inputs = list(s.old.values())
    if isinstance(scheme, TwoStep):
        inputs += scheme.older.values()
        known[scheme.ratio] = 1.0
    known |= {symbol: state[i % len(state)] for i, symbol in enumerate(inputs)}
    # For each field and wave, its derivative with respect to each input.
    slopes = {
        symbol: np.tile(unit, (waves, 1))
        for symbol, unit in zip(inputs, np.eye(len(inputs), dtype=complex), strict=True)
    }
    for equation in scheme.written:
        _follow(equation, state, known, slopes, symbols)
    outputs = [*s.new.values(), *inputs[: len(inputs) - len(state)]]
    matrices = np.nan_to_num(np.stack([slopes[symbol] for symbol in outputs], axis=1))
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))


def _follow(
    equation: Equation, state: Floats, known: dict[Expr, Any], slopes: dict[Expr, Any], symbols: Callable[[Part], Any]
) -> None:
    def value(expr: Expr) -> Any:
        return evaluate(
            expr.replace(Moving, lambda *_: 0).replace(Flow, lambda _, field, *__: field), known.__getitem__
        )

    unknowns = list(equation.unknown.values())
    formulas = [sp.sympify(equation.formula[i]) for i in equation.unknown]
    known |= {z: value(equation.guess[i]) if equation.guess else state[i] for i, z in equation.unknown.items()}
    known |= {z: value(formula) for z, formula in zip(unknowns, formulas, strict=True) if not formula.has(*unknowns)}
    waves, width = next(iter(slopes.values())).shape
    left = np.tile(np.eye(len(unknowns), dtype=complex), (waves, 1, 1))
    right = np.zeros((waves, len(unknowns), width), dtype=complex)
    for row, formula in enumerate(formulas):
        for field, factor in _derivatives(formula, value, symbols):
            if field in unknowns:
                left[:, row, unknowns.index(field)] -= factor
            elif field in slopes:
                right[:, row] += np.reshape(factor, (-1, 1)) * slopes[field]
    slopes |= dict(zip(unknowns, _solved(left, right).transpose(1, 0, 2), strict=True))


def _solved(left: Any, right: Any) -> Any:
    """Elimination keeps entries of any size, where a pseudo-inverse would drop those that the units make small."""
    # A singular step amplifies without bound, and a slight shift gives it a huge factor.
    singular = np.linalg.slogdet(left)[0] == 0
    return np.linalg.solve(left + 1e-14 * singular[:, None, None] * np.eye(left.shape[1]), right)


def _derivatives(formula: Expr, value: Callable[[Expr], Any], symbols: Callable[[Part], Any]) -> list[tuple[Expr, Any]]:
    if isinstance(formula, Flow):
        species, field, span, _ = formula.args
        return [(field, np.exp(value(span) * symbols("all")[:, int(species)]))]
    found = [(field, value(formula.diff(field))) for field in formula.atoms(Field)]
    for moving in formula.atoms(Moving):
        mark, (species, field, _, part) = sp.Dummy(), moving.args
        found.append((field, value(formula.xreplace({moving: mark}).diff(mark)) * symbols(part.name)[:, int(species)]))
    return found
