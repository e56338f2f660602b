"""The folder for what is slow to make and safe to make again: compiled forms and kernels, and meshes."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError, naming


def cache_folder(part: str) -> Path:
    """`ECOFEM_CACHE`, else the user's cache, else a private temporary folder: a container may have no home."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    private = Path(tempfile.gettempdir()) / f"ecofem-{os.getuid()}"
    chosen = [Path(name)] if (name := os.environ.get("ECOFEM_CACHE")) else []
    for root in (*chosen, Path(home) / "ecofem", private):
        folder = root.absolute() / part
        with suppress(OSError):
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so in a shared place it must be ours.
            if root is not private or private.lstat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    raise InputError("no folder can be written to for compiled code. Set ECOFEM_CACHE to one")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that ends with the process, however that ends. Without lock support, go on unlocked."""
    with path.open("a") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once the block has succeeded."""
    draft = path.with_name(f".{path.stem}.{os.urandom(4).hex()}.draft{path.suffix}")
    try:
        with naming(path):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def seal(library: Path) -> None:
    """Append the library's checksum, which its loader ignores."""
    data = library.read_bytes()
    with library.open("ab") as file:
        file.write(hashlib.sha256(data).digest())


def is_whole(library: Path) -> bool:
    """Whether a sealed library is as it was written. Loading one that a crash cut short would end the process."""
    with suppress(OSError):
        data = library.read_bytes()
        return hashlib.sha256(data[:-32]).digest() == data[-32:]
    return False
