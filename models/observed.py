"""Lets what is observed name a measure of the case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from .integrals import MEAN, Sealed, VaryingIntegral, opened
from .management import Measure
from .model import Model, Species
from .symbols import Expr, Field


def _sum(name: str) -> Expr:
    return Field(f"@sum:{name}", real=True)


def observable(measures: Mapping[str, Measure], has_space: bool) -> dict[str, Expr]:
    """What stands for each measure that can be observed: one of the present, or an integral over time."""
    found = {name: one.expr for name, one in measures.items() if one.kind == "value"}
    for name, one in measures.items():
        if one.kind == "accumulate":
            found[name] = VaryingIntegral(MEAN, _sum(name)) if has_space and one.is_number else _sum(name)
    return found


def for_observing(model: Model, expressions: Sequence[Expr]) -> Model:
    """The model with only these as `observed`, and no measures. Each integral over time in them becomes a species."""
    zero, held = sp.S.Zero, opened(sp.Tuple(*expressions), Sealed).free_symbols
    sums = (
        Species(f"measures.{name}", _sum(name), zero, (), one.expr, zero, zero, ())
        for name, one in model.measures.items()
        if _sum(name) in held
    )
    keys = {expr: key for key, expr in model.observed.items()}
    observed = {(*keys.get(expr, ("observed",)), n): sp.sympify(expr) for n, expr in enumerate(expressions)}
    return replace(model, species=(*model.species, *sums), measures={}, invariants={}, observed=observed)
