"""The matrix `weights - shift L` of a group of species: applied without assembly, or assembled for PETSc."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ecofem.forms.sparse import Sparse
from ecofem.forms.system import System
from ecofem.forms.transport import Operator
from ecofem.meshes.data import Floats, Ints
from ecofem.models.symbols import Expr

from .settings import Settings


class ShiftedMatrix:
    """Block (a, b) is the mass matrix with the weight `weights[a, b]`; a diagonal block without one has weight 1.

    If `pinned`, the rows and columns of held nodes are those of the identity. PETSc sees the rows multiplied by
    `Space.scaling`, which makes diffusion symmetric.
    """

    def __init__(
        self,
        system: System,
        settings: Settings,
        group: Sequence[int],
        operators: Sequence[Operator | None],
        weights: Mapping[tuple[int, int], Expr],
        pinned: bool,
    ) -> None:
        self.system, self.settings, self.group = system, settings, tuple(group)
        self.operators, self.weights = operators, weights
        self.held: list[Ints] = [system.boundaries[i].held[: None if pinned else 0] for i in group]
        self.shape = (len(group), system.space.nodes.count)
        self.coupled = any(a != b for a, b in weights)
        self.jumps: dict[int, Any] = {a: op for a, op in enumerate(operators) if op and op.stencil is None}
        self.symmetric = not (self.coupled or self.jumps) and all(op is None or op.symmetric for op in operators)
        self.changes = bool(weights) or any(op is not None and op.varies for op in operators)
        self.shifts, self.time = [0.0] * len(group), 0.0

    def set(self, shifts: list[float], t: float) -> None:
        self.shifts, self.time = shifts, t
        for operator in self.operators:
            if operator is not None:
                operator.update(t)

    @property
    def version(self) -> tuple[list[float], list[int]]:
        """Unless the matrix `changes`, it is the same for as long as this is."""
        return list(self.shifts), [op.stencil.revision for op in self.operators if op and op.stencil]

    def stiffness(self, assembled: bool = False) -> float:
        """The largest `shift |L|`; if `assembled`, without the operators that the assembled matrix leaves out."""
        pairs = zip(self.shifts, self.operators, strict=True)
        return max(abs(s) * op.radius if op and (op.stencil or not assembled) else 0.0 for s, op in pairs)

    def operand(self, customised: bool, assembled: Any) -> Any:
        """What a KSP multiplies by. PETSc's options may ask for entries, which the shell does not have."""
        return assembled if customised and not self.jumps else self.shell

    @cached_property
    def _product(self) -> tuple[Any, ...]:
        system = self.system
        x, y = system.variable(len(self.group)), system.variable(len(self.group))
        time, shifts = system.moment(), [system.moment() for _ in self.group]
        formulas = {}
        for a, (own, operator) in enumerate(zip(x.symbols, self.operators, strict=True)):
            local = sum(self.weights.get((a, b), int(a == b)) * other for b, other in enumerate(x.symbols))
            formulas[y.symbols[a]] = local - (shifts[a] * system.applied(operator, own, time) if operator else 0)
        return system.mass.kernel(formulas), x, y, [time, *shifts]

    def apply(self, x: Floats, out: Floats) -> None:
        """The product, with rows over `Space.scaling`. It has no meaning at held nodes."""
        kernel, argument, result, moments = self._product
        self.system.now.update(zip(moments, (self.time, *self.shifts), strict=True))
        argument.bind(x)
        result.bind(out)
        kernel()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's product."""
        free = given = x.array_r.reshape(self.shape)
        out = y.array_w.reshape(self.shape)
        if any(map(len, self.held)):
            free = self._free
            free[:] = given
            self.clear_held(free)
        self.apply(free, out)
        out *= self.system.space.scaling
        self.copy_held(given, out)

    @cached_property
    def _free(self) -> Floats:
        return np.zeros(self.shape)

    def copy_held(self, source: Floats, out: Floats) -> None:
        for values, row, held in zip(source, out, self.held, strict=True):
            if len(held):
                row[held] = values[held]

    def clear_held(self, values: Floats) -> None:
        for row, held in zip(values, self.held, strict=True):
            if len(held):
                row[held] = 0

    @cached_property
    def sizes(self) -> tuple[int, int]:
        return self.shape[0] * self.shape[1], self.shape[0] * self.system.space.nodes.total

    @cached_property
    def shell(self) -> Any:
        matrix = PETSc.Mat().createPython((self.sizes, self.sizes), _Product(self.mult), self.system.comm)
        matrix.setUp()
        return self.settings.owning(matrix)

    def assembled(self) -> Any:
        """The PETSc matrix, with the present weights and shifts, and without the operators of `jumps`."""
        matrix, free = self._storage
        parts = []
        for (a, b), with_off in self._blocks.items():
            block = self._block(a, b)
            diagonal = block.diagonal.copy()
            diagonal[self.held[a]] = diagonal[self.held[b]] = a == b
            parts.append(diagonal)
            if with_off:
                parts.append(block.off * free[a, b] if (a, b) in free else block.off)
        matrix.setValuesCOO(np.concatenate(parts))
        return matrix

    def _block(self, a: int, b: int) -> Sparse:
        system, operator = self.system, self.operators[a]
        block = system.mass.matrix(system.values(self.weights[a, b]) if (a, b) in self.weights else None)
        if a != b or operator is None or operator.stencil is None:
            return block
        return block + system.space.pattern.scaled_rows(operator.stencil.matrix, -self.shifts[a] * system.space.scaling)

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], bool]:
        """The blocks that are not zero, and whether each has entries off its diagonal."""
        consistent = not self.system.space.lumped
        moving = {(a, a): consistent or bool(op and op.stencil) for a, op in enumerate(self.operators)}
        return dict.fromkeys(self.weights, consistent) | moving

    @cached_property
    def _storage(self) -> tuple[Any, dict[tuple[int, int], Floats]]:
        """The matrix, and for blocks with held nodes the entries that stay. A rank's rows go species by species."""
        space, (count, n) = self.system.space, self.shape
        own: list[Any] = [count * space.nodes.start + a * n + np.arange(n) for a in range(count)]
        rows, columns, free = [], [], {}
        for (a, b), with_off in self._blocks.items():
            rows.append(own[a])
            columns.append(own[b])
            if with_off:
                pattern = space.pattern
                rows.append(own[a][pattern.rows])
                columns.append(pattern.halo.extended(own[b] * 1.0)[pattern.columns])
                masks = np.ones((2, n))
                masks[0, self.held[a]] = masks[1, self.held[b]] = 0
                stays = masks[0][pattern.rows] * pattern.halo.extended(masks[1])[pattern.columns]
                if not stays.all():
                    free[a, b] = stays
        matrix = self.settings.owning(PETSc.Mat().create(space.comm))
        matrix.setSizes((self.sizes, self.sizes))
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(np.concatenate(part).astype(PETSc.IntType) for part in (rows, columns)))
        if self.symmetric:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return matrix, free


class _Product:
    """The context of a PETSc matrix of type python, which looks up its operations by name."""

    def __init__(self, mult: Any) -> None:
        self.mult = mult
