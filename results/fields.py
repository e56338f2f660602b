"""Writes `fields.vtkhdf`.

The file gets room for all its frames at once, and ranks write values straight into their places. Only the count
of frames changes after that, so a job that is killed at any moment leaves a file that opens.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import Collective, offset, on_root
from ecofem.forms.elements import linear_cells
from ecofem.forms.exchange import Exchange
from ecofem.forms.nodes import dof_points
from ecofem.forms.space import Space

from .folder import RESULT_FORMAT, Folder
from .planned_file import planned
from .shared_file import SharedFile

FILE = "fields.vtkhdf"
_VTK_TYPES = (1, 3, 5, 10)  # vertex, line, triangle, tetrahedron


class FieldWriter(Collective):
    """A file for `capacity` frames of the fields `names`. It starts with the first `kept` of the file there."""

    def __init__(
        self, folder: Folder, space: Space, names: Sequence[str], capacity: int, kept: int = 0, file: str = FILE
    ) -> None:
        self._space, self.comm, self._names = space, space.comm, list(names)
        self._path, self.count = folder.path / file, kept
        if not kept or on_root(self.comm, self._capacity) != capacity:
            self._create(folder, capacity)
        self._positions = on_root(self.comm, lambda: _positions(self._path))
        on_root(self.comm, self._store_count)
        self._file = SharedFile(self.comm, self._path)

    def write(self, t: float, fields: Sequence[Floats]) -> None:
        nodes = self._space.nodes
        for name, values in zip(self._names, fields, strict=True):
            self._file.write((self._frame_position(self._positions, name, self.count), nodes.to_labels.fetch(values)))
        self._file.write((self._positions["Steps/Values"] + 8 * self.count, np.array([t][: self.comm.rank == 0])))
        self.count += 1
        on_root(self.comm, self._store_count)

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        self._file.close()

    def _frame_position(self, positions: dict[str, int], name: str, frame: int) -> int:
        nodes = self._space.nodes
        return positions[f"PointData/{name}"] + 8 * (frame * nodes.label_count + nodes.label_share.start)

    def _capacity(self) -> int:
        with h5py.File(self._path, "r", locking=False) as file:
            return len(file["VTKHDF/Steps/Values"])

    def _store_count(self) -> None:
        with h5py.File(self._path, "r+", locking=False) as file:
            file["VTKHDF/Steps"].attrs.modify("NSteps", self.count)

    def _create(self, folder: Folder, capacity: int) -> None:
        comm, space = self.comm, self._space
        points, cells = _geometry(space)
        first, total, width = offset(comm, len(cells)), comm.allreduce(len(cells)), cells.shape[1]
        draft = folder.path / ".fields.00000000.draft.vtkhdf"
        on_root(comm, lambda: _lay_out(draft, space, total, self._names, capacity))
        at = on_root(comm, lambda: _positions(draft))
        with SharedFile(comm, draft) as file:
            file.write(
                (at["Points"] + 24 * space.nodes.label_share.start, points),
                (at["Connectivity"] + 8 * width * first, cells),
                (
                    at["Offsets"] + 8 * first,
                    width * np.arange(first, first + len(cells) + (comm.rank == comm.size - 1)),
                ),
                (at["Types"] + first, np.full(len(cells), _VTK_TYPES[space.dimension], dtype=np.uint8)),
            )
            if self.count:
                self._copy_frames(file, at)
                file.sync()
        on_root(comm, lambda: draft.replace(folder.file(self._path.name)))

    def _copy_frames(self, file: SharedFile, at: dict[str, int]) -> None:
        before = on_root(self.comm, lambda: _positions(self._path))
        with SharedFile(self.comm, self._path, writing=False) as old:
            file.write((at["Steps/Values"], old.read(before["Steps/Values"], self.count * (self.comm.rank == 0))))
            for frame in range(self.count):
                for name in self._names:
                    values = old.read(self._frame_position(before, name, frame), len(self._space.nodes.label_share))
                    file.write((self._frame_position(at, name, frame), values))


def _geometry(space: Space) -> tuple[Floats, Ints]:
    """The points of this rank's labels, and its cells in labels. Degree 2 is cut into linear cells."""
    nodes, dimension = space.nodes, space.dimension
    points = np.zeros((3, len(nodes.label_share)))
    if not dimension:
        return points.T, nodes.dof_labels[:, None]
    owned = space.V.dofmap.index_map.size_local
    to_labels = Exchange(space.comm, points.shape[1], nodes.dof_labels[:owned])
    places = dof_points(space.habitat, space.V)
    for axis, coordinates in enumerate(places[:owned].T):
        to_labels.give(coordinates, points[axis])
    pieces = linear_cells(dimension, space.degree, space.lumped)
    cells = space.V.dofmap.list[: space.habitat.own_cells][:, pieces].reshape(-1, dimension + 1)
    # VTK wants positive orientation. A part at a time keeps the memory low.
    for part in np.array_split(cells, len(cells) // 50_000 + 1):
        turned = np.linalg.det(places[part[:, 1:]] - places[part[:, :1]]) < 0
        part[turned, :2] = part[turned, 1::-1]
    return points.T, nodes.dof_labels[cells]


def _lay_out(path: Path, space: Space, cells: int, names: Sequence[str], capacity: int) -> None:
    points, width = space.nodes.label_count, space.dimension + 1
    with planned(path) as plan, h5py.File(plan, "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"], root.attrs["Type"] = (2, 0), np.bytes_("UnstructuredGrid")
        projection = space.habitat.projection
        file.attrs.update(
            format=RESULT_FORMAT,
            dimension=space.dimension,
            names=list(names),
            units=projection.units if projection else "",
            crs=projection.crs if projection else "",
        )
        for name, count in (("Points", points), ("Cells", cells), ("ConnectivityIds", cells * width)):
            root[f"NumberOf{name}"] = [count]
        _reserve(root, "Points", (points, 3), "f8")
        _reserve(root, "Connectivity", (cells * width,), "i8")
        _reserve(root, "Offsets", (cells + 1,), "i8")
        _reserve(root, "Types", (cells,), "u1")
        steps, zeros = root.create_group("Steps"), np.zeros(capacity, dtype=np.int64)
        steps.attrs["NSteps"] = 0
        steps["Values"] = np.zeros(capacity)
        steps["PartOffsets"], steps["PointOffsets"], steps["NumberOfParts"] = zeros, zeros, zeros + 1
        steps["CellOffsets"], steps["ConnectivityIdOffsets"] = zeros[:, None], zeros[:, None]
        data, offsets = root.create_group("PointData"), steps.create_group("PointDataOffsets")
        for name in names:
            offsets[name] = points * np.arange(capacity)
            _reserve(data, name, (points * capacity,), "f8")


def _reserve(group: Any, name: str, shape: tuple[int, ...], dtype: str) -> None:
    """A contiguous dataset that has its place in the file, and takes no disk until it is written."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    group.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def _positions(path: Path) -> dict[str, int]:
    """Where the values of each dataset that ranks write start in the file."""
    with h5py.File(path, "r", locking=False) as file:
        root = file["VTKHDF"]
        names = [
            "Points",
            "Connectivity",
            "Offsets",
            "Types",
            "Steps/Values",
            *(f"PointData/{n}" for n in root["PointData"]),
        ]
        return {name: int(root[name].id.get_offset()) for name in names}
