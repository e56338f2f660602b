"""The eigenvalues of largest size of any linear map of the unknowns, by SLEPc's Krylov-Schur method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.parallel import offset, reduce

from .equations import Equations
from .shifted import shell_matrix

type Map = Callable[[Floats], Floats]

# Up to so many unknowns, the whole space is taken.
WHOLE = 48


def _slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            "eigenvalues need SLEPc. Install slepc4py from where PETSc came, such as conda-forge"
        ) from error
    return SLEPc


class Subspace:
    """An orthonormal `basis` of what has been found of an invariant subspace, among the arrays that are zero where
    `free` is, and that the `functionals` take to zero.
    """

    def __init__(self, equations: Equations, free: Floats, functionals: Floats | None = None) -> None:
        self._equations, self._free, self._comm = equations, free, equations.comm
        self.basis = self._barred = np.zeros((0, *free.shape))
        for one in () if functionals is None else functionals:
            self._add(one)
        self._barred, self.basis = self.basis, self._barred
        self._size = int(reduce(self._comm, free.sum()))

    @property
    def room(self) -> int:
        """The number of dimensions that have not been found."""
        return self._size - len(self._barred) - len(self.basis)

    def _dots(self, rows: Floats, x: Floats) -> Floats:
        return np.asarray(reduce(self._comm, np.tensordot(rows, x, 2)))

    def _apart(self, x: Floats) -> Floats:
        for rows in (self._barred, self.basis):
            x = x - np.tensordot(self._dots(rows, x), rows, 1) if len(rows) else x
        return x * self._free

    def _add(self, x: Floats) -> None:
        x = self._apart(self._apart(x))
        self.basis = np.concatenate([self.basis, [x / np.sqrt(self._dots(x[None], x))]])

    def _take_all(self) -> None:
        mine = np.flatnonzero(self._free)
        barred = self._barred.reshape(len(self._barred), self._free.size)[:, mine]
        barred = np.concatenate(self._comm.allgather(barred), axis=1)
        whole = null_space(barred).T if len(barred) else np.eye(self._size)
        basis, first = np.zeros((len(whole), self._free.size)), offset(self._comm, len(mine))
        basis[:, mine] = whole[:, first : first + len(mine)]
        self.basis = basis.reshape(len(whole), *self._free.shape)

    def extend(self, map_: Map, count: int, start: Floats, tolerance: float, restarts: int, whole: int = WHOLE) -> bool:
        """Add the `count` directions that `map_` stretches most, of those not yet found. Returns whether it could."""
        if self.room <= max(whole, 2 * count + 2):
            self._take_all()
            return True
        SLEPc, failures = _slepc(), list[Exception]()

        def apart(x: Floats) -> Floats:
            try:
                return np.zeros_like(x) if failures else self._apart(map_(self._apart(x)))
            except Exception as error:  # PETSc would turn it into an error code
                failures.append(error)
                return np.zeros_like(x)

        matrix, eps = shell_matrix(self._equations, apart), SLEPc.EPS().create(self._comm)
        vector = matrix.createVecRight()
        vector.array_w[:] = self._apart(start).ravel()
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(count, min(2 * count + (10 if count == 1 else 16), self.room))
        eps.setTolerances(tolerance, restarts)
        eps.setInitialSpace(vector)
        eps.solve()
        found = eps.getInvariantSubspace() if eps.getConverged() and not failures else []
        for one in found:
            self._add(one.array_r.reshape(start.shape))
        for one in (*found, eps, vector, matrix):
            one.destroy()
        if failures:
            raise failures[0]
        return len(found) >= count

    def pairs(self, map_: Map) -> tuple[Any, Any]:
        """The eigenvalues of `map_` in the subspace, and for each the factors of its eigenvector in the basis."""
        images = np.reshape([self._dots(self.basis, map_(one)) for one in self.basis], (len(self.basis),) * 2)
        if not np.isfinite(images).all():
            return np.full(len(images), np.nan + 0j), np.eye(len(images))
        values, factors = np.linalg.eig(images.T)
        return values.astype(complex), factors.T
