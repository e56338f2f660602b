"""A file that is planned in memory and written afterwards.

HDF5 does not survive a write that fails, as on a full disk. Writing to a plan cannot fail, and copying the plan
to disk fails with an ordinary error. Only the parts that were written take memory or disk.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class _Plan(io.RawIOBase):
    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        self.parts.append((self._position, part := bytes(data)))
        self.size = max(self.size, self.seek(len(part), io.SEEK_CUR))
        return len(part)

    def readinto(self, buffer: Any) -> int:
        found, start = bytearray(len(buffer)), self._position
        for position, part in self.parts:
            low, high = max(position, start), min(position + len(part), start + len(found))
            if low < high:
                found[low - start : high - start] = part[low - position : high - position]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)


@contextmanager
def planned(path: Path) -> Iterator[Any]:
    plan = _Plan()
    yield plan
    with path.open("r+b") as file:
        for position, part in plan.parts:
            file.seek(position)
            file.write(part)
        file.truncate(plan.size)
