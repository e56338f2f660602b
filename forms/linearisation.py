"""The one linearisation. Rosenbrock steps, Newton's method, the adjoint and the analysis of waves all call it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ecofem.models.rates import jacobian
from ecofem.models.symbols import Expr

from .fields import Fields
from .terms.term import Action, lowered


@dataclass(frozen=True)
class Link:
    """Formula `row` holds `factor * action`, and the `n`-th density of that action is unknown number `column`."""

    row: int
    column: int
    factor: Expr
    action: Action
    n: int

    @property
    def time(self) -> Expr:
        return self.action.args[1]

    def operator(self, transposed: bool = False) -> tuple[Expr, Any]:
        """A scale that does not vary in place, and the operator that it multiplies, or None."""
        scale, operator = self.action.term.derivative(self.action, self.n, transposed)
        return self.factor * scale, operator


class Linearisation:
    """The derivative `J` of `formulas`, which are sums of terms, with respect to the fields `unknowns`.

    `weights` holds the entries that act at each place by itself, and `links` those of the nonlocal terms.
    """

    def __init__(self, fields: Fields, formulas: Sequence[Expr], unknowns: Sequence[Expr]) -> None:
        self._fields, self._formulas, self._count = fields, [sp.sympify(one) for one in formulas], len(unknowns)
        self.weights = jacobian(self._formulas, unknowns)
        self.links = [
            Link(row, unknowns.index(field), factor, action, n)
            for row, action, factor in self._actions(unknowns)
            for n, field in enumerate(action.args[2:])
            if field in unknowns
        ]

    def _actions(self, holding: Sequence[Expr] = ()) -> list[tuple[int, Action, Expr]]:
        """Each action, or each that holds one of some fields, with its formula's number and its factor there."""
        mark = sp.Dummy()
        return [
            (row, action, formula.xreplace({action: mark}).diff(mark))
            for row, formula in enumerate(self._formulas)
            for action in sorted(formula.atoms(Action), key=str)
            if not holding or action.has(*holding)
        ]

    def applied(self, changes: Sequence[Expr]) -> list[Expr]:
        """The formulas of `J changes`. Where there are links, `changes` must be fields."""
        return self._product(changes, len(self._formulas), transposed=False)

    def transposed(self, costates: Sequence[Expr]) -> list[Expr]:
        """The same for the transpose of `J`, in the inner product of the mass."""
        return self._product(costates, self._count, transposed=True)

    def _product(self, vector: Sequence[Expr], count: int, transposed: bool) -> list[Expr]:
        result, order = [sp.S.Zero] * count, -1 if transposed else 1
        for key, weight in self.weights.items():
            row, column = key[::order]
            result[row] += weight * vector[column]
        for link in self.links:
            (row, column), (scale, operator) = (link.row, link.column)[::order], link.operator(transposed)
            result[row] += scale * self._fields.applied(operator, vector[column], link.time) if operator else 0
        return result

    def by_parameter(self, parameter: Expr) -> list[Expr]:
        """The derivatives of the formulas with respect to a parameter that is a plain number."""
        result = [lowered(formula.diff(parameter)) for formula in self._formulas]
        for row, action, factor in self._actions():
            result[row] += factor * action.term.by_parameter(action, parameter)
        return result

    def fourier(self, value: Callable[[Expr], Any], symbol: Callable[[Action, int], Any]) -> list[tuple[int, int, Any]]:
        """What `J` does to a wave about a uniform state: rows, columns, and factors that add up.

        `value` evaluates a formula in that state, and `symbol` gives the Fourier symbol of an action's n-th species.
        """
        local = [(*key, value(weight)) for key, weight in self.weights.items()]
        return local + [
            (link.row, link.column, value(link.factor) * symbol(link.action, link.n)) for link in self.links
        ]
