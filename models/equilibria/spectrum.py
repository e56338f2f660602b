"""Eigenvalues of rates that may lie many decades apart, each with its own margin of error."""

from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ecofem.core.arrays import Floats

from .rounding import NOISE

# So many disturbed copies of a matrix show how far rounding moves its eigenvalues.
SAMPLES = 6


@lru_cache(256)
def _blocks(pattern: bytes, count: int) -> list[Any]:
    """The groups of species that all act on one another. Each has eigenvalues of its own."""
    from scipy.sparse.csgraph import connected_components

    groups, labels = connected_components(np.frombuffer(pattern, bool).reshape(count, count), connection="strong")
    return [np.flatnonzero(labels == group) for group in range(groups)]


def eigenvalues(matrices: Any) -> Any:
    """A row for each matrix, with the largest real part first."""
    count = matrices.shape[-1]
    if not count:
        return np.zeros((len(matrices), 0), dtype=complex)
    blocks = _blocks(matrices.any(axis=0).tobytes(), count)
    values = np.hstack([_of_block(matrices[:, block[:, None], block]) for block in blocks])
    return -np.sort(-values, axis=1)


def _of_block(matrices: Any) -> Any:
    """The error of every eigenvalue is a share of the largest, so those far below it come from the inverse."""
    if matrices.shape[-1] == 1:
        return matrices[:, 0].astype(complex)
    values = _by_size(np.linalg.eigvals(matrices))
    stiff = np.flatnonzero(np.abs(values[:, 0]) < 1e-6 * np.abs(values[:, -1]))
    if not len(stiff):
        return values
    with np.errstate(all="ignore"):
        stiff = stiff[np.linalg.slogdet(matrices[stiff])[0] != 0]
        inverses = np.linalg.inv(matrices[stiff])
        finite = np.isfinite(inverses).all(axis=(1, 2))
        stiff, slow = stiff[finite], 1 / _by_size(np.linalg.eigvals(inverses[finite]))[:, ::-1]
        middle = np.sqrt(np.abs(slow[:, :1])) * np.sqrt(np.abs(values[stiff, -1:]))
        values[stiff] = np.where(np.abs(slow) < np.minimum(middle, 1e15 * np.abs(slow[:, :1])), slow, values[stiff])
    return values


def _by_size(values: Any) -> Any:
    return np.take_along_axis(values.astype(complex), np.abs(values).argsort(axis=1), axis=1)


class Spectrum:
    """The eigenvalues of the first of `matrices`. The others are copies of it that rounding could have given.

    The copies show how far each eigenvalue can be trusted. No rate is compared with another, so a slow one keeps its
    sign beside a fast one. The `neutral` eigenvalues nearest to zero, which belong to conserved totals, are left out.
    """

    def __init__(self, matrices: Any, neutral: int = 0) -> None:
        self.matrices, self.matrix = matrices, matrices[0]
        every = eigenvalues(matrices)
        self.values = np.delete(every[0], np.abs(every[0]).argsort()[:neutral])
        moves = np.abs(self.values[:, None, None] - every[1:]).min(axis=2, initial=np.inf)
        self.errors = 10 * moves.max(axis=1, initial=0) + NOISE * np.abs(self.values)

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        """For a matrix in whose entries nothing has cancelled."""
        changes = NOISE * np.random.default_rng(0).uniform(-1, 1, (SAMPLES + 1, *matrix.shape))
        changes[0] = 0
        return cls(matrix * (1 + changes))

    @cached_property
    def signs(self) -> Any:
        """Those of the real parts: 0 where rounding could change it."""
        return np.where(np.abs(self.values.real) > self.errors, np.sign(self.values.real), 0)

    @cached_property
    def turns(self) -> Any:
        """Which eigenvalues are truly complex."""
        return np.abs(self.values.imag) > self.errors

    @property
    def stable(self) -> bool:
        return bool((self.signs < 0).all())

    @property
    def grows(self) -> bool:
        return bool((self.signs > 0).any())

    @property
    def singular(self) -> bool:
        return bool((np.abs(self.values) <= self.errors).any())
