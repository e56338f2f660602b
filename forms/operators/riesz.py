"""The Riesz operator on a uniform grid: the sum of a fractional derivative along each axis."""

import math
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, under_key
from ecofem.core.parallel import look_up, share
from ecofem.models.model import Fractional, Species
from ecofem.models.symbols import Place

from ..exchange import Exchange
from ..space import Space
from ..sparse import Stencil
from .riesz_axis import Axis


def require_fit(species: Species, space: Space) -> Fractional:
    """Refuse what has no meaning with the species' fractional diffusion."""
    assert species.fractional
    riesz = species.fractional.operator == "riesz"
    with under_key("species", species.name, "diffusion"):
        if riesz and not space.habitat.grid:
            raise InputError(
                "riesz needs a uniform grid (interval, rectangle or box). On this mesh use `operator: spectral`"
            )
        if riesz and not space.lumped_p1:
            raise InputError("riesz needs lumped mass at degree 1. On this space use `operator: spectral`")
        if species.diffusion.has(Place):
            raise InputError("the coefficient of fractional diffusion may vary in time, but not in place")
    if any(component != 0 for component in species.velocity):
        raise InputError("a species with fractional diffusion cannot also drift", ("species", species.name, "velocity"))
    for one in species.boundary:
        if riesz or one.value not in (None, 0) or one.flux != 0 or one.rate != 0:
            cause = (
                "riesz takes `edge`, and no boundary conditions" if riesz else "spectral takes `value: 0` or no flux"
            )
            raise InputError(cause, ("species", species.name, "boundary", one.name))
    return species.fractional


class Slabs:
    """The grid as an array with x last, which ranks share in two ways so that each axis is whole in one of them.

    `rows` is cut along its first axis. `columns` is a matrix with that axis whole, and all others flattened and cut.
    """

    def __init__(self, space: Space) -> None:
        grid = space.habitat.grid
        assert grid
        comm, nodes, shape = space.comm, space.nodes, grid.shape[::-1]
        self.serial, rest = comm.size == 1, math.prod(shape[1:])
        rows, self.own_columns = share(comm, shape[0]), share(comm, rest)
        self.row_shape, self.column_shape = (len(rows), *shape[1:]), (shape[0], len(self.own_columns))
        if self.serial:
            return
        index = np.rint((nodes.points - grid.lower) / grid.spacing).astype(np.int64)
        places = np.ravel_multi_index(tuple(index.T), grid.shape, order="F")
        wanted = np.arange(rows.start * rest, rows.stop * rest)
        self._rows = Exchange(comm, nodes.count, look_up(comm, places, nodes.start + np.arange(nodes.count), wanted))
        across = rest * np.arange(shape[0])[:, None] + np.arange(self.own_columns.start, self.own_columns.stop)
        self._columns, self._count = Exchange(comm, len(wanted), across.ravel()), nodes.count

    def rows(self, nodal: Floats) -> Floats:
        return (nodal if self.serial else self._rows.fetch(nodal)).reshape(self.row_shape)

    def nodal(self, rows: Floats) -> Floats:
        return rows.ravel() if self.serial else self._rows.give(rows.ravel(), np.empty(self._count), MPI.REPLACE)

    def columns(self, rows: Floats) -> Floats:
        return (rows if self.serial else self._columns.fetch(rows.ravel())).reshape(self.column_shape)

    def from_columns(self, columns: Floats) -> Floats:
        if not self.serial:
            columns = self._columns.give(columns.ravel(), np.empty(math.prod(self.row_shape)), MPI.REPLACE)
        return columns.reshape(self.row_shape)


class RieszOperator:
    """`axes` are in the order of the array, with x last."""

    symmetric = varies = False  # with absorbing edges it is symmetric in other weights than the mass
    monotone = True
    stencil: Stencil | None = None

    def __init__(self, space: Space, fractional: Fractional) -> None:
        grid = space.habitat.grid
        assert grid
        self._slabs = Slabs(space)
        self.axes = [
            Axis(count, spacing, fractional.order, "periodic" if joined else fractional.edge)
            for count, spacing, joined in zip(grid.shape, grid.spacing.tolist(), grid.periodic, strict=True)
        ][::-1]
        self.radius = sum(axis.radius for axis in self.axes)
        self.outflow = sum(min(float(axis.column[0]), axis.radius) for axis in self.axes)
        self.exact = all(axis.exact for axis in self.axes)
        self.resolves_tails = fractional.order == 2 or all(axis.dense for axis in self.axes)

    def update(self, t: float) -> None:
        """Nothing in it varies."""

    def apply(self, x: Floats, out: Floats) -> None:
        slabs = self._slabs
        rows = slabs.rows(x)
        total = slabs.from_columns(self.axes[0].apply(slabs.columns(rows), 0))
        for number, axis in enumerate(self.axes[1:], 1):
            total += axis.apply(rows, number)
        np.negative(slabs.nodal(total), out=out)

    def forward(self, x: Floats) -> Floats:
        """The coefficients of the eigenvectors, laid out as `eigenvalues`."""
        rows = self._slabs.rows(x)
        for number, axis in enumerate(self.axes[1:], 1):
            rows = axis.forward(rows, number)
        return self.axes[0].forward(self._slabs.columns(rows), 0)

    def backward(self, coefficients: Floats) -> Floats:
        rows = self._slabs.from_columns(self.axes[0].backward(coefficients, 0))
        for number, axis in enumerate(self.axes[1:], 1):
            rows = axis.backward(rows, number)
        return self._slabs.nodal(rows)

    @cached_property
    def eigenvalues(self) -> Floats:
        rest = np.zeros(1)
        for axis in self.axes[1:]:
            rest = np.add.outer(rest, axis.eigenvalues).ravel()
        own = self._slabs.own_columns
        return -np.add.outer(self.axes[0].eigenvalues, rest[own.start : own.stop])

    def invert(self, shift: float, values: Floats) -> None:
        values[:] = self.backward(self.forward(values) / (1 - shift * self.eigenvalues))


class RieszTranspose(RieszOperator):
    """With absorbing edges the matrix is symmetric, so this is its transpose in the inner product of the mass."""

    def __init__(self, space: Space, fractional: Fractional) -> None:
        super().__init__(space, fractional)
        self._weights = space.weights

    def apply(self, x: Floats, out: Floats) -> None:
        super().apply(x * self._weights, out)
        out /= self._weights

    def forward(self, x: Floats) -> Floats:
        return super().forward(x * self._weights)

    def backward(self, coefficients: Floats) -> Floats:
        return np.asarray(super().backward(coefficients) / self._weights)
