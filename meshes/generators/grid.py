"""Intervals, rectangles and boxes. Each rank builds its own part."""

import itertools
import math

from mpi4py import MPI

import numpy as np

from ecofem.configs.mesh_schema import GridMesh
from ecofem.core.arrays import Ints
from ecofem.core.parallel import share

from ..habitat import Grid, Habitat, create_mesh, facet_nodes, outer_facets
from ..limits import Budget

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def grid_habitat(comm: MPI.Comm, spec: GridMesh, budget: Budget) -> Habitat:
    budget.require(math.prod(min(n, 10**30) + 1.0 for n in spec.along_axes("cells")), spec.dimension, serial=False)
    grid = Grid(
        lower=tuple(spec.along_axes("lower")),
        upper=tuple(spec.along_axes("upper")),
        cells=tuple(n << spec.refine for n in spec.along_axes("cells")),
        periodic=tuple(axis in spec.periodic for axis in "xyz"[: spec.dimension]),
    )
    vertices = np.array(grid.cells) + 1
    index = _indices(share(comm, int(vertices.prod())), tuple(vertices))
    points = np.where(
        index == grid.cells,
        grid.upper,
        grid.lower + index * (np.subtract(grid.upper, grid.lower)) / grid.cells,
    )
    del index
    mesh = create_mesh(comm, points, *_simplices(comm, grid))
    outer = outer_facets(mesh)
    corners = mesh.geometry.x[facet_nodes(mesh, outer)]
    boundaries = {
        name: outer[(corners[:, :, axis] == end[axis]).all(axis=1)]
        for axis in range(spec.dimension)
        for name, end in zip(SIDES[axis], (grid.lower, grid.upper), strict=True)
        if not grid.periodic[axis]
    }
    boundaries["all"] = np.sort(np.concatenate([outer[:0], *boundaries.values()]))
    return Habitat(comm, mesh, boundaries, grid=grid)


def _indices(numbers: range, shape: tuple[int, ...]) -> Ints:
    """Grid indices, with x running fastest."""
    return np.column_stack(np.unravel_index(np.arange(numbers.start, numbers.stop), shape, order="F"))


def _simplices(comm: MPI.Comm, grid: Grid) -> tuple[Ints, Ints]:
    """This rank's share of the cells, and their owners.

    Each block is cut into one simplex for every order of the axes, whose vertices follow the edges from its
    lowest corner to its highest. Only edges along an axis then carry any diffusion.
    """
    dimension = len(grid.cells)
    strides = np.cumprod([1, *(n + 1 for n in grid.cells[:-1])])
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    blocks = share(comm, math.prod(grid.cells))
    index = _indices(blocks, grid.cells)
    cells = ((index @ strides)[:, None, None] + paths).reshape(-1, dimension + 1)
    parts = np.array(MPI.Compute_dims(comm.size, dimension)[::-1])
    if (parts <= grid.cells).all():
        owners = np.ravel_multi_index(tuple((index * parts // grid.cells).T), tuple(parts), order="F")
        return cells, np.repeat(owners, len(paths))
    numbers = np.arange(blocks.start * len(paths), blocks.stop * len(paths))
    return cells, numbers * comm.size // (math.prod(grid.cells) * len(paths))
