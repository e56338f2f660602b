"""A field of earlier results, read frame by frame as a parameter."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.text import require_file
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, suggestion
from ecofem.core.parallel import collective_errors, reduce
from ecofem.models.calendar import Calendar

from .exchange import Exchange
from .space import Space


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The group of a file of fields that holds its mesh and frames."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file["VTKHDF"]
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: not a file of ecofem's fields") from error


def has_these_points(path: Path, space: Space) -> bool:
    """Whether a file of fields is for the nodes of `space`, but for round-off. All ranks get the answer."""
    nodes, share = space.nodes, space.nodes.label_share
    with collective_errors(space.comm), opened(path) as root:
        count, points = len(root["Points"]), root["Points"][share.start : share.stop]
    if count != nodes.label_count:
        return False
    to_nodes = Exchange(space.comm, len(share), nodes.labels)
    gaps = [abs(to_nodes.fetch(old) - new).max(initial=0) for old, new in zip(points.T, nodes.points.T, strict=False)]
    gap, size = reduce(space.comm, [max(gaps, default=0), abs(nodes.points).max(initial=0)], MPI.MAX)
    return bool(gap <= 1e-9 * size)


class FieldFile:
    """The field `name` in a file, for use on `space`. Its `times` are the `t` of the run that stored it."""

    def __init__(self, space: Space, path: Path, name: str) -> None:
        self.path, self.name, self._space = path, name, space
        with collective_errors(space.comm):
            require_file(path)
            with opened(path) as root:
                about, names, self.count = dict(root.file.attrs), list(root["PointData"]), len(root["Points"])
                self.times: Floats = root["Steps/Values"][: root["Steps"].attrs["NSteps"]]
                self.dimension, self.crs, self.units = int(about["dimension"]), str(about["crs"]), str(about["units"])
            if name not in names:
                raise InputError(f"{path} has no field {name!r}. {suggestion(name, names)}")
            if not len(self.times):
                raise InputError(f"{path} holds no frame yet")
        self.calendar = Calendar.of_attributes(about)
        self._to_nodes = Exchange(space.comm, len(space.nodes.label_share), space.nodes.labels)

    def values(self, frame: int, part: range) -> Floats:
        with opened(self.path) as root:
            first = frame * self.count
            return np.asarray(root["PointData"][self.name][first + part.start : first + part.stop])

    def at_nodes(self, frame: int, out: Floats | None = None) -> Floats:
        """For a file that has the points of the space."""
        with collective_errors(self._space.comm):
            values = self.values(frame, self._space.nodes.label_share)
        return self._to_nodes.fetch(values, out)

    def elapsed_in(self, calendar: Calendar) -> Floats:
        """The frames' times on the clock of another run: by their dates if both have dates, and else by `t`."""
        own = self.calendar
        has_units = all(one.unit or one.origin for one in (own, calendar))
        times = self.times * (own.days / calendar.days if has_units else 1)
        return np.asarray(
            times + calendar.time_of(own.origin) if own.origin and calendar.origin else times - calendar.start
        )


class StoredField:
    """Each frame holds until the next. `times` are elapsed times of this run."""

    def __init__(self, space: Space, path: Path, name: str, end: float, calendar: Calendar) -> None:
        self._file, self._frame = (file := FieldFile(space, path, name)), -1
        one_frame = "To take one frame of it, add the key `time`, as in `time: last`"
        if file.count != space.nodes.label_count:
            raise InputError(
                f"{path} has {file.count:,} nodes, but this mesh has {space.nodes.label_count:,}. {one_frame}"
            )
        if not has_these_points(path, space):
            raise InputError(f"{path} is for another mesh. {one_frame}")
        self.times = times = file.elapsed_in(calendar)
        times[np.abs(times) <= 1e-9 * end] = 0
        if times[0] > 0:
            raise InputError(f"{path} begins at {calendar.words(times[0])}, after the run does. {one_frame}")
        if times[-1] < end * (1 - 1e-9):
            raise InputError(f"{path} ends at {calendar.words(times[-1])}, before the run does. {one_frame}")
        # A time that was stored as the user's `t` has the round-off of that sum.
        self._slack = 1e-14 * (abs(calendar.start) + abs(times[0]))

    def read(self, t: float, out: Floats) -> None:
        """Put the last frame up to `t` into `out`, unless it is there already."""
        frame = int(np.searchsorted(self.times, t * (1 + 1e-12) + self._slack, side="right")) - 1
        if frame != self._frame:
            self._file.at_nodes(frame, out)
            self._frame = frame
