"""A density from a table of points. Each amount is spread over the cells round its point, and none of it is lost."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ecofem.configs.data_schema import PointsSpec
from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError
from ecofem.core.parallel import on_root, reduce
from ecofem.data.sheet import Sheet, read_sheet
from ecofem.meshes.habitat import Habitat
from ecofem.meshes.locating import diameters, locate
from ecofem.meshes.mesh_data import simplex_sizes

from .map import CellMap, Setting

# A bump reaches a little past so many centres of cells: as many as meet at a node of a grid of each dimension.
_LEAST_CELLS, _PAST = {1: 2, 2: 6, 3: 24}, 1.3
# A mesh cuts the corners of a shore. So a point may lie outside it by this part of a cell.
_SHORE = 0.25
# About so many pairs of a point and a cell are held at once.
_PAIRS = 1_000_000
_USUAL_NAMES = (("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat"))


class _Table(NamedTuple):
    """`places` are as the file gives them."""

    sheet: Sheet
    places: Floats
    amounts: Floats


def points_map(given: PointsSpec, setting: Setting) -> CellMap:
    habitat, comm = setting.space.habitat, setting.space.comm
    table = on_root(comm, lambda: _read(given, habitat))
    setting.notes.extend(table.sheet.notes)
    points, corners = table.places.copy(), habitat.corners()
    if habitat.projection:
        points[:, :2] = habitat.projection.locate(points[:, :2])
    reach = diameters(corners) * (1e-6 if habitat.grid else _SHORE)
    inside = reduce(comm, locate(corners, points, reach).cells >= 0) > 0
    if not inside.all():
        row, count = int(inside.argmin()), int((~inside).sum())
        others = f", like {count - 1:,} more" * (count > 1)
        cause = f"the point {format_point(table.places[row])} is outside the habitat{others}"
        if given.outside == "refuse" or not inside.any():
            order = " (longitude, then latitude)" * bool(habitat.projection)
            leave = ", or leave such points out with `outside: skip`" * bool(inside.any())
            raise table.sheet.fault(row, f"{cause}. Check the row and `place`{order}{leave}")
        lost = table.amounts[~inside].sum()
        setting.notes.append(f"{table.sheet.fault(row, cause)}. {setting.name} leaves out an amount of {lost:g}.")
    return CellMap(setting.space, _spread(habitat, corners, points[inside], table.amounts[inside], given.radius or 0))


def _read(given: PointsSpec, habitat: Habitat) -> _Table:
    sheet, dimension = read_sheet(given.points, given), habitat.dimension
    usual = [*(_USUAL_NAMES if habitat.projection and dimension == 2 else ()), "xyz"[:dimension]]
    names = given.place or next((list(names) for names in usual if all(map(sheet.named, names))), [])
    if len(names) != dimension or len(set(columns := list(map(sheet.column, names)))) != dimension:
        raise InputError(
            f"`place` must name {dimension} different column(s) of {given.points}, as in [{', '.join(usual[0])}]"
        )
    columns += [sheet.column(given.amount)] if given.amount else []
    numbers = np.column_stack([sheet.numbers(column) for column in columns])
    for row, column in np.argwhere(~np.isfinite(numbers))[:1].tolist():
        raise sheet.fault(
            row, f"the column {sheet.name(columns[column])!r} has no value. Fill it in, or delete the row"
        )
    amounts = numbers[:, dimension] if given.amount else np.ones(len(numbers))
    if (negative := amounts < 0).any():
        sheet.notes.append(f"{sheet.fault(int(negative.argmax()), 'the amount is negative')}, and so is its density.")
    return _Table(sheet, numbers[:, :dimension], amounts)


def _spread(habitat: Habitat, corners: Floats, points: Floats, amounts: Floats, radius: float) -> Floats:
    """The density in each cell. A point's bump is (1 - (r/radius)²)² at the cells' centres, scaled to its amount."""
    comm, centres, sizes, periods = habitat.comm, corners.mean(axis=1), simplex_sizes(corners), None
    if grid := habitat.grid:
        centres, points = centres - grid.lower, points - grid.lower
        periods = np.subtract(grid.upper, grid.lower) * np.where(grid.periodic, 1, 3)  # nothing reaches round 3
    tree, count = KDTree(centres, boxsize=periods), _LEAST_CELLS[habitat.dimension]
    nearest = comm.allreduce(tree.query(points, count)[0], lambda a, b: np.sort(np.hstack([a, b]))[:, :count])
    radii = np.maximum(radius, _PAST * np.where(np.isfinite(nearest), nearest, 0).max(axis=1))
    density = np.zeros(len(centres))
    for batch in _batches(reduce(comm, tree.query_ball_point(points, radii, return_length=True), MPI.MAX)):
        near = tree.query_ball_point(points[batch], radii[batch])
        cells = np.fromiter(chain.from_iterable(near), np.int64)
        which = np.repeat(np.arange(len(batch)), list(map(len, near)))
        offsets = centres[cells] - points[batch[which]]
        offsets -= 0 if periods is None else periods * np.round(offsets / periods)
        bump = np.maximum(1 - np.square(offsets).sum(axis=1) / (radii[batch[which]] ** 2 + 1e-300), 0) ** 2
        totals = reduce(comm, np.bincount(which, bump * sizes[cells], len(batch)))
        density += np.bincount(cells, bump * (amounts[batch] / totals)[which], len(centres))
    return density


def _batches(pairs: Floats) -> Iterator[Any]:
    """The numbers of the points, some at a time."""
    starts = np.unique(np.cumsum(pairs) // _PAIRS, return_index=True)[1]
    yield from np.split(np.arange(len(pairs)), starts[1:])
