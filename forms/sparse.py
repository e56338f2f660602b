"""Sparse matrices on the nodes. All those of a space share one pattern, so they add as plain arrays."""

import ctypes
from dataclasses import dataclass, field
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ecofem.codegen.native import CHUNK, StencilData, address, native
from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import Route, reduce

from .exchange import Halo
from .nodes import Nodes


@dataclass(frozen=True)
class Sparse:
    """This rank's rows: the diagonal, and the other entries in the order of the pattern, or one zero for all."""

    diagonal: Floats
    off: Floats = field(default_factory=lambda: np.zeros(1))

    def __add__(self, other: "Sparse") -> "Sparse":
        return Sparse(self.diagonal + other.diagonal, self.off + other.off)

    def __mul__(self, factor: float) -> "Sparse":
        return Sparse(self.diagonal * factor, self.off * factor)


class Pattern:
    """The entries that DOLFINx assembles between the local degrees of freedom `rows` and `columns`, on nodes."""

    def __init__(self, nodes: Nodes, rows: Ints, columns: Ints) -> None:
        self.nodes = nodes
        comm, starts = nodes.comm, np.array(nodes.comm.allgather(nodes.start))
        owners = (np.searchsorted(starts, nodes.of_dof, side="right") - 1).astype(np.int32)
        self._route = Route(comm, owners[rows])
        keys = self._route.send(nodes.of_dof[rows] * nodes.total + nodes.of_dof[columns])
        # The diagonal goes first, as the negative keys.
        row = keys // nodes.total
        keys = np.where(keys % nodes.total == row, row - nodes.total, keys)
        del row
        distinct = _sorted_distinct(keys)
        self._slots = np.searchsorted(distinct, keys).astype(np.int32)
        del keys
        row, column = np.divmod(distinct[nodes.count :], nodes.total)
        self.starts = np.searchsorted(row, nodes.start + np.arange(nodes.count + 1)).astype(np.int32)
        self.halo = Halo(comm, nodes.start, nodes.count, column)
        self.columns = self.halo.local(column)
        self.border = np.zeros(nodes.count // CHUNK + 1, dtype=np.int8)
        self.border[(row[self.columns >= nodes.count] - nodes.start) // CHUNK] = 1

    @property
    def rows(self) -> Ints:
        return np.repeat(np.arange(self.nodes.count, dtype=np.int32), np.diff(self.starts))

    def merged(self, values: Floats) -> Sparse:
        """The sum over the ranks of the values that each assembled."""
        total = np.bincount(self._slots, self._route.send(values), self.nodes.count + len(self.columns)).astype(
            float, copy=False
        )
        return Sparse(total[: self.nodes.count], total[self.nodes.count :])

    def row_sums(self, off: Floats) -> Floats:
        return np.bincount(self.rows, off, self.nodes.count).astype(float, copy=False)

    def scaled_rows(self, matrix: Sparse, factors: Floats) -> Sparse:
        return Sparse(matrix.diagonal * factors, matrix.off * np.repeat(factors, np.diff(self.starts)))


def _sorted_distinct(keys: Ints) -> Ints:
    ordered = np.sort(keys)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(keys)]]


class Rows:
    """A sparse matrix as the compiled passes read it. `excess` holds the sum of each row; see passes.c for the rest."""

    def __init__(self, starts: Ints, columns: Ints, border: Ints) -> None:
        self.starts, self.columns, count = starts, columns, len(starts) - 1
        self.matrix = Sparse(np.zeros(count), np.zeros(len(columns)))
        self.excess, self.run_ends = np.zeros(count), np.zeros(count, dtype=np.int32)
        self._arrays = (starts, columns, self.matrix.off, self.matrix.diagonal, self.excess, self.run_ends, border)
        self._data = StencilData(count, *map(address, self._arrays))
        self.address = ctypes.addressof(self._data)

    def fill(self, matrix: Sparse) -> None:
        self.matrix.diagonal[:], self.matrix.off[:] = matrix.diagonal, matrix.off
        native().find_runs(self.address)


class Stencil(Rows):
    """This rank's rows of a matrix on all nodes."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern.starts, pattern.columns, pattern.border)
        self.pattern = pattern
        # How often a limiter has changed it. Whoever keeps a factorisation compares this.
        self.revision = 0

    def fill(self, matrix: Sparse) -> None:
        super().fill(matrix)
        reach = self.pattern.row_sums(np.abs(matrix.off))
        bounds = [np.abs(matrix.diagonal) + reach, reach, -matrix.diagonal]
        found = reduce(self.pattern.nodes.comm, [bound.max(initial=0) for bound in bounds], MPI.MAX)
        # Gershgorin's bound on the spectrum, the largest sum off the diagonal, and the fastest outflow.
        self.radius, self.reach, self.outflow = map(float, found)

    @cached_property
    def halo_values(self) -> Floats:
        return np.zeros(self.pattern.halo.size)

    def local_size(self, values: Floats, out: Floats) -> None:
        """The largest magnitude at each node and its neighbours."""
        if self.pattern.nodes.comm.size > 1:
            self.pattern.halo.fetch(values, self.halo_values)
        native().local_size(self.address, address(values), address(self.halo_values), address(out))
