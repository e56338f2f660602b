"""What the formulas say of a group of species that is absent or rare."""

from collections.abc import Iterator, Sequence

import sympy as sp

from ecofem.core.errors import Key
from ecofem.models.fluxes import Slope
from ecofem.models.integrals import opened
from ecofem.models.model import Model
from ecofem.models.rates import at_zero, vanishes
from ecofem.models.symbols import Expr


def _gains(model: Model, i: int) -> Iterator[tuple[Key, Expr]]:
    one = model.species[i]
    key = ("species", one.name)
    yield from (((*key, name), getattr(one, name)) for name in ("source", "reaction"))
    for condition in one.boundary:
        yield (*key, "boundary", condition.name), condition.flux if condition.value is None else condition.value
    yield from (((*key, name), part) for name, flux in one.fluxes.items() for part in flux)
    for n, event in enumerate(model.events):
        yield ("events", n, "set", one.name), event.changes.get(one.symbol, sp.S.Zero)


def why_present(model: Model, group: Sequence[int]) -> Key:
    """A key that adds to one of the species even when all of them are absent, or () if there is none."""
    numbers = {symbol: sp.Rational(repr(float(value))) for symbol, value in model.values.items()}
    for key, expr in (pair for i in group for pair in _gains(model, i)):
        expr = opened(expr)
        for u in (model.densities[i] for i in group):
            expr = at_zero(expr, u).xreplace({Slope.of(u, axis): sp.S.Zero for axis in range(3)})
        if not (expr.has(sp.nan) or vanishes(expr.xreplace(numbers))):
            return key
    return ()


def _terms(expr: Expr, unknowns: Sequence[Expr]) -> list[Expr]:
    """The summands, with products multiplied out where a bracket holds more than sums of the unknowns' weights."""
    if expr.is_Add:
        return [term for part in expr.args for term in _terms(part, unknowns)]
    for n, factor in enumerate(expr.args if expr.is_Mul else ()):
        if factor.is_Add and factor.has(*unknowns):
            rest = sp.Mul(*expr.args[:n], *expr.args[n + 1 :])
            return [term for part in factor.args for term in _terms(rest * part, unknowns)]
    return [expr]


def births(model: Model, group: Sequence[int]) -> dict[int, Expr]:
    """The terms that make new members of a rare group, or nothing if the reactions leave that open.

    They are the gains that need a species outside the group, as infection needs the susceptible. Without such, they
    are the one gain that is no other member's loss.
    """
    rare = [model.densities[i] for i in group]
    others = [u for u in model.densities if u not in rare]
    terms = {i: _terms(opened(model.species[i].reaction), model.densities) for i in group}
    # One term may hold several losses, as `(maturing + dying)*young` does.
    every = [term for some in terms.values() for term in some]
    losses = {-part for term in every for part in (term, *_terms(term, list(term.free_symbols)))}

    def is_gain(term: Expr) -> bool:
        signs = {symbol: model.values.get(symbol, 1) for symbol in term.free_symbols}
        factor = term.as_independent(*model.densities, as_Add=False)[0].xreplace(signs)
        return bool(sp.sympify(factor).is_positive)

    gains = [(i, term) for i in group for term in terms[i] if is_gain(term) and term not in losses]
    fed = [(i, term) for i, term in gains if others and term.has(*others)]
    if not fed and (len(gains) != 1 or len(group) == 1):
        return {}
    # Any further gain must be a passage from another member.
    if any(term.has(model.densities[i]) for i, term in gains if fed and (i, term) not in fed):
        return {}
    return {i: sp.Add(*(term for j, term in fed or gains if j == i)) for i in group}
