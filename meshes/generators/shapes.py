"""Habitats that a case describes by a few numbers: a disc, a ring and a polygon."""

import math

import numpy as np

from ecofem.configs.mesh_schema import DiscMesh, PolygonMesh
from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError

from ..limits import Budget
from ..mesh_data import MeshData
from .gmsh_tools import NODES_A_SQUARE, mesh_polygons


def disc_mesh(spec: DiscMesh, budget: Budget) -> MeshData:
    area, shore = math.pi * (spec.radius**2 - spec.inner**2), 2 * math.pi * (spec.radius + spec.inner)
    budget.require(NODES_A_SQUARE * area / spec.size**2 + shore / spec.size / 2, 2)
    # Both circles of a narrow ring must have edges that are short beside its width.
    step = min(spec.size, math.sqrt(spec.radius * (spec.radius - spec.inner)))
    return _meshed([_circle(radius, step) + spec.centre for radius in (spec.radius, spec.inner) if radius], spec.size)


def _circle(radius: float, step: float) -> Floats:
    """A regular polygon with the area of the circle."""
    angles, angle = np.linspace(0, 2 * np.pi, max(12, math.ceil(2 * np.pi * radius / step)), False, retstep=True)
    return np.asarray(radius * math.sqrt(angle / math.sin(angle)) * np.column_stack([np.cos(angles), np.sin(angles)]))


def polygon_mesh(spec: PolygonMesh, budget: Budget) -> MeshData:
    corners = np.array(spec.corners)
    corners = corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
    starts = corners - corners[:1]
    sides = np.roll(starts, -1, axis=0) - starts
    _require_simple(starts, sides, corners)
    if not (area := abs(_cross(starts, sides).sum()) / 2) > 1e-12 * (sides**2).sum():
        raise InputError("these enclose no area. Give at least three, in order along the shore", ("mesh", "corners"))
    budget.require(NODES_A_SQUARE * area / spec.size**2 + np.hypot(*sides.T).sum() / spec.size / 2, 2)
    return _meshed([corners], spec.size)


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _require_simple(starts: Floats, sides: Floats, corners: Floats) -> None:
    for i in range(len(starts) - 2):
        others = slice(i + 2, len(starts) - (i == 0))
        gaps, turns = starts[others] - starts[i], _cross(sides[i], sides[others])
        with np.errstate(all="ignore"):
            own, other = _cross(gaps, sides[others]) / turns, _cross(gaps, sides[i]) / turns
        if ((np.abs(own - 0.5) <= 0.5) & (np.abs(other - 0.5) <= 0.5)).any():
            cause = f"the side from {format_point(corners[i])} meets another. Give them in order along the shore"
            raise InputError(cause, ("mesh", "corners"))


def _meshed(rings: list[Floats], size: float) -> MeshData:
    """gmsh's tolerances are absolute, so it works near the origin, in lengths of an edge."""
    origin = rings[0].mean(axis=0)
    mesh = mesh_polygons([[(ring - origin) / size for ring in rings]], 1.0)
    return MeshData(origin + size * mesh.points, mesh.cells, mesh.boundaries).checked("the habitat")
