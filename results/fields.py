"""Writes `fields.vtkhdf`.

The file gets room for all its frames at once, and ranks write values straight into their places. Only the count of
frames changes after that, so a job that is killed at any moment leaves a file that opens.

VTK's reader needs `Steps/Values` to have exactly `NSteps` entries. So the datasets of `Steps` are extensible, with all
their room in one chunk, and their lengths are set in place. That of `Values` and `NSteps` change in one write.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, naming
from ecofem.core.parallel import Collective, offset, on_root
from ecofem.forms.space import Space
from ecofem.models.calendar import UNDATED, Calendar

from .folder import RESULT_FORMAT, Folder
from .planned_file import planned
from .shared_file import SharedFile

FILE = "fields.vtkhdf"
_VTK_TYPES = (1, 3, 5, 10)  # vertex, line, triangle, tetrahedron
# In HDF5's earliest format, which has no checksums, a dataset's length stands this far into its header.
_LENGTH_IN_HEADER = 32


class FieldWriter(Collective):
    """A file for `capacity` frames of the fields `names`. It starts with the first `kept` of the file there.

    A new file gets its name with its first frame.
    """

    def __init__(
        self,
        folder: Folder,
        space: Space,
        names: Sequence[str],
        capacity: int,
        kept: int = 0,
        file: str = FILE,
        calendar: Calendar = UNDATED,
        time_fields: Sequence[str] = (),
    ) -> None:
        """`time_fields` are those whose values are times."""
        self._about = calendar.attributes() | {"time_fields": " ".join(time_fields)}
        self._space, self.comm, self._names, self._folder = space, space.comm, list(names), folder
        self._path, self.count = folder.path / file, kept
        reusable = kept and on_root(self.comm, self._capacity) == capacity
        self._draft = None if reusable else on_root(self.comm, lambda: folder.draft(file))
        cells = self._create(self._draft, capacity) if self._draft else None
        self._positions, self._counts = on_root(self.comm, lambda: _positions(self._draft or self._path))
        self._file = SharedFile(self.comm, self._draft or self._path, called=self._path)
        if cells:
            self._file.write(*((self._positions[name] + start, values) for name, start, values in cells))
        if kept and self._draft:
            self._copy_frames()
        if kept:
            self._store_count()

    def write(self, t: float, fields: Sequence[Floats]) -> None:
        nodes = self._space.nodes
        for name, values in zip(self._names, fields, strict=True):
            self._file.write((self._frame_position(self._positions, name, self.count), nodes.to_labels.fetch(values)))
        self._file.write((self._positions["Steps/Values"] + 8 * self.count, np.array([t][: self.comm.rank == 0])))
        self.count += 1
        self._store_count()

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        self._file.close()

    def _frame_position(self, positions: dict[str, int], name: str, frame: int) -> int:
        nodes = self._space.nodes
        return positions[f"PointData/{name}"] + 8 * (frame * nodes.label_count + nodes.label_share.start)

    def _capacity(self) -> int | None:
        """None for a file of release 0.1.0, whose datasets are not extensible."""
        with h5py.File(self._path, "r", locking=False) as file:
            times = file["VTKHDF/Steps/Values"]
            return int(times.maxshape[0]) if times.chunks else None

    def _store_count(self) -> None:
        count = np.array([self.count], "<i8").view(np.uint8)
        for _, stretch, places in self._counts:
            for place in places:
                stretch[place : place + 8] = count
        self._file.write(*((start, stretch) for start, stretch, _ in self._counts if self.comm.rank == 0))
        draft, self._draft, folder = self._draft, None, self._folder
        on_root(self.comm, lambda: draft.replace(folder.file(self._path.name)) if draft else folder.require_held())

    def _create(self, draft: Path, capacity: int) -> list[tuple[str, int, Any]]:
        """Lay the file out. Returns this rank's part of the mesh: datasets, positions in them, and values."""
        comm, space = self.comm, self._space
        points, cells = space.linear_mesh()
        first, total, width = offset(comm, len(cells)), comm.allreduce(len(cells)), cells.shape[1]

        def lay_out() -> None:
            with naming(self._path):
                _lay_out(draft, space, total, self._names, capacity, self._about)

        on_root(comm, lay_out)
        return [
            ("Points", 24 * space.nodes.label_share.start, np.pad(points, ((0, 0), (0, 3 - space.dimension)))),
            ("Connectivity", 8 * width * first, cells),
            ("Offsets", 8 * first, width * np.arange(first, first + len(cells) + (comm.rank == comm.size - 1))),
            ("Types", first, np.full(len(cells), _VTK_TYPES[space.dimension], dtype=np.uint8)),
        ]

    def _copy_frames(self) -> None:
        file, at, (before, _) = self._file, self._positions, on_root(self.comm, lambda: _positions(self._path))
        with SharedFile(self.comm, self._path, writing=False) as old:
            file.write((at["Steps/Values"], old.read(before["Steps/Values"], self.count * (self.comm.rank == 0))))
            for frame in range(self.count):
                for name in self._names:
                    values = old.read(self._frame_position(before, name, frame), len(self._space.nodes.label_share))
                    file.write((self._frame_position(at, name, frame), values))
        file.sync()


def _lay_out(path: Path, space: Space, cells: int, names: Sequence[str], capacity: int, about: dict[str, Any]) -> None:
    points, width = space.nodes.label_count, space.dimension + 1
    with planned(path) as plan, h5py.File(plan, "w", libver="earliest") as file:
        root = file.create_group("VTKHDF")
        # These come first, so that the two counts share a page of the file.
        steps, zeros = root.create_group("Steps"), np.zeros(capacity, dtype=np.int64)
        steps.attrs["NSteps"] = np.int64(capacity)
        _extensible(steps, "Values", np.zeros(capacity))
        root.attrs["Version"], root.attrs["Type"] = (2, 0), np.bytes_("UnstructuredGrid")
        projection = space.habitat.projection
        file.attrs.update(
            format=RESULT_FORMAT,
            dimension=space.dimension,
            names=list(names),
            units=projection.units if projection else "",
            crs=projection.crs if projection else "",
            **about,
        )
        for name, count in (("Points", points), ("Cells", cells), ("ConnectivityIds", cells * width)):
            root[f"NumberOf{name}"] = [count]
        _reserve(root, "Points", (points, 3), "f8")
        _reserve(root, "Connectivity", (cells * width,), "i8")
        _reserve(root, "Offsets", (cells + 1,), "i8")
        _reserve(root, "Types", (cells,), "u1")
        for name, values in (("PartOffsets", zeros), ("PointOffsets", zeros), ("NumberOfParts", zeros + 1)):
            _extensible(steps, name, values)
        for name in ("CellOffsets", "ConnectivityIdOffsets"):
            _extensible(steps, name, zeros[:, None])
        data, offsets = root.create_group("PointData"), steps.create_group("PointDataOffsets")
        for name in names:
            _extensible(offsets, name, points * np.arange(capacity))
            _reserve(data, name, (points * capacity,), "f8")


def _extensible(group: Any, name: str, values: Any) -> None:
    group.create_dataset(name, data=values, chunks=values.shape, maxshape=values.shape)


def _reserve(group: Any, name: str, shape: tuple[int, ...], dtype: str) -> None:
    """A contiguous dataset that has its place in the file, and takes no disk until it is written."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    group.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def _positions(path: Path) -> tuple[dict[str, int], list[tuple[int, Any, list[int]]]]:
    """Where the values of each dataset that ranks write start in the file, and the stretches that hold the count.

    A stretch is its position, its bytes, and the places of the count in them. The last has the two that must agree.
    """
    with h5py.File(path, "r", locking=False) as file:
        root, steps, times = file["VTKHDF"], file["VTKHDF/Steps"], file["VTKHDF/Steps/Values"]
        names = ["Points", "Connectivity", "Offsets", "Types", *(f"PointData/{n}" for n in root["PointData"])]
        positions = {name: int(root[name].id.get_offset()) for name in names}
        positions["Steps/Values"] = times.id.get_chunk_info(0).byte_offset if times.chunks else times.id.get_offset()
        if not times.chunks:
            return positions, []
        others = [one for one in (*steps.values(), *steps["PointDataOffsets"].values()) if one != times]
        lengths = [_header(one) + _LENGTH_IN_HEADER for one in (times, *others) if isinstance(one, h5py.Dataset)]
        start, count = _header(steps), np.array(steps.attrs["NSteps"], "<i8").tobytes()
    with path.open("rb") as stream:
        head = stream.read(lengths[0] + 8)
    # An attribute is its name, its type and its shape, which take 32 bytes here, and then its value.
    attribute = head.index(b"NSteps\0", start) + 32
    if not head[attribute : attribute + 8] == head[-8:] == count:
        raise ComputationError(f"{path}: HDF5 {h5py.version.hdf5_version} lays the file out in an unknown way")
    both = attribute, np.frombuffer(head[attribute:], np.uint8).copy(), [0, lengths[0] - attribute]
    return positions, [*((one, np.empty(8, np.uint8), [0]) for one in lengths[1:]), both]


def _header(item: Any) -> int:
    return int(h5py.h5o.get_info(item.id).addr)
