"""Tells the user where a mesh overlaps itself, or touches itself without being joined."""

import numpy as np

from ecofem.core.arrays import Floats, format_point

from ..mesh_data import MeshData
from .contacts import Places, contacts, covered
from .surface import Surface

_JOIN = (
    "In gmsh, join them by `BooleanFragments` or `Coherence;` before meshing; "
    "in other meshes, merge their nodes so that both sides have the same facets."
)


def defects(mesh: MeshData) -> list[str]:
    """A note on each kind of defect that the mesh has. Pieces that lie apart are none."""
    surface = Surface(mesh)
    within = float(surface.spacing.min())
    notes = []
    if len(surface.folds):
        notes.append(
            f"The mesh is folded {_near(mesh.points[surface.folds].mean(axis=1), within)}: cells overlap their "
            "neighbours, so the ground there counts more than once. Move the misplaced nodes, or mesh it again."
        )
    touching, overlapping = contacts(surface)
    shells = np.unique(surface.shells)
    if len(touching) or surface.pinches.any():
        overlapping += covered(surface, np.arange(len(surface.facets)))
    elif len(shells) > 1:
        # A stretch of boundary that meets no other lies wholly over other cells or nowhere, so one facet tells.
        overlapping += covered(surface, shells)
    if len(overlapping):
        touching = _apart_from(touching, overlapping, surface)
        notes.append(
            f"Pieces of the mesh overlap {_near(overlapping.points, within)}. One lies on top of the other, "
            f"so the ground there counts twice, and they are not joined: nothing passes between them there. {_JOIN}"
        )
    if len(touching):
        notes.append(
            f"Cells touch but are not joined {_near(touching.points, within)}: their nodes are separate or do "
            f"not match, so nothing passes between them there, as at a wall. {_JOIN}"
        )
    if not notes and len(nodes := surface.hinges()):
        notes.append(
            f"Pieces of the mesh share nodes but no facet {_near(mesh.points[nodes], within)}, so they are not joined "
            "properly: how much passes between them depends on the size of the cells. Give the passage a width, "
            "or move the pieces apart."
        )
    return notes


def _apart_from(touching: Places, overlapping: Places, surface: Surface) -> Places:
    """The rims of pieces that overlap touch as well. This leaves the contacts that no overlap explains."""
    first, second = surface.pieces[touching.cells].T
    involved = surface.pieces[overlapping.cells]
    return touching.where(~(np.isin(first, involved) & np.isin(second, involved)))


def _near(points: Floats, within: float) -> str:
    """The first and the last of some places along the axes."""
    order = np.lexsort(points.T[::-1])
    first, last = points[order[0]], points[order[-1]]
    if np.abs(last - first).max() < within / 2:
        return f"near {format_point(first, within)}"
    return f"in places from {format_point(first, within)} to {format_point(last, within)}"
