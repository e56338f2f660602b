"""Finds the probes of a case in its habitat."""

from collections.abc import Mapping

import numpy as np

from ecofem.core.arrays import format_point
from ecofem.core.errors import InputError
from ecofem.forms.sampling import Sampler
from ecofem.forms.space import Space


def probe_sampler(space: Space, probes: Mapping[str, list[float]]) -> Sampler:
    """It gives the values on rank 0 alone."""
    projection = space.habitat.projection
    for name, point in probes.items():
        if len(point) != space.dimension:
            raise InputError(f"needs {space.dimension} coordinate(s), not {len(point)}", ("output", "probes", name))
    given = np.array(list(probes.values()), dtype=float)
    points = projection.locate(given) if projection else given
    if not (valid := np.abs(points).max(axis=1) < 1e30).all():
        key = ("output", "probes", list(probes)[valid.argmin()])
        raise InputError("is no place. On Earth, give longitude and then latitude", key)
    sampler = Sampler(space, points[: None if space.comm.rank == 0 else 0])
    nearest = sampler.nearest
    if projection:
        as_the_file = (points == projection.to_plane(given)).all(axis=1, keepdims=True)
        nearest = np.where(as_the_file, projection.from_plane(nearest), projection.lon_lat(nearest))
        # Longitudes may run from 0 to 360.
        turned = (nearest == projection.lon_lat(sampler.nearest)).all(axis=1) * (given[:, 0] - nearest[:, 0])
        nearest[:, 0] += 360 * np.round(turned / 360)
    # The nearest point is printed with six digits, and must be accepted when it is copied.
    outside = (np.abs(nearest - given) > 6e-6 * np.abs(nearest) + 1e-12).any(axis=1)
    if outside.any():
        i = int(outside.argmax())
        raise InputError(
            f"{format_point(given[i])} is outside the habitat. The nearest point inside is {format_point(nearest[i])}",
            ("output", "probes", list(probes)[i]),
        )
    return sampler
