"""A folder of results: who may write to it, and which of its files are ecofem's.

Nothing else in the package deletes or replaces a result. `clear` deletes only what the manifest lists, and only
`--overwrite` calls it. `register` stands before every write, and refuses a file that the manifest does not list.
"""

import errno
import fcntl
import json
import os
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ecofem.configs.text import legible
from ecofem.core.cache import replacing
from ecofem.core.errors import ComputationError, InputError, listing, naming

RESULT_FORMAT = 1
# It lists the files that ecofem wrote here, one a line. A name with unprintable characters stands as a JSON string.
# A running job holds a lock on it.
MANIFEST = ".ecofem"
CHECKPOINTS = ("checkpoint.ecofem", "checkpoint-previous.ecofem")
# A job does not start where one of these is another's file, since it could not finish.
RESERVED = (
    *("case.yaml", "summary.json", "series.csv", "fields.vtkhdf", "final.png", "report.html"),
    *("convergence.json", "stability.json", "persistence.json", "steady.json", "branch.csv", "sweep.csv"),
    *("ensemble.json", "bands.csv", "members.csv"),
    *("convergence.csv", "convergence.tex", "history.csv", "effort.vtkhdf", *CHECKPOINTS),
)


class Folder:
    """Every file is registered before it is written, so a killed job leaves none unlisted.

    `identity` tells the folder that a job locked from a later one at the same path. A folder may lie within a `parent`.
    """

    def __init__(self, path: Path, identity: int | None = None, parent: "Folder | None" = None) -> None:
        self.path, self.identity, self._parent = path, identity, parent
        self._lock: IO[str] | None = None

    def within(self, name: str) -> "Folder":
        return Folder(self.path / name, parent=self)

    def listed(self) -> list[str]:
        manifest = self.path / MANIFEST
        lines = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.is_file() else []
        names = map(_name_in, lines)
        return [name for name in names if Path(name).parts and not os.path.isabs(name) and ".." not in Path(name).parts]

    def require_free(self, reuse: bool, names: Collection[str] = RESERVED, ways: str = "") -> None:
        """Refuse a folder with results, unless they are to be `reuse`d, and one with others' files of our names."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, so results cannot go into it. Choose a folder with -o")
        # The list is read last, since a running job adds to it before it makes a file.
        present, listed = [name for name in names if os.path.lexists(self.path / name)], self.listed()
        ours = [name for name in listed if name in present]
        if ours and not reuse:
            raise InputError(
                f"{self.path} already holds results ({listing(dict.fromkeys(ours), 3)}). "
                f"Use --overwrite to replace them, {ways}or choose another folder with -o"
            )
        self._refuse_foreign(name for name in present if name not in ours)

    def _refuse_foreign(self, unlisted: Iterable[str]) -> None:
        paths = ((name, self.path / name) for name in unlisted)
        if foreign := [name for name, path in paths if os.path.lexists(path) and not path.is_dir()]:
            raise InputError(
                f"{self.path} already holds {listing(foreign)}, which ecofem did not write there and which even "
                "--overwrite does not replace. Choose another folder with -o"
            )

    def require_apart(self, inputs: Iterable[Path], spared: Collection[str] = ()) -> None:
        """Refuse an input that is itself a result here, since the job would replace it. It leaves those `spared`."""
        home = self.path.resolve()
        for path in (one.resolve() for one in inputs if one.resolve().is_relative_to(home)):
            name = path.relative_to(home)
            if str(name) not in spared and name.parts[0] != "inputs" and self._holds(name):
                raise InputError(
                    f"the case reads {self.path / name}, which its own results would replace. "
                    "Copy that file elsewhere, or choose another folder with -o"
                )

    def _holds(self, name: Path) -> bool:
        listed = set(self.listed())
        inner = (one for one in name.parents if str(one) in listed)
        return str(name) in listed or any(Folder(self.path / one)._holds(name.relative_to(one)) for one in inner)

    def lock(self) -> int:
        """Returns the identity. The lock ends with the process, so a dead job never blocks the next."""
        self.require_held()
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
            return os.fstat(lock.fileno()).st_ino  # no other file gets this number while the lock is open
        lock.close()
        raise InputError(f"another job is writing to {self.path}. Wait for it, or choose another folder with -o")

    def require_held(self) -> None:
        if self._parent:
            self._parent.require_held()
        with suppress(OSError):
            if self.identity is None or self.identity == (self.path / MANIFEST).stat().st_ino:
                return
        raise ComputationError(f"{self.path} was deleted or moved while this job was writing to it, so the job ends")

    def release(self) -> None:
        if self._lock:
            self._lock.close()
        self._lock = self.identity = None

    def clear(self, keep: Collection[Path] = ()) -> None:
        """Remove the files that ecofem wrote, but for those in `keep`. It follows no link out of the folder."""
        self.require_held()
        spared, home, kept = {path.resolve() for path in keep}, self.path.resolve(), []
        for name in self.listed():
            path = self.path / name
            if path.resolve() in spared:
                kept.append(name)
            elif not path.parent.resolve().is_relative_to(home):
                continue
            elif path.is_dir() and not path.is_symlink():  # a folder of results within this one
                Folder(path).clear(keep)
                if Folder(path).listed():
                    kept.append(name)
                else:
                    (path / MANIFEST).unlink(missing_ok=True)
                self._remove_empty(path)
            else:
                path.unlink(missing_ok=True)
                self._remove_empty(path.parent)
        self.remove_drafts()
        with suppress(FileNotFoundError), (self.path / MANIFEST).open("r+", encoding="utf-8") as manifest:
            manifest.truncate()
            manifest.writelines(map(_line_for, kept))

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
        self.require_held()
        listed = set(self.listed())
        if new := [name for name in names if name not in listed]:
            self._refuse_foreign(new)
            with naming(self.path / MANIFEST), (self.path / MANIFEST).open("a", encoding="utf-8") as manifest:
                manifest.writelines(map(_line_for, new))

    def file(self, name: str) -> Path:
        """The path of a file that ecofem is about to write."""
        self.register([name])
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        return self.path / name

    def draft(self, name: str) -> Path:
        """An empty file for all ranks to fill, before it becomes `file(name)`."""
        self.require_held()
        path = self.path / f".{Path(name).stem}.{os.urandom(4).hex()}.draft{Path(name).suffix}"
        with naming(self.path / name):
            path.touch()
        return path

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write to. The file gets its name only when it is whole."""
        with replacing(self.file(name)) as draft:
            yield draft
            self.require_held()

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as draft:
            draft.write_text(legible(text), encoding="utf-8")

    def write_json(self, name: str, data: Any, indent: int | None = 2) -> None:
        self.write_text(name, json.dumps(finite(data), indent=indent, ensure_ascii=False) + "\n")


def _line_for(name: str) -> str:
    """It starts with the line end, so that a line that a full disk cut off stays apart."""
    return "\n" + (name if name.isprintable() and not name.startswith('"') else json.dumps(name))


def _name_in(line: str) -> str:
    with suppress(ValueError):
        return str(json.loads(line)) if line.startswith('"') else line
    return ""


def finite(data: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(data, dict):
        return {key: finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [finite(value) for value in data]
    if hasattr(data, "tolist"):
        return finite(data.tolist())
    return None if isinstance(data, float) and not abs(data) < float("inf") else data
