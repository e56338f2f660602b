"""Intervals, rectangles and boxes. Each rank builds its own part."""

import itertools
import math
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.mesh_schema import GridMesh
from ecofem.core.arrays import Ints
from ecofem.core.parallel import share

from ..habitat import Entities, Grid, Habitat, Triangulation, create_mesh, facet_nodes, outer_facets, require_cells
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
    require_cells(math.prod(grid.cells) * math.factorial(spec.dimension), comm)
    return GridHabitat(comm, grid)


class GridHabitat(Habitat):
    """DOLFINx's mesh takes most of the memory and time of a set-up, so it is built only if something needs it.

    If there are blocks enough, each rank has a box of them. `cuts` then holds where the boxes part on each axis.
    """

    grid: Grid

    def __init__(self, comm: MPI.Comm, grid: Grid) -> None:
        self.comm, self.grid, self.regions = comm, grid, {}
        parts = MPI.Compute_dims(comm.size, len(grid.cells))[::-1]
        cuts = [-(-np.arange(count + 1) * cells // count) for count, cells in zip(parts, grid.cells, strict=True)]
        self.cuts = cuts if np.less_equal(parts, grid.cells).all() else None

    @property
    def dimension(self) -> int:
        return len(self.grid.cells)

    @property
    def own_box(self) -> list[Ints]:
        """The numbers of this rank's blocks along each axis."""
        assert self.cuts
        place = np.unravel_index(self.comm.rank, [len(cuts) - 1 for cuts in self.cuts], order="F")
        return [np.arange(cuts[part], cuts[part + 1]) for cuts, part in zip(self.cuts, place, strict=True)]

    @cached_property
    def mesh(self) -> Any:
        grid, comm = self.grid, self.comm
        vertices, paths = share(comm, math.prod(grid.corners)), _paths(grid.corners)
        blocks = share(comm, math.prod(grid.cells))
        index = np.unravel_index(np.arange(blocks.start, blocks.stop), grid.cells, order="F")
        cells = (np.ravel_multi_index(index, grid.corners, order="F")[:, None, None] + paths).reshape(
            -1, paths.shape[1]
        )
        if self.cuts:
            place = [np.searchsorted(cuts, along, "right") - 1 for cuts, along in zip(self.cuts, index, strict=True)]
            owners = np.ravel_multi_index(place, [len(cuts) - 1 for cuts in self.cuts], order="F").repeat(len(paths))
        else:
            numbers = np.arange(blocks.start * len(paths), blocks.stop * len(paths))
            owners = numbers * comm.size // (math.prod(grid.cells) * len(paths))
        return create_mesh(comm, grid.points(np.arange(vertices.start, vertices.stop)), cells, owners)

    @cached_property
    def boundaries(self) -> dict[str, Entities]:  # type: ignore[override]
        grid, outer = self.grid, outer_facets(self.mesh)
        corners = self.mesh.geometry.x[facet_nodes(self.mesh, outer)]
        sides = {
            name: outer[(corners[:, :, axis] == end[axis]).all(axis=1)]
            for axis in range(self.dimension)
            for name, end in zip(SIDES[axis], (grid.lower, grid.upper), strict=True)
            if not grid.periodic[axis]
        }
        return sides | {"all": np.sort(np.concatenate([outer[:0], *sides.values()]))}

    def triangulation(self) -> Triangulation:
        if not self.cuts:
            return super().triangulation()
        vertices = [np.append(blocks, blocks[-1] + 1) for blocks in self.own_box]
        numbers, shape = self.grid.numbers(vertices), tuple(map(len, vertices))
        lowest = np.arange(len(numbers), dtype=np.int32).reshape(shape[::-1])[(slice(-1),) * len(shape)]
        cells = (lowest.reshape(-1, 1, 1) + _paths(shape).astype(np.int32)).reshape(-1, len(shape) + 1)
        return Triangulation(self.grid.points(numbers), numbers, cells)


def _paths(corners: tuple[int, ...]) -> Ints:
    """How far each vertex of a block's simplices is numbered past its lowest corner, on a grid of that shape.

    Each block is cut into one simplex for every order of the axes, whose vertices follow the edges from its
    lowest corner to its highest. Only edges along an axis then carry any diffusion.
    """
    strides = np.cumprod([1, *corners[:-1]])
    return np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
