"""What the readers of NetCDF rasters and of NetCDF meshes share."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.errors import InputError

# For each classic format, the bytes of a count and of an offset in its header.
_CLASSIC = {b"CDF\1": (4, 4), b"CDF\2": (4, 8), b"CDF\5": (8, 8)}
SIGNATURES = (*_CLASSIC, b"\x89HDF")
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0}


def metres_in(unit: str) -> float | None:
    """The length of the unit of a coordinate, or None if it is no known length."""
    return _METRES.get(unit.casefold().removesuffix("s"))


def require_whole(path: Path) -> None:
    """NetCDF's library reads zeros past the end of a classic file, so its length is held against its header."""
    with path.open("rb") as stream:
        widths = _CLASSIC.get(stream.read(4))
    if widths and path.stat().st_size < _least_size(path, *widths):
        raise InputError(f"{path}: cut off, since it is shorter than its header declares. Copy it again")


def _least_size(path: Path, count: int, offset: int) -> int:
    from netCDF4 import Dataset

    def entry(value: Any) -> int:
        """A length, and then the value in whole words of four bytes."""
        size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return count + size + -size % 4

    def attributes(owner: Any) -> int:
        return 4 + count + sum(entry(name) + 4 + entry(owner.getncattr(name)) for name in owner.ncattrs())

    with Dataset(path.absolute()) as file:
        size = 3 * (4 + count) + attributes(file) + sum(entry(name) + count for name in file.dimensions)
        for name, variable in file.variables.items():
            size += entry(name) + count * (variable.ndim + 2) + attributes(variable) + 4 + offset
            size += math.prod(variable.shape) * variable.dtype.itemsize
    return size
