"""The papers' sufficient conditions on the step. They are reported, and not enforced."""

import math
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats
from ecofem.core.parallel import reduce
from ecofem.forms.system import System
from ecofem.models.symbols import Expr, Field
from ecofem.solvers.checks.step_limit import explicit_limit
from ecofem.solvers.schemes.semi_implicit import classical_form

from .simulation import Simulation

type Rows = Iterator[tuple[str, str]]


def step_limits(simulation: Simulation) -> Rows:
    system, time = simulation.system, simulation.case.spec.time

    def row(claim: str, limit: float, note: str = "") -> tuple[str, str]:
        verdict = "" if time.step is None else f"; this step is {'within' if time.step < limit else 'PAST'} it"
        return "step limit", f"{claim} for k < {limit:.6g}{note}{verdict}"

    if math.isfinite(limit := explicit_limit(simulation.scheme, time.duration)):
        yield row(f"{simulation.scheme.name} is stable", limit)
    name = simulation.scheme.name
    if name == "semi-implicit" and (form := classical_form(system.model)):
        gain = max(_largest(system, form[2], np.full(2, 1e12), logarithmic=True), 0)  # b - c
        yield row("semi-implicit is stable", min(1 / 3, 1 / (1 + 2 * gain)))
        yield row("semi-implicit keeps its error bound", min(1 / 7, 1 / (1 + 4 * gain)))
    if name in ("imsp1", "imsp2"):
        highest = np.maximum(system.extremes(system.state.values)[:, 0], 1)
        lip = max(_largest(system, sum(map(sp.Abs, entries)), highest) for entries in system.model.jacobian)
        note = f" (Lipschitz constant {lip:.4g} for densities up to {', '.join(f'{h:.3g}' for h in highest)})"
        fastest = lip if name == "imsp1" else (lip + system.radius(0.0)) / 2
        yield row(f"{name} is positive", 1 / fastest if fastest else math.inf, note)
    for i, species in enumerate(system.model.species if name in ("explicit-euler", "three-level") else ()):
        if (
            species.fractional
            and species.fractional.operator == "riesz"
            and species.rate is not None
            and system.transports[i]
        ):
            limit, leak, gain, steady = riesz_conditions(system, i)
            yield row(f"Theorems 1 (explicit-euler) and 3 (three-level) keep {species.name} above 0", limit)
            for theorem, loss in (("1", leak + steady), ("3", leak)):
                verdict = "holds" if loss > gain else "does not hold, for any step"
                yield (
                    "upper bound",
                    f"Theorem {theorem} keeps {species.name} below 1 if {loss:.4g} > {gain:.4g}: {verdict}",
                )


def riesz_conditions(system: System, i: int) -> tuple[float, float, float, float]:
    """For densities in [0, 1]: the limit on the step, and the least loss by jumps, the most gain and the fixed loss."""
    transport: Any = system.transports[i]
    scale, ones = system.number(transport.scale), np.ones(len(system.transports))
    terms = sp.Add.make_args(system.model.species[i].rate)
    gain = sum(max(_largest(system, term, ones), 0) for term in terms)
    fixed = sum(max(-_largest(system, term, ones), 0) for term in terms if not term.has(Field))
    size = sum(_largest(system, sp.Abs(term), ones) for term in terms)
    leak = sum(axis.apply(np.ones(axis.count), 0).min() for axis in transport.operator.axes)
    return 1 / (size + scale * transport.operator.outflow), max(scale * leak, 0), gain, fixed


def _largest(system: System, expr: Expr, highest: Floats, logarithmic: bool = False) -> float:
    """The largest value at time 0 for densities from 0 to `highest`, from seeded samples that include the corners."""
    nodes, random = system.space.nodes, np.random.default_rng(0)
    chosen = np.flatnonzero(nodes.labels % (nodes.total // 50 + 1) == 0)
    shares = np.clip(random.uniform(-0.3, 1.3, (len(highest), 2000)), 0, 1)
    states = highest[:, None] ** (2 * shares - 1) if logarithmic else highest[:, None] * shares
    densities = {u: np.tile(row, len(chosen)) for u, row in zip(system.model.densities, states, strict=True)}
    values = system.data.at_nodes.subset(np.repeat(chosen, 2000)).evaluate(expr, other=lambda s: densities.get(s, 0.0))
    return float(reduce(system.comm, values[np.isfinite(values)].max(initial=-np.inf), MPI.MAX))
