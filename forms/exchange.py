"""Moves values between the ranks that own them and the ranks that want them."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ecofem.core.arrays import Floats, Ints


class Exchange:
    """Ranks own consecutive parts of one array, `count` entries here. This rank wants the entries `wanted`."""

    def __init__(self, comm: MPI.Comm, count: int, wanted: Ints) -> None:
        starts = np.cumsum([0, *comm.allgather(count)])
        owners = np.searchsorted(starts, wanted, side="right") - 1
        self.size = len(wanted)
        self._forest = PETSc.SF().create(comm)
        remote = np.column_stack([owners, wanted - starts[owners]]).astype(PETSc.IntType)
        self._forest.setGraph(count, None, remote.ravel())

    def begin(self, owned: Floats, out: Floats) -> None:
        self._forest.bcastBegin(MPI.DOUBLE, owned, out, MPI.REPLACE)

    def end(self, owned: Floats, out: Floats) -> None:
        self._forest.bcastEnd(MPI.DOUBLE, owned, out, MPI.REPLACE)

    def fetch(self, owned: Floats, out: Floats | None = None) -> Floats:
        """The wanted entries."""
        owned, out = np.ascontiguousarray(owned), np.empty(self.size) if out is None else out
        self.begin(owned, out)
        self.end(owned, out)
        return out

    def give(self, values: Floats, owned: Floats, op: MPI.Op = MPI.SUM) -> Floats:
        """Add one value for each wanted entry to its owner's, or combine them by another `op`."""
        values = np.ascontiguousarray(values)
        self._forest.reduceBegin(MPI.DOUBLE, values, owned, op)
        self._forest.reduceEnd(MPI.DOUBLE, values, owned, op)
        return owned


class Halo(Exchange):
    """The entries among `numbers` that other ranks own. Locally they are numbered after this rank's own."""

    def __init__(self, comm: MPI.Comm, start: int, count: int, numbers: Ints) -> None:
        self._start, self._count = start, count
        self.numbers = np.unique(numbers[(numbers < start) | (numbers >= start + count)])
        super().__init__(comm, count, self.numbers)

    def local(self, numbers: Ints) -> Ints:
        local = (numbers - self._start).astype(np.int32)
        foreign = (local < 0) | (local >= self._count)
        local[foreign] = self._count + np.searchsorted(self.numbers, numbers[foreign])
        return local

    def extended(self, owned: Floats) -> Floats:
        """This rank's entries, followed by those of the halo."""
        return np.concatenate([owned, self.fetch(owned)])
