"""Finds the densities at which the terms of the reactions balance.

In `u*(1 - u/K)` the two terms balance at `u = K`. Equilibria lie near such places, wherever the initial state is, and
the places move with a change of units just as the equilibria do. Each balance of two products of powers is a linear
equation in the logarithms of the densities.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats

from ..evaluation import evaluate
from ..special import Angle, Floor, Mod
from ..symbols import Absolute, AtMost, Equal, Expm1, Expr, Less, Log1p, Power, Where

# Products of powers: for each tuple of the densities' exponents, the logarithm of the coefficient's size.
type Terms = dict[tuple[float, ...], float]

_MOST_TERMS = 24
DECADE = np.log(10)


class Scales:
    """`centre` is the state that meets all balances best. `typical` settles what they leave open."""

    def __init__(
        self, equations: Sequence[Expr], densities: Sequence[Expr], values: Mapping[Expr, Any], typical: Floats
    ) -> None:
        self._densities, self._values = list(densities), values
        self._one: Terms = {(0.0,) * len(densities): 0.0}
        self._balances: set[tuple[float, ...]] = set()
        self._known: dict[Expr, Terms] = {}
        for equation in equations:
            self._terms(equation)
        table = np.array(sorted(self._balances)).reshape(-1, len(densities) + 1)
        table /= np.abs(table[:, :-1]).max(axis=1, keepdims=True)
        self._powers, self._logs = table[:, :-1], table[:, -1]
        inverse, given = np.linalg.pinv(self._powers, rcond=1e-10), typical > 0
        centre, free = inverse @ self._logs, np.eye(len(densities)) - inverse @ self._powers
        free[np.abs(free) < 1e-10] = 0
        centre += free @ np.linalg.pinv(free[given], rcond=1e-8) @ (np.log(typical[given]) - centre[given])
        self.centre: Floats = np.exp(np.clip(centre, -230, 230))

    def draw(self, present: list[int], count: int, random: np.random.Generator) -> Floats:
        """States as columns. Each meets as many balances among the species `present` as it can, picked by chance."""
        kept = ~np.delete(self._powers, present, axis=1).any(axis=1)
        powers = self._powers[kept][:, present]
        gaps = self._logs[kept] - powers @ np.log(self.centre[present])
        shifts, left = np.zeros((count, len(present))), np.tile(powers, (count, 1, 1))
        luck, each = random.uniform(1, 2, (count, len(powers))), np.arange(count)
        for _ in present if len(powers) else ():
            # `left` holds the part of each balance that is independent of those picked so far.
            picked = (luck * (np.abs(left).max(axis=2) > 1e-8)).argmax(axis=1)
            along = left[each, picked]
            length = (along**2).sum(axis=1, keepdims=True)
            weighted = np.where(length > 1e-16, along / np.maximum(length, 1e-16), 0)
            shifts += weighted * (gaps[picked] - (powers[picked] * shifts).sum(axis=1))[:, None]
            left -= (left @ along[:, :, None]) * weighted[:, None]
        states = np.zeros((len(self.centre), count))
        states[present] = self.centre[present, None] * np.exp(np.clip(shifts.T, -230, 230))
        return states

    def _terms(self, node: Expr) -> Terms:
        """The products of powers that `node` is like, each in some range of the densities."""
        if node not in self._known:
            terms = sorted(self._expand(node).items())
            self._known[node] = dict(terms[:: len(terms) // _MOST_TERMS + 1] + terms[-1:])
        return self._known[node]

    def _expand(self, node: Expr) -> Terms:
        if node in self._densities:
            return {tuple(float(node == u) for u in self._densities): 0.0}
        if not node.has(*self._densities):
            size = abs(float(evaluate(node, self._values.__getitem__)))
            return dict.fromkeys(self._one, float(np.log(size))) if 0 < size < np.inf else {}
        parts = [self._terms(argument) for argument in node.args]
        if node.is_Mul:
            product = self._one
            for part in parts:
                pairs = itertools.product(list(product.items())[: 4 * _MOST_TERMS], part.items())
                product = _merged([{tuple(np.add(p, q).tolist()): a + b} for (p, a), (q, b) in pairs])
            return product
        if isinstance(node, sp.Pow | Power) and not node.args[1].has(*self._densities):
            n = float(evaluate(node.args[1], self._values.__getitem__))
            return {tuple(n * p + 0.0 for p in powers): n * log for powers, log in parts[0].items()}
        if isinstance(node, Where):
            return _merged(parts[1:])
        if isinstance(node, Absolute | sp.Abs):
            return parts[0]
        if node.is_Add or isinstance(node, Less | AtMost | Equal | Angle | Floor | Mod):
            self._balance(parts)
            return _merged(parts) if node.is_Add or isinstance(node, Mod) else self._one
        # Any other function changes its manner where its argument is about 1.
        self._balance([parts[-1], self._one])
        starts_linearly = isinstance(node, sp.sin | sp.tanh | sp.asin | sp.atan | sp.erf | Expm1 | Log1p)
        return _merged([parts[0], self._one]) if starts_linearly else self._one

    def _balance(self, parts: list[Terms]) -> None:
        for first, second in itertools.combinations(parts, 2):
            for (p, a), (q, b) in itertools.product(first.items(), second.items()):
                if np.abs(difference := np.subtract(p, q)).max() > 1e-6:
                    self._balances.add((*difference.tolist(), b - a))


def _merged(parts: list[Terms]) -> Terms:
    """Of terms with the same exponents, the largest stands for all."""
    merged: Terms = {}
    for part in parts:
        for powers, log in part.items():
            merged[powers] = max(log, merged.get(powers, -np.inf))
    return merged
