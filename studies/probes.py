"""Finds probes, and other places that a user gives, in the habitat."""

from collections.abc import Mapping

import numpy as np

from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError
from ecofem.forms.sampling import Sampler
from ecofem.forms.space import Space


class Places:
    """Rows of coordinates as a user gives them. `outside` marks those that are not in the habitat.

    `sampler` gives the values at the nearest points inside, on rank 0 alone.
    """

    def __init__(self, space: Space, given: Floats) -> None:
        projection = space.habitat.projection
        points = projection.locate(given) if projection else given
        self._given, self._valid = given, np.abs(points).max(axis=1) < 1e30
        points = np.where(self._valid[:, None], points, 0.0)
        self.sampler = Sampler(space, points[: None if space.comm.rank == 0 else 0])
        nearest = self.sampler.nearest
        if projection:
            as_the_file = (points == projection.to_plane(given)).all(axis=1, keepdims=True)
            nearest = np.where(as_the_file, projection.from_plane(nearest), projection.lon_lat(nearest))
            # Longitudes may run from 0 to 360.
            turned = (nearest == projection.lon_lat(self.sampler.nearest)).all(axis=1) * (given[:, 0] - nearest[:, 0])
            nearest[:, 0] += 360 * np.round(turned / 360)
        self._nearest = nearest
        # The nearest point is printed with six digits, and must be accepted when it is copied.
        self.outside = ~self._valid | (np.abs(nearest - given) > 6e-6 * np.abs(nearest) + 1e-12).any(axis=1)

    def fault(self, i: int) -> str:
        """What to say of a place that is `outside`."""
        given, nearest = format_point(self._given[i]), format_point(self._nearest[i])
        if not self._valid[i]:
            return f"{given} is no place. On Earth, give longitude and then latitude"
        return f"{given} is outside the habitat. The nearest point inside is {nearest}"


def probe_sampler(space: Space, probes: Mapping[str, list[float]]) -> Sampler:
    """It gives the values on rank 0 alone."""
    for name, point in probes.items():
        if len(point) != space.dimension:
            raise InputError(f"needs {space.dimension} coordinate(s), not {len(point)}", ("output", "probes", name))
    places = Places(space, np.array(list(probes.values()), dtype=float))
    for i in np.flatnonzero(places.outside)[:1]:
        raise InputError(places.fault(i), ("output", "probes", list(probes)[i]))
    return places.sampler
