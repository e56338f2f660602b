"""Follows the edges of an outline in longitude and latitude, and decides which way round the Earth they go."""

import numpy as np

from ecofem.core.arrays import Floats

# A straight edge in longitude and latitude is curved in the plane, so it is followed in such steps.
_DEGREES_A_STEP = 0.25
# An edge is straight as it is written (RFC 7946, 3.1.1). But one that spans this much has crossed the meridian at
# which the file's longitudes start again. Either reading gets a note, unless the jump leaves only a short edge.
_JUMP, _SHORT = 270, 10


def along_the_grid(polygons: list[list[Floats]], notes: list[str]) -> tuple[list[list[Floats]], Floats]:
    """The polygons with further points on their long edges, and points that tell where their centre is."""
    unwrapped = [[_unwrapped(ring, notes) for ring in rings] for rings in polygons]
    followed = [[_followed(ring) for ring in rings] for rings in unwrapped]
    widest = max(np.abs(np.diff(ring[:, 0])).max(initial=0) for rings in unwrapped for ring in rings)
    points = np.vstack([ring for rings in (followed if widest > 180 else polygons) for ring in rings])
    if widest >= 360:  # a band round the Earth lies in one plane only about a pole
        points = np.vstack([points, [0, 90 if points[:, 1].min() + points[:, 1].max() >= 0 else -90]])
    return followed, points


def _unwrapped(ring: Floats, notes: list[str]) -> Floats:
    """The closed ring, with longitudes that do not jump."""
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1) | (np.arange(len(ring)) == 0)]
    ring = ring if len(ring) > 1 and (ring[0] == ring[-1]).all() else np.vstack([ring, ring[0]])
    east, north = np.diff(ring, axis=0).T
    # The side of a cap or a band goes all the way round, between two edges that run up and down the meridian.
    turns_back = (np.roll(east, 1) == 0) & (np.roll(east, -1) == 0) & (np.roll(north, 1) * np.roll(north, -1) < 0)
    at_a_pole = (np.abs(ring[:-1, 1]) == 90) & (north == 0)
    jumps = (np.abs(east) >= _JUMP) & ~((np.abs(east) == 360) & turns_back & ~at_a_pole)
    doubtful = (np.abs(east) > 180) & (np.abs(east) < 360 - _SHORT) & ~at_a_pole
    if doubtful.any() and not any("round the Earth" in note for note in notes):
        i = int(doubtful.argmax())
        way = "the short way round the Earth" if jumps[i] else "as it is written, the long way round the Earth"
        notes.append(
            f"The edge from longitude {ring[i, 0]:g} to {ring[i + 1, 0]:g} was taken {way}. "
            "If the other way is meant, add a point in the middle of it."
        )
    ring[1:, 0] -= 360 * np.cumsum(np.where(jumps, np.round(east / 360), 0))
    return ring


def _followed(ring: Floats) -> Floats:
    steps = np.maximum(np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / _DEGREES_A_STEP), 1)
    places = np.concatenate([[0], np.cumsum(steps)])
    lon, lat = (np.interp(np.arange(places[-1]), places, axis) for axis in ring.T)
    # Parts that were cut at the antimeridian must meet exactly.
    return np.column_stack([np.where(np.abs(lon) >= 180, (lon + 180) % 360 - 180, lon), lat])
