"""Triangles whose nodes have a depth, seen from above."""

from dataclasses import replace

import numpy as np

from ecofem.core.arrays import Floats, format_point, unique_rows
from ecofem.core.errors import InputError

from ..mesh_data import MeshData
from ..simplices import turns


def with_depths(mesh: MeshData, depths: Floats | None, source: str, remedy: str = "") -> MeshData:
    """`mesh` is the view from above of a surface with these depths at its nodes. It must not fold."""
    if depths is None or not depths[mesh.cells].any():
        return mesh
    known = depths[mesh.cells]
    if not len(known := known[np.isfinite(known)]) or known.min() == known.max():
        return replace(mesh, depths=depths)
    if (place := _fold(mesh)) is not None:
        place = mesh.projection.from_plane(place)[0] if mesh.projection else place
        raise InputError(
            f"{source}: the cells are 2-D, but their nodes vary in 3 coordinates, and seen from above they fold or "
            f"stand upright near {format_point(place)}. Only a surface with one depth at each place is a habitat. "
            f"{remedy or 'Mend the cells there'}"
        )
    note = (
        f"The nodes have depths or heights, from {known.min():.6g} to {known.max():.6g}. The habitat is the view "
        "from above; the parameter `{mesh: depth}` holds them."
    )
    return replace(mesh, depths=depths, notes=(*mesh.notes, note))


def _fold(mesh: MeshData) -> Floats | None:
    """The place of a cell that has no area, or of an edge that has two cells on one side."""
    corners = mesh.points[mesh.cells]
    turn = turns(corners)[:, 0]
    if (upright := np.abs(turn) <= 2e-12 * np.ptp(corners, axis=1).max(axis=1) ** 2).any():
        return np.asarray(corners[upright.argmax()].mean(axis=0))
    anticlockwise = np.where(turn[:, None] > 0, mesh.cells, mesh.cells[:, ::-1])
    edges, numbers = unique_rows(anticlockwise[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    twice = np.bincount(numbers) > 1
    return mesh.points[edges[twice.argmax()]].mean(axis=0) if twice.any() else None
