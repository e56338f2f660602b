"""A folder of results: who may write to it, and which of its files are ecofem's."""

import errno
import fcntl
import json
import os
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ecofem.core.cache import replacing
from ecofem.core.errors import InputError, listing

RESULT_FORMAT = 1
# It lists the files that ecofem wrote here, one a line. A running job holds a lock on it.
MANIFEST = ".ecofem"
# A file of one of these names is never replaced unless the manifest lists it.
RESERVED = (
    *("case.yaml", "summary.json", "series.csv", "fields.vtkhdf", "final.png", "report.html"),
    *("convergence.json", "stability.json", "sweep.csv"),
    *("convergence.csv", "convergence.tex", "history.csv", "effort.vtkhdf"),
)


class Folder:
    """Used by one rank. Every file is registered before it is written, so a killed job leaves none unlisted."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: IO[str] | None = None

    def listed(self) -> list[str]:
        manifest = self.path / MANIFEST
        names = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.is_file() else []
        return [name for name in names if name and not os.path.isabs(name) and ".." not in Path(name).parts]

    def require_free(self, reuse: bool, names: Collection[str] = RESERVED, ways: str = "") -> None:
        """Refuse a folder with results, unless they are to be `reuse`d, and one with others' files of our names."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, so results cannot go into it. Choose a folder with -o")
        ours = [name for name in self.listed() if (self.path / name).exists() and name in names]
        if ours and not reuse:
            raise InputError(
                f"{self.path} already holds results ({listing(dict.fromkeys(ours), 3)}). "
                f"Use --overwrite to replace them, {ways}or choose another folder with -o"
            )
        if foreign := [name for name in names if (self.path / name).exists() and name not in ours]:
            raise InputError(
                f"{self.path} already holds {listing(foreign)}, which ecofem did not write there and which even "
                "--overwrite does not replace. Choose another folder with -o"
            )

    def lock(self) -> None:
        """The lock ends with the process, so a dead job never blocks the next."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / MANIFEST).open("a", encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from error
        for _ in range(20):  # a job that was just killed may take a moment to go
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    time.sleep(0.025)
                    continue
            self._lock = lock
            return
        lock.close()
        raise InputError(f"another job is writing to {self.path}. Wait for it, or choose another folder with -o")

    def release(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    def clear(self, keep: Collection[Path] = ()) -> None:
        """Remove the files that ecofem wrote, but for those in `keep`."""
        spared = {path.resolve() for path in keep}
        kept = []
        for name in self.listed():
            path = self.path / name
            if path.resolve() in spared:
                kept.append(name)
            elif path.is_dir():  # a folder of results within this one
                Folder(path).clear(keep)
                if not Folder(path).listed():
                    (path / MANIFEST).unlink(missing_ok=True)
                self._remove_empty(path)
            else:
                path.unlink(missing_ok=True)
                self._remove_empty(path.parent)
        self.remove_drafts()
        with suppress(FileNotFoundError), (self.path / MANIFEST).open("r+", encoding="utf-8") as manifest:
            manifest.truncate()
            manifest.writelines(f"\n{name}" for name in kept)

    def _remove_empty(self, folder: Path) -> None:
        with suppress(OSError):
            while folder != self.path:
                folder.rmdir()
                folder = folder.parent

    def remove_drafts(self) -> None:
        for draft in self.path.glob(".*.????????.draft*"):
            draft.unlink(missing_ok=True)

    def register(self, names: Iterable[str]) -> None:
        """List files, or folders of results, that ecofem is about to write."""
        listed = set(self.listed())
        if new := [name for name in names if name not in listed]:
            with (self.path / MANIFEST).open("a", encoding="utf-8") as manifest:
                manifest.writelines(f"\n{name}" for name in new)  # a line that a full disk cut off stays apart

    def file(self, name: str) -> Path:
        """The path of a file that ecofem is about to write."""
        self.register([name])
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        return self.path / name

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write to. The file gets its name only when it is whole."""
        with replacing(self.file(name)) as draft:
            yield draft

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as draft:
            draft.write_text(text, encoding="utf-8")

    def write_json(self, name: str, data: Any) -> None:
        self.write_text(name, json.dumps(_finite(data), indent=2, ensure_ascii=False) + "\n")


def _finite(data: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    if hasattr(data, "tolist"):
        return _finite(data.tolist())
    return None if isinstance(data, float) and not abs(data) < float("inf") else data
