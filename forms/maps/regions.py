"""A map with one value for each region of the mesh."""

import numpy as np

from ecofem.configs.data_schema import RegionsSpec
from ecofem.core.arrays import format_point
from ecofem.core.errors import InputError, canonical, listing
from ecofem.core.parallel import collective_errors

from .map import CellMap, Setting


def regions_map(given: RegionsSpec, setting: Setting) -> CellMap:
    habitat = setting.space.habitat
    values = np.full(habitat.own_cells, np.nan if given.default is None else given.default)
    for name, value in given.regions.items():
        values[habitat.regions[canonical(name, habitat.regions, "region")]] = value
    with collective_errors(habitat.comm):
        if (bare := np.isnan(values)).any():
            raise InputError(
                f"the cell at {format_point(habitat.corners()[bare.argmax()].mean(axis=0))} is in none of these "
                f"regions. The mesh has {listing(habitat.regions)}; name them all, or add the key 'default'"
            )
    return CellMap(setting.space, values)
