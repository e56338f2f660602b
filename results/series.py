"""Writes `series.csv` as a run goes."""

import os
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from mpi4py import MPI

from ecofem.core.errors import naming
from ecofem.core.parallel import collective_errors, on_root

from .folder import Folder
from .tables import csv_line

FILE = "series.csv"


class SeriesWriter:
    """Goes on after the first `kept` bytes of the file there, or starts anew. Rank 0's values are written."""

    def __init__(self, folder: Folder, comm: MPI.Comm, columns: Sequence[str], kept: int = 0) -> None:
        self._comm, self._path = comm, folder.path / FILE
        self._file: BinaryIO | None = None
        with collective_errors(comm):
            if comm.rank == 0:
                self._file = folder.file(FILE).open("ab", buffering=0)
                self._file.truncate(kept)
        if not kept:
            self.write(columns)

    def write(self, row: Iterable[float | str]) -> None:
        with collective_errors(self._comm), naming(self._path):
            if self._file:
                line = csv_line(row).encode()
                while line:  # on a full disk the first write is short, and the next fails
                    line = line[self._file.write(line) :]

    def sync(self) -> int:
        """Bring the rows to disk, and return their length in bytes."""

        def flush() -> int:
            assert self._file
            with naming(self._path):
                os.fsync(self._file)
            return os.fstat(self._file.fileno()).st_size

        return on_root(self._comm, flush)

    def close(self) -> None:
        if self._file:
            self._file.close()
