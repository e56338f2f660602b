"""Takes the short edges out of polygons, keeping each ring's area and letting no two edges cross.

In a run of points A, B, C, D with a short edge BC, one new point replaces B and C. It lies on the parallel to
AD that keeps the area. Each pass does this to many edges at once, and takes back those that collide.
"""

from typing import Any

import numpy as np
import shapely

from ecofem.core.arrays import Floats, Ints

_MOST_PASSES = 300
# How near to another edge a new one may come, in shortest edges.
_CLEARANCE = 0.01


def collapse_short_edges(shape: Any, shortest: float) -> Any:
    """An edge below `shortest` stays only where its ring is a triangle or other edges are in the way."""
    rings, part_of_ring = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    open_ring = np.append(ring[1:] == ring[:-1], False)
    points, ring = points[open_ring], ring[open_ring]
    # How often each edge has failed to collapse. Each try puts the new point in another place.
    tries = np.zeros(len(points), dtype=np.int64)
    for _ in range(_MOST_PASSES):
        ahead, back = _neighbours(ring)
        edges = _chosen(points, ring, ahead, back, tries, shortest)
        if not len(edges):
            break
        run = points[np.array([back[edges], edges, ahead[edges], ahead[ahead[edges]]])]
        targets = _targets(run, tries[edges], shortest)
        tries[edges] += 1
        moved, kept, done = _collapsed(points, ring, ahead, edges, targets, _CLEARANCE * shortest)
        rings = shapely.linearrings(moved[kept], indices=ring[kept])
        smaller = shapely.multipolygons(shapely.polygons(rings, indices=part_of_ring))
        if smaller.is_valid:  # it is not if an edge has jumped over a whole island
            tries[done] = tries[back[done]] = 0
            shape, points, ring, tries = smaller, moved[kept], ring[kept], tries[kept]
    return shape


def _neighbours(ring: Ints) -> tuple[Ints, Ints]:
    """The next and the previous point of each point, where `ring` numbers the ring of each in order."""
    counts = np.bincount(ring)
    count, start = counts[ring], (np.cumsum(counts) - counts)[ring]
    place = np.arange(len(ring)) - start
    return start + (place + 1) % count, start + (place - 1) % count


def _chosen(points: Floats, ring: Ints, ahead: Ints, back: Ints, tries: Ints, shortest: float) -> Ints:
    """The short edges that are shorter than any other within two edges, each by its first point."""
    lengths = np.linalg.norm(points[ahead] - points, axis=1)
    short = (lengths < shortest) & (tries < 4) & (np.bincount(ring)[ring] > 3)
    # Similar lengths go in a scattered order; else an evenly sampled curve would lose one edge a pass.
    scatter = np.arange(len(points)) * 0.6180339887498949 % 1
    rank = np.where(short, np.floor(2 * np.log2(lengths + 1e-300)) + scatter, np.inf)
    near = np.min([rank[ahead], rank[back], rank[ahead[ahead]], rank[back[back]]], axis=0)
    return np.flatnonzero(rank < near)


def _targets(run: Floats, tries: Ints, shortest: float) -> Floats:
    """The new point for each run A, B, C, D: the one that keeps the area, then the middle, B and C."""
    a, b, c, d = run
    middle, chord = (b + c) / 2, d - a

    def cross(u: Floats, v: Floats) -> Floats:
        return u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]

    missing = cross(b - a, c - a) + cross(c - a, chord) - cross(middle - a, chord)
    shift = (missing / np.maximum((chord**2).sum(axis=1), 1e-300))[:, None] * chord[:, ::-1] * [1, -1]
    # At the tip of a narrow inlet, keeping the area would draw out a spike.
    reach = np.linalg.norm(shift, axis=1, keepdims=True) / (shortest / 2)
    places = np.array([middle + shift / np.maximum(reach, 1), middle, b, c])
    return places[tries, np.arange(len(tries))]


def _collapsed(
    points: Floats, ring: Ints, ahead: Ints, edges: Ints, targets: Floats, clearance: float
) -> tuple[Floats, np.ndarray, Ints]:
    """The moved points, which of them remain, and those of `edges` that could collapse."""
    while True:
        moved, kept = points.copy(), np.ones(len(points), dtype=bool)
        moved[edges], kept[ahead[edges]] = targets, False
        starts = np.flatnonzero(kept)
        ends = starts[_neighbours(ring[kept])[0]]
        lines = shapely.linestrings(np.stack([moved[starts], moved[ends]], axis=1))
        new = np.flatnonzero(np.isin(starts, edges) | np.isin(ends, edges))
        tree = shapely.STRtree(lines)
        mine, other = tree.query(lines[new], "dwithin", clearance)
        mine = new[mine]
        apart = (mine != other) & (starts[mine] != ends[other]) & (ends[mine] != starts[other])
        mine, other = mine[apart], other[apart]
        # Edges that are near only because a tiny one lies between them do not collide unless they cross.
        arc = np.concatenate([[0], np.cumsum(shapely.length(lines))])
        between = arc[np.maximum(mine, other)] - arc[np.minimum(mine, other) + 1]
        close_by = (ring[starts[mine]] == ring[starts[other]]) & (between < 20 * clearance)
        colliding = mine[~close_by | shapely.intersects(lines[mine], lines[other])]
        free = ~np.isin(edges, [starts[colliding], ends[colliding]])
        if free.all():
            return moved, kept, edges
        edges, targets = edges[free], targets[free]
