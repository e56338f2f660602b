"""A field of earlier results, read frame by frame as a parameter."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from ecofem.configs.text import require_file
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, suggestion
from ecofem.core.parallel import collective_errors, reduce

from .exchange import Exchange
from .space import Space


def has_these_points(path: Path, space: Space) -> bool:
    """Whether a file of fields is for the nodes of `space`, but for round-off. All ranks get the answer."""
    import h5py

    nodes, share = space.nodes, space.nodes.label_share
    with collective_errors(space.comm), h5py.File(path, "r", locking=False) as file:
        count, points = len(file["VTKHDF/Points"]), file["VTKHDF/Points"][share.start : share.stop]
    if count != nodes.label_count:
        return False
    to_nodes = Exchange(space.comm, len(share), nodes.labels)
    gaps = [abs(to_nodes.fetch(old) - new).max(initial=0) for old, new in zip(points.T, nodes.points.T, strict=False)]
    gap, size = reduce(space.comm, [max(gaps, default=0), abs(nodes.points).max(initial=0)], MPI.MAX)
    return bool(gap <= 1e-9 * size)


class StoredField:
    def __init__(self, space: Space, path: Path, name: str, end: float) -> None:
        import h5py

        self._nodes, self._name = space.nodes, name
        self._open, self._frame = lambda: h5py.File(path, "r", locking=False), -1
        with collective_errors(space.comm):
            require_file(path)
            try:
                with self._open() as file:
                    root = file["VTKHDF"]
                    names, count = list(root["PointData"]), len(root["Points"])
                    self.times: Floats = root["Steps/Values"][: root["Steps"].attrs["NSteps"]]
            except (OSError, KeyError) as error:
                raise InputError(f"{path}: not a file of ecofem's fields") from error
            if name not in names:
                raise InputError(f"{path} has no field {name!r}. {suggestion(name, names)}")
            if count != space.nodes.label_count:
                raise InputError(f"{path} has {count:,} nodes, but this mesh has {space.nodes.label_count:,}")
            if not len(self.times) or self.times[-1] < end * (1 - 1e-9):
                raise InputError(f"{path} ends at t = {max(self.times, default=0):g}, before the run does")
        self._to_nodes = Exchange(space.comm, len(space.nodes.label_share), space.nodes.labels)
        if not has_these_points(path, space):
            raise InputError(f"{path} is for another mesh")

    def read(self, t: float, out: Floats) -> None:
        """Put the last frame up to `t` into `out`, unless it is there already."""
        frame = int(np.searchsorted(self.times, t * (1 + 1e-12), side="right")) - 1
        if frame != self._frame:
            first, share = frame * self._nodes.label_count, self._nodes.label_share
            with collective_errors(self._nodes.comm), self._open() as file:
                values = file["VTKHDF/PointData"][self._name][first + share.start : first + share.stop]
            self._to_nodes.fetch(values, out)
            self._frame = frame
