"""Writes the passes of an explicit step as the stages of one wavefront, with the error norm in the last."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from ecofem.codegen.passes import Pass, Rate, Sum
from ecofem.forms.layout import MOST_SLOTS
from ecofem.forms.system import System
from ecofem.forms.terms.term import lowered
from ecofem.forms.variables import Applied, Variable, WeakField
from ecofem.forms.wavefront import Stage, Sweep, Wavefront, products, wavefront
from ecofem.models.symbols import Expr, RuntimeScalar, T, Where

from .right_hand_side import RightHandSide

# With fewer unknowns on a rank, all stages stay in the cache anyway.
FEWEST_UNKNOWNS = 10_000
# The rim's nodes, as a share of a rank's own, up to which a wavefront pays.
LARGEST_RIM = 1.0

type Terms = list[tuple[Expr, Any]]


def fused_step(
    rhs: RightHandSide, passes: Sequence[Pass], result: Variable, storage: Mapping[Any, Variable], scalar: Any
) -> Callable[[], None] | None:
    """The passes as one sweep, if they are a chain, and the system suits. `storage` holds what outlasts the step."""
    system, (first, *rates) = rhs.system, passes
    sums = [first, *(one.then for one in rates if isinstance(one, Rate))]
    if not (len(sums) == len(passes) <= MOST_SLOTS and all(isinstance(one, Sum) for one in sums)):
        return None
    chain: Any = sums
    if any(rate.argument != before.out for rate, before in zip(rates, chain, strict=False)):  # type: ignore[union-attr]
        return None
    if system.space.nodes.total * len(system.terms) < FEWEST_UNKNOWNS * system.comm.size:
        return None
    if not (rate := _rate(rhs)):
        return None
    times, stages = {}, []
    for one, total, more in zip(passes, chain, _folded(system, chain), strict=True):
        known: dict[Variable, list[Expr]] = {}
        if isinstance(one, Rate):
            times[time := system.runtime_scalar()] = scalar(one.time)
            known[one.out] = [system.at(formula, one.argument.symbols, time) for formula in rate]  # type: ignore[index, attr-defined]
        for out, terms in more.items():
            known[out] = [sp.Add(*(c * known.get(state, state.symbols)[i] for c, state in terms)) for i in range(len(rate))]
        ratios = rhs.ratios(known[total.out], result.symbols) if one is passes[-1] and rhs.ratios else [sp.S.Zero] * len(rate)
        stages.append(Stage(known, getattr(one, "argument", None), ratios if one is passes[-1] else ()))
    operators = [
        (one.operator.stencil, boundary.dirichlet_nodes) if one and one.operator.stencil else None
        for one, boundary in zip(system.transports, system.boundaries, strict=True)
    ]
    if not (front := wavefront(system, Sweep(stages, operators, storage, result), LARGEST_RIM)):
        return None
    forced = {symbol: time for symbol, time in times.items() if rhs.varies}

    def step() -> None:
        for symbol, time in forced.items():
            system.now[symbol] = rhs.inside(time())
        rhs.findings = front()
        rhs.settings.counts["evaluations"] += len(rates)

    return step


def _folded(system: System, sums: Sequence[Sum]) -> list[dict[Any, Terms]]:
    """The sums of each stage. The last is begun a stage early, which reads the same states, and so they die sooner."""
    found = [{one.out: list(one.terms)} for one in sums]
    if len(sums) > 2:
        read, (terms,) = {state for _, state in sums[-2].terms}, found[-1].values()
        if len(early := [term for term in terms if term[1] in read]) > 1:
            found[-2][part := system.variable()] = early
            terms[:] = [(sp.S.One, part), *(term for term in terms if term not in early)]
    return found


def _rate(rhs: RightHandSide) -> list[Expr] | None:
    """The rate in the model's densities and in `products`, if it needs nothing to be assembled or solved."""
    system = rhs.system
    if not (rhs.is_nodal and any(system.transports)):
        return None
    formulas = []
    rates = system.rate(system.model.densities, T, rhs.reactions)
    for formula, product, boundary in zip(map(lowered, rates), products(len(rates)), system.boundaries, strict=True):
        for field in formula.atoms(WeakField):
            if isinstance(meaning := system.meanings[field], Applied):
                formula = formula.xreplace({field: product})
            else:
                meaning.fill(0.0, (inflow := system.variable(1)).values[0])
                formula = formula.xreplace({field: inflow.symbols[0]})
        formulas.append(Where(system.mask(boundary.dirichlet_nodes), formula, 0) if boundary.values else formula)
    return formulas
