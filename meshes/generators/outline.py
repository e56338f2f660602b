"""A mesh from a coastline."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecofem.configs.mesh_schema import OutlineMesh
from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError
from ecofem.data.features import Feature, choose_features, read_features
from ecofem.data.gis import EqualArea, gis_extra

from ..limits import Budget
from ..mesh_data import MeshData
from ..placing import earth_system, fit_degrees, require_one_plane
from .gmsh_tools import NODES_A_SQUARE, gmsh_model, mesh_polygons
from .meridians import along_the_grid


def mesh_outline(spec: OutlineMesh, budget: Budget) -> MeshData:
    notes: list[str] = []
    mesh = mesh_features(choose_features(read_features(spec.path), spec.feature, spec.path, notes), spec, budget)
    return replace(mesh, notes=(*notes, *mesh.notes))


def mesh_features(features: Sequence[Feature], spec: OutlineMesh, budget: Budget) -> MeshData:
    """The mesh of what `features`, which come from the file of `spec`, cover together."""
    with gis_extra(spec.path):
        from .shoreline import Shoreline
    polygons = [rings for feature in features for rings in feature.polygons(spec.path)]
    if not polygons:
        raise InputError(f"{spec.path}: the outline has no points")
    if len({feature.crs for feature in features}) > 1:
        raise InputError(f"{spec.path}: these features differ in their coordinate system. Choose one of them")
    notes = [f"{len(features)} features of {spec.path.name} were joined."] if len(features) > 1 else []
    projection, polygons = _in_the_plane(polygons, features[0].crs, spec, notes)

    def place(point: Floats) -> str:
        return format_point(projection.from_plane(point)[0]) if projection else format_point(point, spec.size)

    shoreline = Shoreline(str(spec.path), place, notes)
    shape = shoreline.make_valid(polygons, spec.size)

    def require_room(shore: float) -> None:
        try:
            budget.require(NODES_A_SQUARE * shape.area / spec.size / spec.size + shore / spec.size / 2, 2)
        except InputError as error:
            raise InputError(f"{error.cause}. {_how_it_was_read(shape, projection, features[0].crs, spec)}") from None

    require_room(0)
    polygons = shoreline.simplified(shape, spec.size)
    require_room(sum(np.linalg.norm(np.diff(ring, axis=0), axis=1).sum() for rings in polygons for ring in rings))
    mesh = _triangles(polygons, spec).checked(str(spec.path))
    return replace(mesh, projection=projection, notes=tuple(notes))


def _how_it_was_read(shape: Any, projection: EqualArea | None, stated: str | None, spec: OutlineMesh) -> str:
    west, south, east, north = shape.bounds
    extent = f"{spec.path.name} is {east - west:,.4g} by {north - south:,.4g} {spec.units}"
    if spec.crs or (stated and projection):
        return f"{extent}, by its coordinate system (`crs`), and `size` is in {spec.units}"
    lack = f"{extent}: it names no coordinate system{' in a .prj file' * (spec.path.suffix.lower() == '.shp')}, so"
    if projection:
        return f"{lack} its numbers were taken as longitude and latitude. If they are lengths, set `crs: none`"
    return f"{lack} its numbers were taken as {spec.units}. If they are not, set `crs`, or `crs: none` and `units`"


def _in_the_plane(
    polygons: list[list[Floats]], stated: str | None, spec: OutlineMesh, notes: list[str]
) -> tuple[EqualArea | None, list[list[Floats]]]:
    with gis_extra(spec.path):
        from .seams import welded, widest_slip
    points = np.vstack([ring for rings in polygons for ring in rings])
    widest, tallest = np.abs(points).max(axis=0)
    source = spec.crs or stated
    if source is None and fit_degrees(points):
        source = "OGC:CRS84"
    elif source is None and widest <= 90 and tallest <= 180:
        raise InputError(
            f"{spec.path}: a latitude is {tallest:g}. Longitude comes first: swap the coordinates, "
            "or set `crs: none` if they are those of a plane"
        )
    system = earth_system(source, points, spec.path, notes)
    if source is None or system is None:
        if spec.crs is None:
            notes.append(
                f"{spec.path.name} is not in longitude and latitude and names no coordinate system, "
                f"so its numbers were taken as {spec.units}. Set `crs` or `units` if they are not."
            )
        return None, welded(polygons, widest_slip(points, spec.size), notes)
    around = points
    if system.is_geographic:
        polygons, around = along_the_grid(polygons, notes)
    projection = EqualArea.around(around, source, spec.units)
    if len(polygons) > 1 and np.isfinite(plane := projection.to_plane(points)).all():
        slip = widest_slip(plane, spec.size) * _units_a_length(points, plane)
        polygons = welded(polygons, slip, notes, system.is_geographic)
    polygons = [[projection.to_plane(ring) for ring in rings] for rings in polygons]
    require_one_plane(np.vstack([ring for rings in polygons for ring in rings]), spec.path)
    return projection, polygons


def _units_a_length(points: Floats, plane: Floats) -> float:
    """About how many units of the file's `points` make one of the `plane` that they are laid in."""
    steps, lengths = (np.linalg.norm(np.diff(some, axis=0), axis=1) for some in (points, plane))
    return float(np.median(steps[lengths > 0] / lengths[lengths > 0])) if lengths.any() else 0.0


def _triangles(polygons: list[list[Floats]], spec: OutlineMesh) -> MeshData:
    """Cells of the size asked for, which do not shrink inland of a shore with shorter edges."""
    # gmsh's tolerances are relative to the coordinates, which on a national grid are far from zero.
    origin = polygons[0][0][0]
    with gmsh_model() as gmsh:
        wanted = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeMax": spec.size}
        before = {name: gmsh.option.getNumber(name) for name in wanted}
        try:
            for name, value in wanted.items():
                gmsh.option.setNumber(name, value)
            mesh = mesh_polygons([[ring - origin for ring in rings] for rings in polygons], spec.size)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"{spec.path}: gmsh cannot mesh the outline ({error}). Try another `size`") from error
        finally:
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
    return replace(mesh, points=mesh.points + origin)
