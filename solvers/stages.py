"""Turns an equation of a scheme into the cheapest computation that solves it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.forms.kernels import RootKernel
from ecofem.forms.transport import Operator
from ecofem.forms.variables import Scalar, Term
from ecofem.meshes.data import Floats
from ecofem.meshes.parallel import reduce
from ecofem.models.rates import linear_parts
from ecofem.models.symbols import Expr, Field, Place, T

from .flow import ExactFlow
from .linear import LinearSolver
from .matrices import ShiftedMatrix
from .nonlinear import NonlinearSolver
from .notation import Equation, Flow, Held, Moving, Step
from .settings import Settings, SolverFailure

# Newton's method squares the error, so after a change this small only round-off is left.
_LAST_CHANGE = 1e-9


@dataclass(frozen=True)
class _Row:
    """One species' equation, `unknown = local + shift * operator(unknown)`."""

    species: int
    unknown: Expr
    local: Expr
    operator: Operator | None
    shift: Scalar
    time: Scalar


class Stages:
    """Builds the stages of one scheme. Those with equal matrices share a solver."""

    def __init__(self, step: Step, settings: Settings) -> None:
        self._step, self._system, self._settings = step, step.system, settings
        self._shared: dict[object, LinearSolver] = {}

    def of(self, equations: Iterable[Equation]) -> list[Callable[[], None]]:
        """The calls that solve `equations` in turn."""
        return [call for equation in equations for call in self._build(equation)]

    def _build(self, equation: Equation) -> list[Callable[[], None]]:
        """The calls that set the equation's unknown."""
        formulas = {i: sp.sympify(equation.formula[i], strict=True) for i in equation.unknown}
        final = set(equation.unknown.values()) <= set(self._step.new.values())
        pinned = final or bool(equation.held) or any(formula.has(Moving, Flow) for formula in formulas.values())
        pins = {i: self._pin(i, equation) for i in formulas if pinned and self._system.boundaries[i].values}
        pin_all = [lambda i=i, pin=pin: pin(self._system.values(equation.unknown[i])) for i, pin in pins.items()]
        if all(isinstance(formula, Flow) for formula in formulas.values()):
            return [*(self._flow(equation.unknown[i], f) for i, f in formulas.items()), *pin_all]
        rows = [self._row(i, equation.unknown[i], formula) for i, formula in formulas.items()]
        unknowns = {row.unknown for row in rows}
        parts = [
            None if row.local.has(*unknowns - {row.unknown}) else linear_parts(row.local, row.unknown) for row in rows
        ]
        if all(parts):
            return [*self._linear(rows, parts, equation, pins, pinned), *pin_all]  # type: ignore[arg-type]
        guess = equation.guess or {row.species: row.local.xreplace({self._step.k: sp.S.Zero}) for row in rows}
        start = self._system.nodal({row.unknown: guess[row.species] for row in rows})
        nodal = self._system.space.lumped and not any(row.operator or row.local.has(Term) for row in rows)
        if nodal and (equation.guess or not self._settings.asks_for("snes_")):
            return [start, self._roots(rows, equation.logarithm), *pin_all]
        return [start, *pin_all, self._nonlinear(rows, pinned)]

    def _row(self, i: int, unknown: Expr, formula: Expr) -> _Row:
        system, terms = self._system, {}
        operator, shift, time = None, sp.S.Zero, self._step.t1
        for moving in sorted(formula.atoms(Moving), key=str):
            species, field, t, part = int(moving.args[0]), moving.args[1], moving.args[2], moving.args[3].name
            transport = system.transport(species, part)
            if field == unknown and transport:
                mark = sp.Dummy()
                shift = formula.xreplace({moving: mark}).diff(mark) * transport.scale.xreplace({T: t})
                operator, time, terms[moving] = transport.operator, t, system.inflow(species, t, part)
            else:
                terms[moving] = system.moving(species, field, t, part)
        return _Row(i, unknown, formula.xreplace(terms), operator, system.scalar(shift), system.scalar(time))

    def _pin(self, i: int, equation: Equation) -> Callable[[Floats], None]:
        """Writes the held values of species i into an array."""
        system, boundary = self._system, self._system.boundaries[i]
        if equation.held is None:
            end = system.scalar(self._step.t1)
            return lambda out: out.put(boundary.held, boundary.held_values(end()))
        held = sp.sympify(equation.held[i], strict=True)
        marks = {one: sp.Dummy() for one in held.atoms(Held) if one.args[0] == i}
        times = {mark: system.scalar(one.args[1]) for one, mark in marks.items()}
        # Other species of the group are taken at their old values: they need not be held at these nodes.
        formula = held.xreplace(marks).replace(Held, lambda j, _: self._step.old[int(j)])

        def value_of(symbol: Expr) -> Floats | float:
            if symbol in times:
                return boundary.held_values(times[symbol]())
            return system.values(symbol)[boundary.held] if isinstance(symbol, Field) else system.now[symbol]

        return lambda out: out.put(boundary.held, boundary.sites.evaluate(formula, other=value_of))

    def _flow(self, unknown: Expr, formula: Expr) -> Callable[[], None]:
        system, (i, field, span, t) = self._system, formula.args
        flow, span, t = ExactFlow(system, self._settings, int(i)), system.scalar(span), system.scalar(t)
        return lambda: flow.apply(system.values(field), system.values(unknown), span(), t())

    def _linear(
        self,
        rows: list[_Row],
        parts: list[tuple[Expr, Expr]],
        equation: Equation,
        pins: dict[int, Callable[[Floats], None]],
        pinned: bool,
    ) -> list[Callable[[], None]]:
        """One fused kernel for all right-hand sides and weights, then a solve for each species that needs one."""
        system = self._system
        direct: dict[Expr, Expr] = {}
        weak: dict[Expr, Expr] = {}
        solves = []
        for row, (constant, slope) in zip(rows, parts, strict=True):
            if not row.operator and (system.space.lumped or _is_combination(row.local, row.unknown)):
                direct[row.unknown] = constant / (1 - slope)
                continue
            b = system.variable(1).symbols[0]
            weights = {(0, 0): system.weights(1).symbols[0]} if slope != 0 else {}
            weak |= {b: constant} | dict.fromkeys(weights.values(), 1 - slope)
            guess = self._step.old[row.species]
            if equation.guess:
                direct[guess := row.unknown] = equation.guess[row.species]
            solves.append(self._solve(row, self._solver(row, weights, pinned), b, guess, pins.get(row.species)))
        if system.space.lumped:
            return [system.nodal(direct | weak), *solves]
        return [
            *([system.nodal(direct)] if direct else []),
            *([system.mass.kernel(weak)] if weak else []),
            *solves,
        ]

    def _solver(self, row: _Row, weights: dict[tuple[int, int], Expr], pinned: bool) -> LinearSolver:
        held = pinned and self._system.boundaries[row.species].values and row.species + 1
        key = (row.operator, row.shift.expr, tuple(weights.values()), held)
        if key not in self._shared:
            matrix = ShiftedMatrix(self._system, self._settings, [row.species], [row.operator], weights, pinned)
            self._shared[key] = LinearSolver(matrix)
        return self._shared[key]

    def _solve(
        self, row: _Row, solver: LinearSolver, b: Expr, guess: Expr, pin: Callable[[Floats], None] | None
    ) -> Callable[[], None]:
        values = self._system.values

        def solve() -> None:
            if pin:
                pin(values(b))
            solver.matrix.group = (row.species,)
            solver.solve(values(row.unknown)[None], values(b)[None], [row.shift()], row.time(), values(guess)[None])

        return solve

    def _roots(self, rows: list[_Row], logarithm: bool) -> Callable[[], None]:
        kernel = RootKernel(self._system, [row.unknown for row in rows], [row.unknown - row.local for row in rows])
        counts, comm = self._settings.counts, self._system.comm

        def solve() -> None:
            iterations = kernel(_LAST_CHANGE, float(logarithm))
            failed = iterations < 0
            if comm.size > 1:
                failed, iterations = reduce(comm, [failed, iterations], MPI.MAX)
            if failed:
                raise SolverFailure(
                    "the implicit reaction step has no solution at a node", tuple(r.species for r in rows)
                )
            counts["nonlinear_solves"] += 1
            counts["nonlinear_iterations"] += int(iterations)

        return solve

    def _nonlinear(self, rows: list[_Row], pinned: bool) -> Callable[[], None]:
        system = self._system
        x, known, residual = (system.variable(len(rows)) for _ in range(3))
        renamed = {row.unknown: symbol for row, symbol in zip(rows, x.symbols, strict=True)}
        constants, formulas, weights = {}, {}, {}
        for a, row in enumerate(rows):
            constants[known.symbols[a]], local = _split(row.local.xreplace(renamed), x.symbols)
            moved = row.shift.expr * system.applied(row.operator, x.symbols[a], row.time.expr) if row.operator else 0
            formulas[residual.symbols[a]] = x.symbols[a] - local - moved
            for b, other in enumerate(x.symbols):
                if (slope := local.diff(other)) != 0:
                    weights[a, b] = system.weights(1).symbols[0]
                    formulas[weights[a, b]] = int(a == b) - slope
        prepare, kernel = system.mass.kernel(constants), system.mass.kernel(formulas)
        jacobian = ShiftedMatrix(
            system, self._settings, [r.species for r in rows], [r.operator for r in rows], weights, pinned
        )

        def evaluate() -> None:
            kernel()
            np.subtract(residual.values, known.values, out=residual.values)

        solver = NonlinearSolver(jacobian, x, residual, evaluate)

        def solve() -> None:
            prepare()
            jacobian.set([row.shift() for row in rows], rows[0].time())
            for row, values in zip(rows, x.values, strict=True):
                values[:] = system.values(row.unknown)
            solver.solve()
            for row, values in zip(rows, x.values, strict=True):
                system.values(row.unknown)[:] = values

        return solve


def _split(expr: Expr, unknowns: list[Expr]) -> tuple[Expr, Expr]:
    """The terms without the unknowns, and those with them. A factor before a bracket is multiplied in."""
    if not expr.has(*unknowns):
        return expr, sp.S.Zero
    if expr.is_Add:
        known, rest = zip(*(_split(term, unknowns) for term in expr.args), strict=True)
        return sp.Add(*known), sp.Add(*rest)
    factor, inner = expr.as_independent(*unknowns, as_Add=False)
    if inner.is_Add and not factor.has(Field):
        return tuple(factor * part for part in _split(inner, unknowns))
    return sp.S.Zero, expr


def _is_combination(expr: Expr, unknown: Expr) -> bool:
    """Whether `expr` is a linear combination of fields, which needs no projection onto the space."""
    if expr.has(Place, Term, unknown):
        return False
    return all((parts := linear_parts(expr, f)) and not parts[1].has(Field) for f in expr.atoms(Field))
