"""A file in which every rank reads and writes its own part, so that none needs the whole."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ecofem.core.errors import ComputationError
from ecofem.core.parallel import Collective, collective_errors


class SharedFile(Collective):
    def __init__(self, comm: MPI.Comm, path: Path, writing: bool = True, called: Path | None = None) -> None:
        """Errors name the file as it will be `called`, if it is a draft."""
        self.comm, self._path = comm, called or path
        try:
            # The prefix keeps MPI from reading a colon in the path as the name of a file system.
            name = f"ufs:{path}" if ":" in str(path) and MPI.get_vendor()[0] != "Open MPI" else str(path)
            self._file = MPI.File.Open(comm, os.fsencode(name), MPI.MODE_RDWR if writing else MPI.MODE_RDONLY)  # type: ignore[arg-type]
        except MPI.Exception as error:
            raise self._failure(error) from error

    def write(self, *parts: tuple[int, NDArray[Any]]) -> None:
        """Each part is a position in bytes and an array. All ranks call this, and fail together."""
        with collective_errors(self.comm):
            for position, array in parts:
                self._move(self._file.Write_at, position, np.ascontiguousarray(array))

    def read(self, position: int, count: int) -> NDArray[np.float64]:
        values = np.empty(count)
        with collective_errors(self.comm):
            self._move(self._file.Read_at, position, values)
        return values

    def _move(self, transfer: Any, position: int, array: NDArray[Any]) -> None:
        data, status = array.reshape(-1).view(np.uint8), MPI.Status()
        for start in range(0, len(data), 1 << 30):
            piece = data[start : start + (1 << 30)]
            try:
                transfer(position + start, piece, status)
            except MPI.Exception as error:
                raise self._failure(error) from error
            if status.Get_count(MPI.BYTE) != len(piece):
                raise ComputationError(f"{self._path}: the file is cut short, or the disk is full")

    def sync(self) -> None:
        with collective_errors(self.comm):  # every rank takes part in the call, but it may fail on one alone
            try:
                self._file.Sync()
            except MPI.Exception as error:
                raise self._failure(error) from error

    def _failure(self, error: MPI.Exception) -> ComputationError:
        cause = error.Get_error_string().splitlines()[-1].split(": ")[-1]
        return ComputationError(f"{self._path}: {cause}. If the disk is full, make room and use --resume")

    def close(self) -> None:
        self._file.Close()
