"""A mesh of the part of a window where a raster lies below or above a value."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from ecofem.configs.mesh_schema import ContourMesh, OutlineMesh
from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError, listing, under_key
from ecofem.data.features import Feature
from ecofem.data.gis import EqualArea, transformed
from ecofem.data.rasters.raster import OVERHANG, TILE, Raster

from ..limits import Budget
from ..mesh_data import MeshData
from .outline import mesh_features

# A larger window is read with a stride.
MOST_PIXELS = 4_000_000
# In so many pieces each side of a window is followed from one coordinate system to another.
_PIECES = 200
_DEGREES = "OGC:CRS84"
# In degrees, how far a habitat must be from the point opposite its centre.
_CLEARANCE = 20


def mesh_contour(spec: ContourMesh, budget: Budget) -> MeshData:
    raster, notes = Raster(spec), list[str]()
    if raster.source.time:
        raise InputError(f"{raster.path}: it has {len(raster.source.time.values)} frames. Choose one with `band`")
    if not (raster.crs or spec.crs) and (np.abs(raster.grid.bounds) <= [400, 91]).all():
        raster = Raster(spec.model_copy(update={"crs": _DEGREES}))
        notes.append(
            f"{raster.path.name} names no coordinate system, so it was taken to be in longitude and latitude. "
            "Set `crs`, or `crs: none` if its coordinates are those of a plane."
        )
    with under_key("mesh", "window"):
        window = _window(raster, spec.window)
    shape = _region(raster, spec, window, notes)
    if spec.containing:
        with under_key("mesh", "containing"):
            shape = _part(raster, shape, window, np.array([spec.containing]))
    if raster.grid.in_degrees:
        _require_one_plane(raster, shape)
    plane = "none" if spec.crs and not raster.crs else None
    outline = OutlineMesh.model_construct(type="outline", path=raster.path, size=spec.size, units=spec.units, crs=plane)
    mesh = mesh_features([Feature(shapely.geometry.mapping(shape), {}, raster.crs)], outline, budget)
    return replace(mesh, boundaries=_with_open_facets(mesh, shape, window), notes=(*notes, *mesh.notes))


def _window(raster: Raster, given: list[float] | None) -> Any:
    """The window as a polygon in the raster's coordinates."""
    grid = raster.grid
    if not given:
        whole = shapely.box(0, 0, *grid.shape)
        window = shapely.transform(shapely.segmentize(whole, max(grid.shape) / _PIECES), grid.to_places)
        return window.intersection(shapely.box(-1e4, -90, 1e4, 90)) if grid.in_degrees else window
    west, south, east, north = given
    may_be_degrees = bool(raster.crs) and max(abs(south), abs(north)) <= 90 and max(abs(west), abs(east)) <= 720
    if grid.in_degrees and not may_be_degrees:
        raise InputError("latitudes lie between -90 and 90. The order is west, south, east, north")
    east += 360 * (east < west and may_be_degrees)
    if not west < east or (grid.in_degrees and east - west > 360):
        raise InputError("east must lie east of west, by at most a turn. The order is west, south, east, north")
    box = shapely.segmentize(shapely.box(west, south, east, north), max(east - west, north - south) / _PIECES)
    readings = [shapely.get_coordinates(box)]
    if may_be_degrees and (_is_rotated(raster) or not grid.in_degrees):
        readings.insert(0 if grid.in_degrees else 1, transformed(readings[0], _DEGREES, str(raster.crs)))
    for ring in readings:
        if np.isfinite(ring).all() and grid.past_the_edge(grid.to_pixels(ring)).max() <= OVERHANG:
            return shapely.Polygon(ring)
    missed = readings[0][grid.past_the_edge(grid.to_pixels(readings[0])).argmax()]
    raise InputError(
        f"{raster.path}: the raster misses the window at {format_point(missed)}; it spans {raster.span}. "
        f"Choose a window inside it{'' if raster.crs else ', or set `crs`'}"
    )


def _is_rotated(raster: Raster) -> bool:
    """Whether its degrees are about another pole."""
    import pyproj

    return bool(pyproj.CRS(raster.crs).is_derived)


def _region(raster: Raster, spec: ContourMesh, window: Any, notes: list[str]) -> Any:
    """The habitat in the raster's coordinates. Gaps are no part of it."""
    from contourpy import contour_generator

    grid, ring = raster.grid, shapely.get_coordinates(window)
    pixels = grid.to_pixels(ring)
    if grid.period:
        pixels[:, 0] = np.unwrap(pixels[:, 0], period=grid.period)
    low, high = np.floor(pixels.min(axis=0)).astype(np.int64), np.ceil(pixels.max(axis=0)).astype(np.int64)
    if (stride := math.ceil(math.sqrt((high - low).prod() / MOST_PIXELS))) > 1:
        notes.append(f"The window is large, so only one in {stride} rows and columns of {raster.path.name} was read.")
    columns, rows = (np.arange(a - 1, b + stride + 1, stride) for a, b in zip(low, high, strict=True))
    values = _read(raster, columns, rows, max(4 * TILE // stride, 1))
    if codes := sorted(raster.decode.undeclared):
        notes.append(
            f"{raster.path.name} holds {listing(f'{code:g}' for code in codes)}, which was taken to mean no data. "
            "Say so with `missing`, or set `missing: []` if it is a value."
        )
    if (gaps := np.isnan(values)).all():
        raise InputError(f"{raster.path}: the raster has no data in the window. Check `window` and `missing`")
    least, most = np.nanmin(values), np.nanmax(values)
    lower = least - 1 - abs(least) if spec.above is None else spec.above
    upper = most + 1 + abs(most) if spec.below is None else np.nextafter(spec.below, -np.inf)
    # The longitudes of the raster may be whole turns away from those of the window.
    shift = [360 * round((ring[0, 0] - grid.to_places(pixels[:1])[0, 0]) / 360) * grid.in_degrees, 0]

    def filled(cells: Floats, lower: float, upper: float) -> Any:
        found = contour_generator(columns + 0.5, rows + 0.5, cells, fill_type="OuterOffset").filled(lower, upper)
        parts = []
        for points, ends in zip(*found, strict=True):
            shore, *islands = np.split(np.asarray(points), np.asarray(ends)[1:-1])
            parts.append(shapely.Polygon(shore, islands))
        return shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))

    shape = filled(_with_a_rim(values), lower, upper) if lower < upper else shapely.Polygon()
    if gaps.any():
        shape = shape.intersection(filled(~gaps + 0.0, 0.5, 2))
    shape = shapely.transform(shape, lambda points: grid.to_places(points) + shift)
    parts = shapely.get_parts(shapely.make_valid(shape, method="structure", keep_collapsed=False).intersection(window))
    if not len(parts := parts[shapely.area(parts) > 0]):
        raise InputError(
            f"{raster.path}: no part of the window is habitat, since its values there run from {least:g} to {most:g}. "
            f"Change `{'above' if spec.below is None else 'below'}` or `window`"
        )
    if gaps.any():
        row, column = np.argwhere(gaps)[gaps.sum() // 2]
        place = format_point(grid.to_places(np.array([[columns[column], rows[row]]]) + 0.5)[0] + shift)
        notes.append(
            f"{raster.path.name} has no data in {gaps.mean():.2%} of the window, as at {place}; that is no habitat."
        )
    return shapely.multipolygons(parts)


def _read(raster: Raster, columns: Ints, rows: Ints, step: int) -> Floats:
    """In blocks of `step` by `step` of the wanted pixels, since those between them are read too."""
    return np.block(
        [
            [raster.read(columns[i : i + step], rows[j : j + step]) for i in range(0, len(columns), step)]
            for j in range(0, len(rows), step)
        ]
    )


def _with_a_rim(values: Floats) -> Floats:
    """Gaps beside data take its mean, so that a contour runs on to the side of the last cell that has data."""
    from scipy.ndimage import convolve

    if not (gaps := np.isnan(values)).any():
        return values
    total, count = (convolve(cells, np.ones((3, 3))) for cells in (np.nan_to_num(values), ~gaps + 0.0))
    return np.where(gaps, total / np.where(count, count, np.nan), values)


def _part(raster: Raster, shape: Any, window: Any, place: Floats) -> Any:
    """The part that holds a place, which is in longitude and latitude or in the raster's coordinates."""
    readings = [*(transformed(place, _DEGREES, raster.crs) if raster.crs else []), place[0]]
    parts = shapely.get_parts(shape)
    for x, y in (reading for reading in readings if np.isfinite(reading).all()):
        x -= 360 * round((x - window.centroid.x) / 360) * raster.grid.in_degrees
        if (holds := shapely.intersects_xy(parts, x, y)).any():
            return parts[holds.argmax()]
    largest = shapely.get_coordinates(parts[shapely.area(parts).argmax()].representative_point())
    inside = transformed(largest, raster.crs, _DEGREES) if raster.crs else largest
    raise InputError(
        f"{format_point(place[0])} is not in the habitat. Give a place inside the part to keep, east before north; "
        f"the largest part holds {format_point(inside[0])}"
    )


def _require_one_plane(raster: Raster, shape: Any) -> None:
    """The plane tears at the point opposite its centre, so the habitat must keep well away from there."""
    crs = raster.crs or _DEGREES
    centre = EqualArea.around(shapely.get_coordinates(shape), crs, "km").from_plane(np.zeros((1, 2)))[0]
    opposite = shapely.points([[centre[0] + 180 + turn, -centre[1]] for turn in range(-1080, 1081, 360)])
    if shapely.dwithin(shape, opposite, _CLEARANCE).any():
        raise InputError(
            f"{raster.path}: the habitat spans too much of the Earth to be laid in one plane. Choose a smaller `window`"
        )


def _with_open_facets(mesh: MeshData, shape: Any, window: Any) -> dict[str, Ints]:
    """The shore was simplified, so a facet is open if the nearest piece of the true one runs along the window."""
    longest = window.length / _PIECES / 4
    rings = [
        shapely.get_coordinates(shapely.segmentize(ring, longest))
        for ring in shapely.get_exterior_ring(shapely.get_parts(shape))
    ]
    pieces = np.vstack([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edge = window.exterior
    shapely.prepare(edge)
    along = shapely.dwithin(edge, shapely.points(pieces.mean(axis=1)), 1e-6 * longest)
    if mesh.projection:
        pieces = mesh.projection.to_plane(pieces.reshape(-1, 2)).reshape(-1, 2, 2)
    shore = mesh.boundaries["shore"]
    is_open = along[
        shapely.STRtree(shapely.linestrings(pieces)).nearest(shapely.points(mesh.points[shore].mean(axis=1)))
    ]
    boundaries = mesh.boundaries | {"shore": shore[~is_open], "open": shore[is_open]}
    return {name: facets for name, facets in boundaries.items() if len(facets)}
