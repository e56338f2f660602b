"""A map from a raster."""

from ecofem.configs.data_schema import RasterSpec
from ecofem.core.arrays import Floats
from ecofem.core.parallel import collective_errors, reduce
from ecofem.data.raster import sample_raster

from ..quadrature import Quadrature
from .map import Setting


class RasterMap:
    def __init__(self, given: RasterSpec, setting: Setting) -> None:
        self._given, self._setting, self._space = given, setting, setting.space

    def at_nodes(self) -> Floats:
        space = self._space
        with collective_errors(space.comm):
            values, filled = sample_raster(self._given.raster, space.nodes.points, space.habitat.projection)
        if count := reduce(space.comm, filled.sum()):
            self._setting.notes.append(
                f"The raster of {self._setting.name} has no data at {count:,.0f} of {space.nodes.total:,} nodes; "
                "they take the nearest data."
            )
        return values

    def in_cells(self, quadrature: Quadrature) -> Floats:
        with collective_errors(self._space.comm):
            return sample_raster(self._given.raster, quadrature.points(), self._space.habitat.projection)[0]
