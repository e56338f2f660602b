"""How much of each cell of a mesh lies in polygons. It needs shapely."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely

from ecofem.core.arrays import Floats, Ints
from ecofem.data.rasters.overlay import signed_areas

# A piece has at most so many vertices, unless it has been halved so many times.
_VERTICES, _HALVINGS = 128, 60
# So many triangles are made into shapes at once.
_BATCH = 50_000


def polygons_in(shapes: Any, owners: Ints) -> tuple[Any, Ints]:
    """The single polygons of any shapes, each with the owner of its shape. Lines and points are dropped."""
    for _ in range(2):  # a collection may hold a multipolygon
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    kept = shapely.area(shapes) > 0
    return shapes[kept], owners[kept]


@dataclass(frozen=True)
class Overlay:
    """Small `pieces` that do not overlap, each with its value. Cutting a cell with one is quick."""

    pieces: Any
    values: Floats

    @classmethod
    def of(cls, shapes: Any, values: Floats) -> Self:
        """Where shapes overlap, the later one counts."""
        pieces, owners = _subdivided(*polygons_in(shapes, np.arange(len(shapes))))
        below, above = shapely.STRtree(pieces).query(pieces, "intersects")
        later = owners[below] < owners[above]
        below, above = below[later], above[later]
        overlap = ~shapely.touches(pieces[below], pieces[above])
        below, above, visible = below[overlap], above[overlap], pieces.copy()
        hidden, starts = np.unique(below, return_index=True)
        for piece, covers in zip(hidden, np.split(above, starts[1:]), strict=False):
            visible[piece] = shapely.difference(pieces[piece], shapely.union_all(pieces[covers]))
        pieces, owners = _subdivided(*polygons_in(visible, owners))
        return cls(pieces, values[owners])

    def integrals(self, corners: Floats) -> Floats:
        """Two rows: the size of each cell's part inside, and the integral of the value over it.

        Cells are triangles or tetrahedra. For those a polygon reaches from top to bottom, and by Gauss's theorem
        a volume is the sum over the faces of their height, integrated over their shadow.
        """
        if corners.shape[2] == 2:
            return self._over_triangles(corners, np.ones(corners.shape[:2]))
        found, heights = np.zeros((2, len(corners))), corners[..., 2] - corners[..., 2].mean(axis=1, keepdims=True)
        orientation = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        for face in ([1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]):
            shadows = corners[:, face, :2]
            upward = orientation * np.sign(signed_areas(shadows))
            found += upward * self._over_triangles(shadows, heights[:, face])
        return found

    def _over_triangles(self, corners: Floats, heights: Floats) -> Floats:
        """The same for the linear function that has `heights` at the corners."""
        found, areas = np.zeros((2, len(corners))), np.abs(signed_areas(corners))
        seen = np.flatnonzero(areas > 1e-13 * np.square(corners - corners[:, :1]).sum(axis=(1, 2)))
        shapely.prepare(self.pieces)
        for batch in np.array_split(seen, len(seen) // _BATCH + 1):
            triangles = shapely.polygons(corners[batch])
            pieces, met = shapely.STRtree(triangles).query(self.pieces, "intersects")
            cells = batch[met]
            sizes = areas[cells] * heights[cells].mean(axis=1)
            cut = np.flatnonzero(~shapely.contains_properly(self.pieces[pieces], triangles[met]))
            parts, owners = polygons_in(shapely.intersection(self.pieces[pieces[cut]], triangles[met[cut]]), cut)
            centres, cut_cells = shapely.get_coordinates(shapely.centroid(parts)), cells[owners]
            sizes[cut] = 0
            np.add.at(sizes, owners, shapely.area(parts) * _linear(corners[cut_cells], heights[cut_cells], centres))
            np.add.at(found[0], cells, sizes)
            np.add.at(found[1], cells, sizes * self.values[pieces])
        return found


def _linear(corners: Floats, heights: Floats, points: Floats) -> Floats:
    """The function with `heights` at the corners of each triangle, at a point in it."""
    weights = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, (points - corners[:, 0])[..., None])[..., 0]
    return np.asarray(heights[:, 0] + (weights.clip(0, 1) * (heights[:, 1:] - heights[:, :1])).sum(axis=1))


def _subdivided(polygons: Any, owners: Ints) -> tuple[Any, Ints]:
    """Each polygon is halved across its longer side, again and again."""
    done = []
    for _ in range(_HALVINGS):
        if not (large := shapely.get_num_coordinates(polygons) > _VERTICES).any():
            break
        done.append((polygons[~large], owners[~large]))
        polygons, owners = polygons[large], owners[large]
        lower, upper = np.hsplit(shapely.bounds(polygons), 2)
        extent, middle = upper - lower, (lower + upper) / 2
        longer = np.eye(2, dtype=bool)[extent.argmax(axis=1)]
        lower, upper = lower - extent, upper + extent
        halves = (lower, np.where(longer, middle, upper)), (np.where(longer, middle, lower), upper)
        cuts = [shapely.intersection(polygons, shapely.box(*first.T, *last.T)) for first, last in halves]
        polygons, owners = polygons_in(np.concatenate(cuts), np.tile(owners, 2))
    polygons, owners = map(np.concatenate, zip(*done, (polygons, owners), strict=True))
    return polygons, owners
