"""A field of earlier results, read frame by frame as a parameter."""

from pathlib import Path

import numpy as np

from ecofem.configs.text import require_file
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, suggestion
from ecofem.core.parallel import collective_errors

from .exchange import Exchange
from .space import Space


class StoredField:
    def __init__(self, space: Space, path: Path, name: str, end: float) -> None:
        import h5py

        self._nodes, self._name = space.nodes, name
        self._open, self._frame = lambda: h5py.File(path, "r", locking=False), -1
        share = slice(space.nodes.label_share.start, space.nodes.label_share.stop)
        with collective_errors(space.comm):
            require_file(path)
            try:
                with self._open() as file:
                    root = file["VTKHDF"]
                    names, count, points = list(root["PointData"]), len(root["Points"]), root["Points"][share]
                    self.times: Floats = root["Steps/Values"][: root["Steps"].attrs["NSteps"]]
            except (OSError, KeyError) as error:
                raise InputError(f"{path}: not a file of ecofem's fields") from error
            if name not in names:
                raise InputError(f"{path} has no field {name!r}. {suggestion(name, names)}")
            if count != space.nodes.label_count:
                raise InputError(f"{path} has {count:,} nodes, but this mesh has {space.nodes.label_count:,}")
            if not len(self.times) or self.times[-1] < end * (1 - 1e-9):
                raise InputError(f"{path} ends at t = {max(self.times, default=0):g}, before the run does")
        self._to_nodes = Exchange(space.comm, len(points), space.nodes.labels)
        places = [self._to_nodes.fetch(axis) for axis in points.T[: space.dimension]]
        with collective_errors(space.comm):
            if not all(np.allclose(a, b, rtol=1e-9) for a, b in zip(places, space.nodes.points.T, strict=True)):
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
