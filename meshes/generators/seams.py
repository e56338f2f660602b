"""Joins the polygons of an outline that share an edge, and names those that overlap or nearly meet."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from ecofem.core.arrays import Floats, Ints, format_point

from ..defects.contacts import HAIRLINE

# A gap is closed only if it is below these shares of the outline's extent and of a cell's edge.
_OF_EXTENT, _OF_SIZE = 5e-5, 0.002


def widest_slip(plane: Floats, size: float) -> float:
    """The widest gap that rounded coordinates can explain, in an outline with these points."""
    return float(min(_OF_EXTENT * np.ptp(plane, axis=0).max(), _OF_SIZE * size))


def welded(polygons: list[list[Floats]], slip: float, notes: list[str], wraps: bool = False) -> list[list[Floats]]:
    """The polygons with the same points wherever they run within `slip` of one another.

    A point halfway along a neighbour's edge leaves that edge when both are projected, unless the neighbour has it
    too. With `wraps`, the first coordinate is a longitude.
    """
    if len(polygons) < 2:
        return polygons
    rings = [ring for some in polygons for ring in some]
    if wraps:
        rings = [ring - np.outer(np.round((ring[:, 0] - rings[0][0, 0]) / 360), [360, 0]) for ring in rings]
    owners = np.repeat(np.arange(len(polygons)), [len(some) for some in polygons])
    lines = np.array([shapely.LineString(np.vstack([ring, ring[0]])) for ring in rings])
    first, second = shapely.STRtree(lines).query(lines, "dwithin", slip)
    if not len(close := np.unique(first[owners[first] != owners[second]])):
        return polygons
    counts = np.array([len(rings[i]) for i in close])
    given, ring_of = np.vstack([rings[i] for i in close]), np.repeat(close, counts)
    following = np.arange(1, len(given) + 1)
    following[np.cumsum(counts) - 1] -= counts
    points = _merged(given, owners[ring_of], slip)
    is_edge = (np.abs(points[following, 0] - points[:, 0]) < 180) | (not wraps)
    guests, edges, along, gaps = _on_edges(points, following, is_edge, owners[ring_of], slip)
    sources, places = np.concatenate([np.arange(len(points)), guests]), np.concatenate([np.arange(len(points)), edges])
    order = np.lexsort((np.concatenate([np.full(len(points), -1.0), along]), places))
    starts = np.searchsorted(places[order], np.cumsum(counts)[:-1])
    for i, ring in zip(close, np.split(points[sources[order]], starts), strict=True):
        rings[i] = ring
    gaps = np.concatenate([np.linalg.norm(points - given, axis=1), gaps])
    if gaps.max() > 1e-4 * slip:
        place = format_point(points[sources[gaps.argmax()]], 100 * slip)
        notes.append(f"Polygons that miss each other by a hairline were joined; the widest gap was near {place}.")
    remaining = iter(rings)
    return [[next(remaining) for _ in some] for some in polygons]


def _nearest(groups: Ints, distances: Floats) -> Ints:
    """The row with the least distance in each group."""
    order = np.lexsort((distances, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def _merged(points: Floats, owners: Ints, slip: float) -> Floats:
    """Each point moved onto the nearest one of an earlier polygon, if that is within `slip`."""
    shapes = shapely.points(points)
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", slip)
    moved, fixed = pairs[:, owners[pairs[0]] > owners[pairs[1]]]
    best = _nearest(moved, np.linalg.norm(points[moved] - points[fixed], axis=1))
    target = np.arange(len(points))
    target[moved[best]] = fixed[best]
    while (target != target[target]).any():
        target = target[target]
    return points[target]


def _on_edges(
    points: Floats, following: Ints, is_edge: np.ndarray, owners: Ints, slip: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """The points that lie on an edge of another polygon, those edges, how far along them, and how far off."""
    lines, shapes = shapely.linestrings(np.stack([points, points[following]], axis=1)), shapely.points(points)
    pairs = shapely.STRtree(lines).query(shapes, "dwithin", slip)
    guests, edges = pairs[:, (owners[pairs[0]] != owners[pairs[1]]) & is_edge[pairs[1]]]
    gaps = shapely.distance(shapes[guests], lines[edges])
    best = _nearest(guests * (owners.max() + 1) + owners[edges], gaps)
    guests, edges, gaps = guests[best], edges[best], gaps[best]
    along = shapely.line_locate_point(lines[edges], shapes[guests])
    new = (along > 0) & (points[guests] != points[following[edges]]).any(axis=1)
    return guests[new], edges[new], along[new], gaps[new]


def seam_notes(parts: Sequence[Any], whole: Any, size: float, place: Callable[[Floats], str]) -> Iterator[str]:
    """Where the polygons `parts`, whose union is `whole`, overlap, and where a hairline of land parts them."""
    polygons = shapely.get_parts(parts)
    polygons = polygons[shapely.area(polygons) > 0]
    reach = HAIRLINE * min(size, np.sqrt(shapely.area(polygons).max()) / 3)
    pairs = shapely.STRtree(polygons).query(polygons, "dwithin", reach)
    first, second = polygons[pairs[:, pairs[0] < pairs[1]]]
    common = shapely.intersection(first, second)
    if (areas := shapely.area(common)).max(initial=0) > reach**2:
        yield (
            f"Polygons overlap near {place(_point_in(common[areas.argmax()]))}. They were joined, and the ground "
            "that they share counts once. If one is meant as an island, make it a hole of the other."
        )
    # Where two polygons are joined, the shore only crosses the strip between them. Along a gap it follows it.
    shore, longest, where = whole.boundary, 0.0, None
    pieces = shapely.STRtree(shapely.get_parts(whole))
    for a, b in zip(first, second, strict=True):
        apart = not np.intersect1d(*(pieces.query(one.point_on_surface(), "intersects") for one in (a, b))).size
        for strip in shapely.get_parts(a.buffer(reach).intersection(b.buffer(reach))):
            along = shapely.clip_by_rect(shore, *strip.bounds).intersection(strip) if strip.area else strip
            if along.length > max(longest, 0 if apart else 50 * reach):
                longest, where = along.length, _point_in(strip)
    if where is not None:
        yield (
            f"Polygons touch or nearly touch near {place(where)}, but are not joined, so nothing passes between them "
            "there. If no wall is meant, draw them to share an edge or to overlap."
        )


def _point_in(shape: Any) -> Floats:
    return np.asarray(shapely.get_coordinates(shape.point_on_surface())[0])
