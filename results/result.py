"""Reads a folder of results, on one process and without DOLFINx."""

import csv
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ecofem.meshes.data import Floats, Ints
from ecofem.models.errors import InputError, listing, suggestion

from .folder import RESULT_FORMAT


def what_is_there(folder: Path) -> str:
    return f"It holds: {listing(sorted(os.listdir(folder)), 12)}" if folder.is_dir() else "It is no folder"


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder / 'summary.json'} cannot be read: {error}") from error


class Result:
    """The stored results of a run. Values are read when they are asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if not (self.folder / "fields.vtkhdf").is_file():
            there = what_is_there(self.folder)
            raise InputError(f"{folder} has no results of a run (no fields.vtkhdf). {there}")
        with self._opened() as root:
            about = root.file.attrs
            if about["format"] > RESULT_FORMAT:
                cause = f"results of format {about['format']}; this release reads up to format {RESULT_FORMAT}"
                raise InputError(f"{folder} holds {cause}")
            self.names: list[str] = [str(name) for name in about["names"]]
            self.dimension, self.units, self.crs = (
                int(about["dimension"]),
                str(about["units"]),
                str(about["crs"]),
            )
            self.times: Floats = root["Steps/Values"][: root["Steps"].attrs["NSteps"]]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with h5py.File(self.folder / "fields.vtkhdf", "r", locking=False) as file:
                yield file["VTKHDF"]
        except (OSError, KeyError) as error:
            raise InputError(f"{self.folder / 'fields.vtkhdf'} cannot be read: {error}") from error

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder)

    @property
    def title(self) -> str:
        return str(self.summary.get("title", self.folder.name))

    @property
    def status(self) -> str:
        """`completed`, `failed`, or `stopped`, which is also what a killed run leaves."""
        return str(self.summary["status"])

    @cached_property
    def points(self) -> Floats:
        """One row of coordinates for each node, with a column for each axis."""
        with self._opened() as root:
            return np.asarray(root["Points"][:])[:, : self.dimension]

    @cached_property
    def cells(self) -> Ints:
        """Intervals, triangles or tetrahedra, as rows of `points`. Degree 2 is cut into linear cells."""
        with self._opened() as root:
            return np.asarray(root["Connectivity"][:]).reshape(-1, self.dimension + 1)

    @cached_property
    def series(self) -> dict[str, Floats]:
        """The columns of `series.csv`."""
        text = (self.folder / "series.csv").read_text(encoding="utf-8")
        header, *rows = csv.reader(text[: text.rfind("\n") + 1].splitlines(keepends=True))  # a kill may cut the last
        return dict(zip(header, np.array(rows, dtype=float).reshape(-1, len(header)).T, strict=True))

    def frame(self, time: float | None = None) -> int:
        """The number of the frame stored at `time`; by default, of the last."""
        if not len(self.times):
            raise InputError(f"{self.folder} holds no frame yet")
        index = len(self.times) - 1 if time is None else int(np.abs(self.times - time).argmin())
        if time is not None and not abs(self.times[index] - time) <= 1e-9 * max(abs(time), self.times[-1]):
            stored = listing((f"{t:.10g}" for t in self.times), 20)
            raise InputError(f"t = {time:g} was not stored; the nearest is {self.times[index]:.10g}. Stored: {stored}")
        return index

    def field(self, name: str, time: float | None = None) -> Floats:
        """The values at `points`, at a stored time; by default, at the last."""
        if name not in self.names:
            raise InputError(f"unknown species {name!r}. {suggestion(name, self.names)}")
        index = self.frame(time)
        with self._opened() as root:
            count = int(root["NumberOfPoints"][0])
            return np.asarray(root["PointData"][name][index * count : (index + 1) * count])

    def to_pyvista(self, time: float | None = None, names: Sequence[str] | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` with the fields `names` (by default, all) at one stored time."""
        import pyvista as pv

        kind = pv.CellType[("VERTEX", "LINE", "TRIANGLE", "TETRA")[self.dimension]]
        cells = self.cells.copy()
        if self.dimension > 1:  # VTK's volumes and normals have the sign of each cell's orientation
            turned = np.linalg.det(self.points[cells[:, 1:]] - self.points[cells[:, :1]]) < 0
            cells[turned, :2] = cells[turned, 1::-1]
        grid = pv.UnstructuredGrid({kind: cells}, np.pad(self.points, [(0, 0), (0, 3 - self.dimension)]))
        for name in self.names if names is None else names:
            grid.point_data[name] = self.field(name, time)
        grid.field_data["TimeValue"] = [self.times[self.frame(time)]]
        return grid

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: {', '.join(self.names)} at {len(self.times)} times>"
