"""Keeps the meshes that gmsh has made, so that a repeated case need not even load it."""

import hashlib
import importlib.util
import os
import sys
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecofem.core.cache import cache_folder, replacing
from ecofem.core.errors import InputError

from ..mesh_data import MeshData

# The meshes that were used last are kept, up to this many bytes.
MOST_BYTES = 1_000_000_000


def remembered(given: bytes, make: Callable[[], MeshData], recipe: str) -> MeshData:
    """The mesh that `make` gives. It depends only on what is `given`, on gmsh, and on the source file `recipe`."""
    gmsh = sys.modules.get("gmsh")
    if "gmsh" in sys.modules and (gmsh is None or gmsh.isInitialized()):  # a script's options would count too
        return make()
    try:
        found = importlib.util.find_spec("gmsh")
        stamp = found and found.origin and (found.origin, os.stat(found.origin).st_mtime_ns)
        name = hashlib.sha256(given + repr(stamp).encode() + Path(recipe).read_bytes()).hexdigest()[:32]
        path = cache_folder("meshes") / f"{name}.npz"
    except (InputError, OSError):
        return make()
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        arrays = dict(np.load(file))  # each has a checksum
        path.touch()
        return MeshData(arrays.pop("points"), arrays.pop("cells"), arrays)
    mesh = make()
    with suppress(OSError):
        with replacing(path) as draft:
            np.savez(draft, points=mesh.points, cells=mesh.cells, **mesh.boundaries)  # type: ignore[arg-type]
        _prune(path.parent)
    return mesh


def _prune(folder: Path) -> None:
    total = 0
    for _, size, path in sorted(
        ((s.st_mtime, s.st_size, p) for p in folder.iterdir() if (s := p.stat())), reverse=True
    ):
        if (total := total + size) > MOST_BYTES:
            path.unlink(missing_ok=True)
