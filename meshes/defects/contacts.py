"""Where the boundary of a mesh touches or crosses itself, and where it lies over other cells.

Only the boundary needs to be searched: unless cells are folded, whatever is covered twice has a part of the
boundary for its rim. All tolerances are relative to the cells nearby, so units and offsets do not matter.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ecofem.core.arrays import Floats, Ints

from .boxes import boxes_around, meeting_boxes
from .surface import Surface, barycentric_gradients

# A gap below this share of the least height of the cells beside it is taken for a slip, not for land.
HAIRLINE = 0.02
# Two sides that share nodes, but follow a curve between them differently, may part by this share of a facet.
_BULGE = 0.2


@dataclass(frozen=True)
class Places:
    """Points at which something is wrong, each with the two cells that are at odds there."""

    points: Floats
    cells: Ints

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Places") -> "Places":
        return Places(np.vstack([self.points, other.points]), np.vstack([self.cells, other.cells]))

    def where(self, chosen: np.ndarray) -> "Places":
        return Places(self.points[chosen], self.cells[chosen])


def _nowhere(surface: Surface) -> Places:
    return Places(surface.points[:0], np.empty((0, 2), dtype=np.int64))


def contacts(surface: Surface) -> tuple[Places, Places]:
    """Where outer facets come within a hairline of others that they are not joined to, and where they cross."""
    points, facets = surface.points, surface.facets
    corners, reach = points[facets], HAIRLINE * surface.spacing[facets].min(axis=1)
    # Each facet is probed along its edges. Faces with the same nodes may be cut differently, so its centre is too.
    edges, sources = surface.edges()
    segments, nodes = points[edges], edges
    if facets.shape[1] == 3:
        centres = np.repeat(corners.mean(axis=1, keepdims=True), 2, axis=1)
        segments, nodes = np.vstack([segments, centres]), np.vstack([edges, np.full((len(facets), 2), -1)])
        sources = np.concatenate([sources, np.arange(len(facets))])
    bulge = _BULGE * np.ptp(corners, axis=1).max(axis=1) * (surface.pinches >= 2)
    normals, offsets = _planes(corners, points[surface.apexes])
    touching = crossing = _nowhere(surface)
    for f, s in meeting_boxes(boxes_around(corners, np.maximum(reach, bulge)), boxes_around(segments)):
        joined = reduce(np.logical_or, (column[f, None] == nodes[s] for column in facets.T))
        # Of an edge that starts on the facet only the other end can tell anything.
        kept = (f != sources[s]) & ~(joined[:, 0] & joined[:, 1])
        f, s, joined = f[kept], s[kept], joined[kept]
        ends = segments[s[:, None], joined ^ np.arange(2)]
        distances = normals[f] @ (ends - corners[f, :1]).transpose(0, 2, 1) - offsets[f]
        gap = np.minimum(reach[f], reach[sources[s]])
        # Most segments lie wholly beyond one side of the facet.
        beyond = np.maximum(distances[:, 1:, 0], distances[:, 1:, 1]) < -gap[:, None]
        rest = np.flatnonzero(~beyond.any(axis=1))
        f, s, ends, distances, gap = (some[rest] for some in (f, s, ends, distances, gap))
        depth, inside = distances[:, :1], distances[:, 1:]
        slab = np.concatenate([depth + gap[:, None, None], np.maximum(gap, bulge[f])[:, None, None] - depth], axis=1)
        start, stop = _clipped(np.concatenate([slab, inside + gap[:, None, None]], axis=1))
        met = start <= stop
        along = np.clip(_root(depth[:, 0]), start, stop)[met, None]
        owners = surface.owners[np.column_stack([f, sources[s]])]
        found = Places((1 - along) * ends[met, 0] + along * ends[met, 1], owners[met])
        depth, inside, gap = depth[met, 0], inside[met], gap[met]
        through = (depth.min(axis=1) < -gap) & (depth.max(axis=1) > np.maximum(gap, bulge[f][met]))
        clear = ((1 - along) * inside[:, :, 0] + along * inside[:, :, 1] > gap[:, None]).all(axis=1)
        touching, crossing = touching + found, crossing + found.where(through & clear)
    return touching, crossing


def _planes(corners: Floats, apexes: Floats) -> tuple[Floats, Floats]:
    """Normals and offsets that give a point's distance outside each facet's plane, and then inside each of its sides.

    The point is measured from the facet's first corner.
    """
    simplices = np.concatenate([corners, apexes[:, None]], axis=1) - corners[:, :1]
    inward = barycentric_gradients(simplices)
    inward /= np.linalg.norm(inward, axis=2, keepdims=True)
    normal, sides = inward[:, -1:], inward[:, :-1] if corners.shape[1] > 1 else inward[:, :0]
    # Within the facet's plane, the normals of the cell's other facets become those of the facet's own sides.
    sides = sides - (sides * normal).sum(axis=2, keepdims=True) * normal
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    offsets = (sides * np.roll(simplices[:, :-1], 1, axis=1)).sum(axis=2, keepdims=True)
    return np.concatenate([-normal, sides], axis=1), np.pad(offsets, ((0, 0), (1, 0), (0, 0)))


def _clipped(values: Floats) -> tuple[Floats, Floats]:
    """The stretch of each segment, within 0 to 1, on which some linear functions are all at least 0.

    `values` holds them at its ends, as (segment, function, end). A stretch that is empty starts after it stops.
    """
    first, last, root = values[:, :, 0], values[:, :, 1], _root(values)
    start = np.where(first < 0, np.where(last < 0, 2, root), 0)
    return start.max(axis=1), np.where(last < 0, root, 1).min(axis=1)


def _root(values: Floats) -> Floats:
    """Where linear functions are 0, given their values at 0 and 1 along the last axis."""
    fall = values[..., 0] - values[..., 1]
    return values[..., 0] / np.where(fall == 0, 1, fall)


def covered(surface: Surface, chosen: Ints) -> Places:
    """Of points just inside the `chosen` outer facets, those that lie in a further cell too."""
    points, cells = surface.points, surface.cells
    corners = points[surface.facets[chosen]]
    centres = corners.mean(axis=1)
    probes = centres + HAIRLINE * (points[surface.apexes[chosen]] - centres)
    # Most cells hold no probe even along one axis, and are not worth a place in a tree.
    near = np.arange(len(cells))
    for axis, along in enumerate(np.sort(probes, axis=0).T):
        before, up_to = (np.searchsorted(along, points[:, axis], side) for side in ("left", "right"))
        vertices = np.ascontiguousarray(cells[near].T)
        near = near[before[vertices].min(axis=0) < up_to[vertices].max(axis=0)]
    cover = np.full(len(chosen), -1)
    for p, c in meeting_boxes(boxes_around(probes[:, None]), boxes_around(points[cells[near]])):
        other = near[c] != surface.owners[chosen[p]]
        p, c = p[other], near[c[other]]
        around = points[cells[c]]
        weights = (barycentric_gradients(around) @ (probes[p] - around[:, 0])[:, :, None])[:, :, 0]
        weights[:, 0] += 1
        inside = (weights > -1e-9).all(axis=1)
        cover[p[inside]] = c[inside]
    return Places(centres, np.column_stack([surface.owners[chosen], cover])).where(cover >= 0)
