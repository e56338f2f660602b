"""Operations on bare arrays of cells, which the readers of mesh files share."""

import itertools

import numpy as np

from ecofem.core.arrays import Floats, Ints, unique_rows


def facets_of(cells: Ints) -> Ints:
    """Every facet of every cell, with its vertices sorted."""
    width = cells.shape[1]
    faces = list(itertools.combinations(range(width), width - 1))
    return np.sort(cells, axis=1)[:, faces].reshape(-1, width - 1)


def outer_facets(cells: Ints) -> Ints:
    """The facets that belong to one cell alone."""
    facets, numbers = unique_rows(facets_of(cells))
    return facets[np.bincount(numbers) == 1]


def places_of(listed: Ints | Floats, wanted: Ints | Floats) -> Ints:
    """The first place of each `wanted` number among those `listed`, or -1."""
    if not len(listed):
        return np.full(wanted.shape, -1)
    order = np.argsort(listed, kind="stable")
    places = order[np.minimum(np.searchsorted(listed[order], wanted), len(listed) - 1)]
    return np.where(listed[places] == wanted, places, -1)


def turns(corners: Floats) -> Floats:
    """Twice the signed area at each corner of plane polygons, given as (polygon, corner, axis)."""
    back, ahead = corners - np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1) - corners
    return back[..., 0] * ahead[..., 1] - back[..., 1] * ahead[..., 0]


def split_quadrilaterals(points: Floats, quads: Ints) -> Ints:
    """Two triangles for each quadrilateral, side by side. The cut goes through its two widest angles."""
    corners = points[quads]
    back, ahead = np.roll(corners, 1, axis=1) - corners, np.roll(corners, -1, axis=1) - corners
    turn = turns(corners)
    turn *= np.sign(turn.sum(axis=1, keepdims=True))
    angles = np.arctan2(turn, (back * ahead).sum(axis=2)) % (2 * np.pi)
    first = angles[:, 0] + angles[:, 2] >= np.pi - 1e-9
    return np.where(first[:, None], quads[:, [0, 1, 2, 0, 2, 3]], quads[:, [0, 1, 3, 1, 2, 3]]).reshape(-1, 3)


def varying_axes(points: Floats) -> Ints:
    """The axes along which the points differ by more than round-off."""
    spread = np.ptp(points, axis=0)
    return np.flatnonzero(spread > 1e-10 * spread.max())


def overfull_facet(cells: Ints) -> Ints | None:
    """A facet that more than two cells share, as happens where cells overlap."""
    facets, numbers = unique_rows(facets_of(cells))
    crowded = np.bincount(numbers) > 2
    return facets[crowded.argmax()] if crowded.any() else None
