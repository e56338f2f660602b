"""Finds the thresholds in the reactions: the surfaces of states on which they jump, or have an infinite slope."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from .evaluation import evaluate, is_root
from .integrals import VaryingIntegral
from .model import Model
from .rates import at_zero
from .special import Floor, Mod
from .symbols import (
    Absolute,
    AtMost,
    Expr,
    Field,
    Less,
    Place,
    RuntimeScalar,
    Series,
    Where,
    is_extremum,
    maps_in_time,
    maximum,
)


@dataclass(frozen=True)
class Root:
    """`base^exponent`, with an exponent between 0 and 1. The field `cutoff` is the least that the base counts as."""

    base: Expr
    exponent: float
    cutoff: Expr
    # What stands for the root while the reactions are being rewritten.
    mark: Expr
    # What stands for the sign of the base.
    side: Expr


@dataclass
class Switch:
    """The surface `level = 0`. The field `side` stands for the sign of `level` in the rewritten reactions."""

    level: Expr
    side: Expr
    # The species, if the surface is where one vanishes: `level` is that density times something that holds none.
    zero_of: int | None
    compared: bool = False
    roots: dict[Expr, Root] = field(default_factory=dict)

    @property
    def side_of_roots(self) -> float:
        """The side on which its roots are defined."""
        return float(next(iter(self.roots.values())).side / self.side)


class SwitchedReactions:
    """The reactions with each threshold's side as a field of its own, so that they are smooth while it is fixed.

    A root such as `sqrt(u)` takes a density to zero in finite time, as a jump does, so it is treated as one: it is
    constant below a small cutoff, and jumps to 0 at zero.
    """

    def __init__(self, model: Model, new_field: Callable[[], Expr]) -> None:
        self._model, self._new_field = model, new_field
        self._switches: dict[Expr, Switch] = {}
        self._known: dict[Expr, Expr] = {}
        self._signs: dict[Expr, int] = {}
        self._meanings: dict[Expr, Expr] = {}
        self._marked = [self._rewritten(one.reaction) for one in model.species]
        self.switches = list(self._switches.values())
        self.reactions = [reaction.xreplace(self._meanings) for reaction in self._marked]

    def _sign(self, factor: Expr) -> int:
        return int(np.sign(np.nan_to_num(_number(factor, self._model.values))))

    @property
    def is_stale(self) -> bool:
        """Whether a parameter has changed its sign since, and so turned a comparison round."""
        return any(factor.free_symbols and self._sign(factor) != sign for factor, sign in self._signs.items())

    def on_side(self, switch: Switch, side: int) -> list[Expr]:
        return [reaction.xreplace({switch.side: sp.Integer(side)}) for reaction in self.reactions]

    def sink(self, root: Root) -> Expr:
        """The factor of the root in the rate at which its base falls."""
        return -self.along(root.base, [reaction.diff(root.mark) for reaction in self._marked]).xreplace(self._meanings)

    def other_rates(self, root: Root) -> Expr:
        """How quickly the rest of the reactions changes the species in the root's base."""
        pairs = zip(self._marked, self._model.densities, strict=True)
        return sp.Add(*(Absolute(one.diff(u)) for one, u in pairs if root.base.has(u))).xreplace(self._meanings)

    def along(self, level: Expr, rates: Sequence[Expr]) -> Expr:
        """How quickly `level` changes if the densities change at `rates`."""
        return sp.Add(*(level.diff(u) * rate for u, rate in zip(self._model.densities, rates, strict=True)))

    def _varies(self, node: Expr) -> bool:
        """Whether each node has a course of its own in it, which is not known before the run."""
        return bool(node.has(*self._model.densities) or maps_in_time(node))

    def _rewritten(self, node: Expr) -> Expr:
        if node not in self._known:
            is_open = node.args and not isinstance(node, Series) and self._varies(node)
            self._known[node] = self._rewrite(node) if is_open else node
        return self._known[node]

    def _rewrite(self, node: Expr) -> Expr:
        if is_extremum(node):
            return Where(node.args[0], *map(self._rewritten, node.args[1:]))
        if isinstance(node, Less | AtMost):
            return self._comparison(node.func, *node.args)
        if isinstance(node, Floor | Mod) and not node.has(VaryingIntegral):
            a, b = map(self._rewritten, node.args)
            whole = self._floor(node.args[0] / node.args[1], a, b)
            return whole if isinstance(node, Floor) else a - b * whole
        if exponent := self._exponent_of_sink(node):
            switch, side = self._switch(node.args[0])
            root = switch.roots[node] = Root(node.args[0], exponent, self._new_field(), sp.Dummy(real=True), side)
            raised = maximum(root.base, root.cutoff)
            self._meanings[root.mark] = Where(
                Less(side, 0), 0, Where(Less(0, raised), node.func(raised, node.args[1]), 0)
            )
            return root.mark
        for modulus in node.atoms(Absolute) if node.is_Mul else ():
            (inner,) = modulus.args
            for pair in ({inner, 1 / modulus}, {modulus, 1 / inner}):
                if pair <= set(node.args):  # the sign of `inner`
                    rest = sp.Mul(*(factor for factor in node.args if factor not in pair))
                    return self._rewritten(rest * (Less(0, inner) - Less(inner, 0)))
        return node.func(*map(self._rewritten, node.args))

    def _comparison(self, kind: Callable[[Expr, Expr], Expr], a: Expr, b: Expr) -> Expr:
        # A band has two edges, and one step could cross both.
        if isinstance(a, Absolute):
            return self._rewritten(kind(a.args[0], b) * kind(-a.args[0], b))
        if isinstance(b, Absolute):
            return self._rewritten(1 - (1 - kind(a, b.args[0])) * (1 - kind(a, -b.args[0])))
        if not self._varies(b - a) or (b - a).has(VaryingIntegral):  # a node cannot follow what all nodes move
            return kind(0, b - a)
        switch, side = self._switch(b - a)
        switch.compared = True
        return kind(0, side)

    def _floor(self, ratio: Expr, a: Expr, b: Expr) -> Expr:
        """All its steps are one switch, whose level is a zigzag that is positive where the floor is even.

        On a given side, the floor is the nearest whole number of that parity. It holds for half a step beyond its own.
        """
        nearest = Floor(2 * ratio + 1, 2)
        switch, side = self._switch((ratio - nearest) * (1 - 2 * Mod(nearest, 2)))
        switch.compared = True
        even, odd = 2 * Floor(2 * a + b, 4 * b), 2 * Floor(2 * a - b, 4 * b) + 1
        return Where(side, Where(Less(0, side), even, odd), Floor(a, b))

    def _switch(self, difference: Expr) -> tuple[Switch, Expr]:
        """The switch on which `difference` vanishes, and what stands for its sign."""
        factor, level = difference.as_independent(Field, Place, RuntimeScalar, as_Add=False)
        sign = self._signs[factor] = self._sign(factor)
        if (level := level.as_content_primitive()[1]).could_extract_minus_sign():
            sign, level = -sign, -level
        if level not in self._switches:
            varying = level.as_independent(*self._model.densities, as_Add=False)[1]
            zero_of = self._model.densities.index(varying) if varying in self._model.densities else None
            self._switches[level] = Switch(level, self._new_field(), zero_of)
        return self._switches[level], sign * self._switches[level].side

    def _exponent_of_sink(self, node: Expr) -> float:
        """The exponent, if `node` is a root that acts on a species in its own base; else 0."""
        if not is_root(node) or isinstance(node, sp.log) or node.args[1].has(Field, Place, RuntimeScalar):
            return 0.0
        acts = any(node.args[0].has(one.symbol) and one.reaction.has(node) for one in self._model.species)
        exponent = _number(node.args[1], self._model.values)
        return exponent if acts and 0 < exponent < 1 else 0.0


def has_switches(model: Model) -> bool:
    return bool(SwitchedReactions(model, sp.Dummy).switches)


def may_run_out(model: Model) -> list[int]:
    """The species that a jump or a root of their reaction can take to zero in finite time."""
    switched, found = SwitchedReactions(model, sp.Dummy), []
    for switch in switched.switches:
        if (i := switch.zero_of) is not None:
            jump = switched.on_side(switch, 1)[i] - switched.on_side(switch, -1)[i]
            found += [i] * (at_zero(jump, model.densities[i]) != 0)
    return found


def _number(expr: Expr, values: Mapping[Expr, float]) -> float:
    return float(evaluate(expr, values.__getitem__))
