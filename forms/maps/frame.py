"""One frame of earlier results as a fixed map, so that a run can start where another ended."""

from dataclasses import dataclass

import numpy as np

from ecofem.configs.data_schema import FieldSpec
from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError, listing
from ecofem.core.parallel import collective_errors, reduce
from ecofem.data.gis import gis_extra, transformed
from ecofem.meshes.locating import diameters, locate
from ecofem.models.dates import parse_date

from ..quadrature import Quadrature
from ..stored import FieldFile, has_these_points, opened
from .map import Setting
from .places import place_in

# So many stored cells are read at once.
_BATCH = 500_000


@dataclass(frozen=True)
class NodeMap:
    """A value at each of this rank's nodes."""

    values: Floats

    def at_nodes(self) -> Floats:
        return self.values

    def in_cells(self, quadrature: Quadrature) -> Floats:
        return quadrature.interpolate(self.values)[0]


def frame_map(given: FieldSpec, setting: Setting) -> NodeMap:
    space, projection = setting.space, setting.space.habitat.projection
    file = FieldFile(space, given.field, given.name or setting.name)
    frame, crs = _frame(file, given.time), projection.crs if projection else ""
    if file.dimension not in (0, space.dimension):
        own = f"has {space.dimension}" if space.dimension else "is a point"
        raise InputError(f"{file.path} is for a habitat of {file.dimension} dimension(s), but this one {own}")
    if not file.dimension:
        with collective_errors(space.comm):
            values = np.full(space.nodes.count, file.values(frame, range(1))[0])
    elif (crs == file.crs or not (crs and file.crs)) and has_these_points(file.path, space):
        values = file.at_nodes(frame)
    elif bool(crs) != bool(file.crs):
        placed, other = ("this mesh", "that of the file") if crs else ("the file's mesh", "this one")
        raise InputError(
            f"{file.path}: {placed} has a place on Earth, but {other} has none. Give both one, by `mesh.crs`"
        )
    else:
        values = _interpolated(file, frame, given, setting)
    if projection and file.crs and file.units != projection.units:
        setting.notes.append(
            f"The mesh of {file.path.name} is in {file.units} and this one in {projection.units}. "
            f"The values of {setting.name} were kept as they are, so a density may need converting."
        )
    bare = ~np.isfinite(values)
    with collective_errors(space.comm):
        if given.default is None and bare.any():
            where = f" at {place_in(space.habitat, space.nodes.points[bare.argmax()])}" * bool(space.dimension)
            raise InputError(f"{file.path} has no value of {file.name!r}{where}. Add the key `default`")
    return NodeMap(np.where(bare, given.default or 0, values))


def _frame(file: FieldFile, time: float | str | None) -> int:
    times, calendar = file.times, file.calendar
    if time in ("last", None):
        return len(times) - 1
    slack = 1e-9 * (times[-1] - calendar.start) + 1e-14 * abs(calendar.start)
    if isinstance(time, str):
        if not calendar.origin:
            raise InputError(f"{time} is a date, but the run of {file.path} had none. Give `time` as its t, or `last`")
        time, slack = calendar.time_of(parse_date(time)), max(slack, 0.5 / 86400 / calendar.days)
    frame = int(np.abs(times - time).argmin())
    if abs(times[frame] - time) > slack:
        raise InputError(
            f"{file.path} has no frame at {calendar.words(calendar.elapsed(time), 10)}; the nearest is "
            f"{calendar.words(calendar.elapsed(times[frame]), 10)}. Set `time` to `last`, or to one of "
            f"{listing((f'{t:.10g}' for t in times), 20)}"
        )
    return frame


def _interpolated(file: FieldFile, frame: int, given: FieldSpec, setting: Setting) -> Floats:
    """Linear in the stored cells. A node up to about a cell outside them takes the nearest value, and others NaN."""
    space, habitat = setting.space, setting.space.habitat
    with collective_errors(space.comm):
        with opened(file.path) as root:
            points = root["Points"][:, : space.dimension]
        if habitat.projection and habitat.projection.crs != file.crs:
            with gis_extra(file.path):
                points[:, :2] = transformed(points[:, :2], file.crs, habitat.projection.crs)
        spacing = (space.measure / space.nodes.total) ** (1 / space.dimension)
        cells, reach = _cells_near(file, points, space.nodes.points, spacing / 2)
        found = locate(points[cells], space.nodes.points, reach)
        inside, corners = found.cells >= 0, np.zeros_like(found.weights)
        if given.default is None and not inside.all():
            raise InputError(
                f"the habitat reaches beyond that of {file.path}, as at "
                f"{place_in(habitat, space.nodes.points[inside.argmin()])}. "
                "Add the key `default`, with the value outside it"
            )
        corners[inside] = file.values(frame, range(file.count))[cells[found.cells[inside]]]
        # Two meshes of one shore differ by a part of a cell, which is worth no warning.
        far = found.gaps[inside] > reach[found.cells[inside]] / 2
    values = found.interpolate(corners)
    if given.default is not None:
        values[np.flatnonzero(inside)[far]] = np.nan
    elif count := reduce(space.comm, far.sum()):
        setting.notes.append(
            f"{count:,.0f} of {space.nodes.total:,} nodes lie up to a cell outside the habitat of {file.path.name}. "
            f"There {setting.name} takes the nearest value."
        )
    return values


def _cells_near(file: FieldFile, points: Floats, nodes: Floats, least: float) -> tuple[Ints, Floats]:
    """The stored cells about this rank's nodes, and the reach of each: its size, or `least` if that is more."""
    width, found = points.shape[1] + 1, []
    lower, upper = nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)
    with opened(file.path) as root:
        for start in range(0, len(root["Connectivity"]), _BATCH * width):
            cells = root["Connectivity"][start : start + _BATCH * width].reshape(-1, width)
            cells = cells[np.isfinite(points[cells]).all(axis=(1, 2))]
            corners = points[cells]
            reach = np.maximum(diameters(corners), least) * (1 + 1e-9)
            near = (np.maximum(corners.min(axis=1) - upper, lower - corners.max(axis=1)) <= reach[:, None]).all(axis=1)
            found.append((cells[near], reach[near]))
    cells, reach = map(np.concatenate, zip(*found, strict=True))
    return cells, reach
