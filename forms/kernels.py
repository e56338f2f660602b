"""Compiled formulas, bound to the arrays of a system. A call assembles and allocates nothing."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ecofem.codegen.compiler import compile_c
from ecofem.codegen.native import BORDER, CELLS, CHUNK, EVERYWHERE, INTERIOR, MOST_DOFS, PassData, address, native
from ecofem.codegen.printing import Program
from ecofem.core.arrays import Floats
from ecofem.core.parallel import collective_errors
from ecofem.models.rates import jacobian
from ecofem.models.symbols import Expr, Field, RuntimeScalar

from .calls import Tables
from .fields import Fields, Row
from .sites import EvaluationPoints
from .variables import Applied, Combination, Supplied, Variable, WeakField


class Compiled:
    """A compiled program with its scalars, and the row of a variable for each of its arrays."""

    def __init__(
        self, fields: Fields, sites: EvaluationPoints, program: Program, outputs: Sequence[Row | None], work: int
    ) -> None:
        self._fields, self._program = fields, program
        with collective_errors(fields.comm):
            formula = ctypes.cast(compile_c(program.source).formula, ctypes.c_void_p)
        count = len(outputs) + len(program.arrays)
        self._arrays, self._halos, self._stencils = ((ctypes.c_void_p * count)() for _ in range(3))
        self._scalars = (ctypes.c_double * len(program.scalars))()
        scalars, self._parameters, self._revision = list(enumerate(program.scalars)), fields.data.parameters, -1
        self._changing = [(j, fields.scalar(expr)) for j, expr in scalars if expr.has(RuntimeScalar)]
        self._constant = [(j, expr) for j, expr in scalars if not expr.has(RuntimeScalar) and expr.free_symbols]
        self._scalars[:] = [0.0 if expr.free_symbols else fields.number(expr) for _, expr in scalars]
        self._work = np.zeros(count * work)
        tables = map(ctypes.addressof, (self._arrays, self._halos, self._stencils, self._scalars))  # type: ignore[arg-type]
        self._data = PassData(formula, len(sites), len(outputs), count, *tables, address(self._work))
        self._address = ctypes.addressof(self._data)
        self._preparations: list[Callable[[], Any]] = []
        # The preparations that are kernels themselves, each perhaps with a scalar to set first, and its value.
        self.before: list[tuple[Any, tuple[Expr, Expr] | None]] = []
        self._exchanges: list[tuple[Row, Floats]] = []
        self._times: dict[object, Expr] = {}
        self._rows = [*outputs, *(self._row(j, a, sites) for j, a in enumerate(program.arrays, len(outputs)))]
        self._offsets = [(j, row[0], row[1] * row[0].values.strides[0]) for j, row in enumerate(self._rows) if row]

    @property
    def scalars(self) -> list[Expr]:
        return self._program.scalars

    @property
    def needs_python(self) -> bool:
        """Whether anything must be exchanged for a call, or prepared by other means than a kernel."""
        return len(self._preparations) > len(self.before) or bool(self._exchanges)

    def _row(self, j: int, array: Expr, sites: EvaluationPoints) -> Row:
        if not isinstance(array, Field):
            return self._in_time(array, sites) if array.has(RuntimeScalar) else self._fields.mapped(array, sites), 0
        if array not in self._fields.meanings:
            return self._fields.row(array)
        meaning = self._fields.meanings[array]
        if isinstance(meaning, Supplied):
            if not (meaning.reads or meaning.time.expr.has(RuntimeScalar)):
                return self._fields.steady(array), 0
            store = meaning.store or Variable([array], self._fields.space.nodes.count)
            self._preparations.append(lambda: meaning.fill(meaning.time(), store.values[0]))
            self.before += [(meaning.kernel, None)] if meaning.kernel else []
            return store, 0
        return self._applied(j, meaning, len(sites))

    def _in_time(self, series: Expr, sites: EvaluationPoints) -> Variable:
        """A map that varies in time."""
        (name, time, derivative), fields = series.args, self._fields
        store, now, known = Variable([series], len(sites), sites is fields.data.at_nodes), fields.scalar(time), [np.nan]

        def fill() -> None:
            if known != [t := now()]:
                store.values[0], known[:] = sites.maps[name](t, int(derivative)), [t]

        self._preparations.append(fill)
        return store

    def _applied(self, j: int, meaning: Applied, length: int) -> Row:
        operator, row = meaning.operator, self._fields.row(meaning.argument)
        is_new = operator not in self._times
        if operator.varies and self._times.setdefault(operator, meaning.time.expr) != meaning.time.expr:
            # An operator holds the coefficients of one time, so its product at a second time is computed beforehand.
            product = self._fields.variable(1)
            self._preparations.insert(
                0, NodalKernel(self._fields, [{product.symbols[0]: self._fields.weak_field(meaning)}])
            )
            return product, 0
        if operator.varies and is_new:
            self._preparations.append(lambda: operator.update(meaning.time()))
            if kernel := getattr(operator, "kernel", None):
                self.before.append((kernel, (operator.time, meaning.time.expr)))  # type: ignore[attr-defined]
        if operator.stencil is None:
            store = Variable([meaning.argument], length)
            self._preparations.append(lambda: operator.apply(row[0].values[row[1]], store.values[0]))  # type: ignore[attr-defined]
            return store, 0
        self._stencils[j] = operator.stencil.address
        if self._fields.comm.size > 1:
            self._exchanges.append((row, np.zeros(operator.stencil.pattern.halo.size)))
            self._halos[j] = address(self._exchanges[-1][1])
        return row

    def _prepare(self) -> None:
        if self._revision != self._parameters.revision:
            self._revision = self._parameters.revision
            for j, expr in self._constant:
                self._scalars[j] = self._fields.number(expr)
        for prepare in self._preparations:
            prepare()
        for j, scalar in self._changing:
            self._scalars[j] = scalar()
        for j, variable, offset in self._offsets:
            self._arrays[j] = variable.address + offset


class NodalKernel(Compiled):
    """Sets each field to its formula at every node, group by group. A field that a transport reads cannot be set."""

    def __init__(self, fields: Fields, groups: Sequence[Mapping[Expr, Expr]]) -> None:
        outputs = [fields.row(symbol) for group in groups for symbol in group]
        super().__init__(fields, fields.data.at_nodes, Program(groups), outputs, CHUNK)
        self._pass = partial(native().over_nodes, self._address)

    def packed(self, tables: Tables, bound: Mapping[Variable, Variable]) -> tuple[int, int]:
        """The addresses of a `Call` and of its `Pass`. It must not need Python."""
        data, rows = self._data, [(bound.get(variable, variable), i, 0) for variable, i in filter(None, self._rows)]
        call, arrays, scalars = tables.call(data.formula, rows, self.scalars)
        sizes = data.n, data.outputs, data.count
        return call, tables.packed(data.formula, *sizes, arrays, data.halos, data.stencils, scalars, data.work)

    def __call__(self, then: Combination | None = None) -> None:
        self._prepare()
        combination = then and then.address
        if not self._exchanges:
            self._pass(EVERYWHERE, combination)
            return
        halo = self._fields.space.pattern.halo
        transfers = [(variable.values[i], buffer) for (variable, i), buffer in self._exchanges]
        for transfer in transfers:
            halo.begin(*transfer)
        self._pass(INTERIOR, combination)
        for transfer in transfers:
            halo.end(*transfer)
        self._pass(BORDER, combination)


class RootKernel(Compiled):
    """Changes `unknowns` at every node, from the values that they have, until `residuals` vanish."""

    def __init__(self, fields: Fields, unknowns: Sequence[Expr], residuals: Sequence[Expr]) -> None:
        J, self._count = jacobian(residuals, unknowns), len(unknowns)
        entries = [J.get(key, sp.S.Zero) for key in np.ndindex(self._count, self._count)]
        outputs = {entry: j for j, entry in enumerate(dict.fromkeys(entries), self._count)}
        self._entries = np.array([outputs[entry] for entry in entries], dtype=np.int32)
        program = Program([dict(enumerate([*residuals, *outputs]))], unknowns)
        super().__init__(fields, fields.data.at_nodes, program, [None] * (self._count + len(outputs)), CHUNK)

    def __call__(self, tolerance: float, offset: float) -> int:
        """The number of iterations, or -1 if a node of this rank has no root."""
        self._prepare()
        return int(native().nodal_roots(self._address, self._count, address(self._entries), tolerance, offset))


class CellKernel(Compiled):
    """Evaluates formulas at the quadrature points. A nodal field is set to the load of its formula."""

    def __init__(self, fields: Fields, formulas: Mapping[Expr, Expr]) -> None:
        outputs = [fields.row(symbol) for symbol in formulas]
        program = Program([formulas])
        super().__init__(fields, fields.data.in_cells, program, outputs, (MOST_DOFS + 1) * CELLS)
        self._quadrature, self._count = fields.space.quadrature, fields.space.nodes.count
        self._nodal = np.array([variable.nodal for _, variable, _ in self._offsets], dtype=np.int8)
        # The cells also touch nodes of the halo, so nodal fields go through longer arrays.
        self._extended = [
            (j, row, np.zeros(self._count + self._quadrature.halo.size))
            for j, row in enumerate(self._rows)
            if row and row[0].nodal
        ]
        self._offsets = [entry for entry in self._offsets if not entry[1].nodal]
        for j, _, extended in self._extended:
            self._arrays[j] = address(extended)

    def __call__(self) -> None:
        self._prepare()
        halo, count, parallel = self._quadrature.halo, self._count, self._fields.comm.size > 1
        outputs = self._data.outputs
        for j, (variable, i), extended in self._extended:
            extended[:count] = 0 if j < outputs else variable.values[i]
            if parallel and j < outputs:
                extended[count:] = 0
            elif parallel:
                halo.fetch(variable.values[i], extended[count:])
        native().over_cells(self._address, self._quadrature.address, address(self._nodal))
        for j, (variable, i), extended in self._extended:
            if j < outputs:
                if parallel:
                    halo.give(extended[count:], extended[:count])
                np.divide(extended[:count], self._fields.space.scaling, out=variable.values[i])


class GalerkinKernel:
    """The weak form of formulas with consistent mass: a pass over the cells, then one that adds the transport."""

    def __init__(self, fields: Fields, formulas: Mapping[Expr, Expr]) -> None:
        local, transported = {}, {}
        for symbol, formula in formulas.items():
            terms = sorted(formula.atoms(WeakField), key=str)
            local[symbol] = formula.xreplace(dict.fromkeys(terms, sp.S.Zero))
            if terms:
                transported[symbol] = symbol + sum(formula.diff(term) * term for term in terms)
        self._cells = CellKernel(fields, local)
        self._nodes = NodalKernel(fields, [transported]) if transported else None

    def __call__(self) -> None:
        self._cells()
        if self._nodes:
            self._nodes()
