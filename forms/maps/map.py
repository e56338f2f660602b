"""What every quantity that is given over the habitat offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.meshes.mesh_data import simplex_sizes
from ecofem.models.model import Model

from .. import weak_forms
from ..quadrature import Quadrature
from ..space import Space
from .frames import MapSeries


@dataclass(frozen=True)
class Setting:
    """What the map `name` is made for: a run of `model` up to the elapsed time `end`. Warnings go into `notes`."""

    name: str
    space: Space
    model: Model
    end: float
    notes: list[str]


class Map(Protocol):
    """All ranks make it, and call its methods, together. One that varies in time gives series."""

    def at_nodes(self) -> Floats | MapSeries: ...

    def in_cells(self, quadrature: Quadrature) -> Floats | MapSeries: ...


@dataclass(frozen=True, eq=False)
class NodeValues:
    """A parameter that a study gives at each node of a system without space."""

    values: Floats

    def at_nodes(self) -> Floats:
        return self.values

    def in_cells(self, quadrature: Quadrature) -> Floats:
        raise NotImplementedError("a system without space has no cells")


@dataclass(frozen=True)
class CellMap:
    """One value for each of this rank's cells. A node takes the mean over its cells, so that the total is kept."""

    space: Space
    values: Floats

    def at_nodes(self) -> Floats:
        space, habitat = self.space, self.space.habitat
        if habitat.grid and space.lumped_p1:  # the corners of a cell have unequal weights
            pieces = weak_forms.piecewise_constant(habitat.mesh, self.values)
            return space.vector(weak_forms.load(space.V, pieces, space.nodal_measure("dx"))) / space.weights
        nodes, dofmap, sizes = space.nodes, space.V.dofmap.list[: len(self.values)], simplex_sizes(habitat.corners())
        total, size = (
            nodes.summed(np.bincount(dofmap.ravel(), np.repeat(weight, dofmap.shape[1]), len(nodes.of_dof)))
            for weight in (sizes * self.values, sizes)
        )
        return total / size

    def in_cells(self, quadrature: Quadrature) -> Floats:
        return np.tile(self.values, quadrature.shape[0])
