"""What an ensemble has computed so far. It is kept in the folder `parts` until all runs are done.

Each group of each job has a part of its own. It appends a line to `outcomes.jsonl` for each run, and the series of each
member to `series.f8`. Its checkpoint holds the moments of those members' fields, and says how much of each counts.
A run that is under way may have a checkpoint too. None of this depends on the number of ranks.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing
from ecofem.core.parallel import on_root
from ecofem.forms.fingerprint import changed
from ecofem.forms.nodes import Nodes
from ecofem.results.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from ecofem.results.folder import Folder

from .layout import Layout, Outcome
from .moments import Moments

PARTS, PARTS_FORMAT = "parts", 1
_FILES = _OUTCOMES, _SERIES = "outcomes.jsonl", "series.f8"
# A part is saved this often, or less often if that would cost over 2%.
SAVE_SECONDS = 2.0

# What a line of `outcomes.jsonl` holds.
type Entry = dict[str, Any]


class Parts:
    """All ranks of the group that has `nodes` make the same calls. `inputs` is a fingerprint of what the runs read."""

    def __init__(self, folder: Folder, layout: Layout, members: int, nodes: Nodes, inputs: dict[str, Any]) -> None:
        self._top, self._folder, self._layout, self._members = folder, folder.within(PARTS), layout, members
        self._nodes, self._comm, self._inputs = nodes, nodes.comm, inputs
        self._files: list[IO[bytes]] = []
        self._running: set[str] = set()

    def new_names(self, count: int) -> list[str]:
        """On one rank of the whole job: those of the parts of its groups."""
        self._top.file(PARTS).mkdir(exist_ok=True)
        first = len(self._folder.listed())
        self._folder.register(names := [f"done-{first + i:05}" for i in range(count)])
        return names

    def begin(self, name: str) -> None:
        def start() -> None:
            self._own.path.mkdir(exist_ok=True)
            self._files = [self._own.file(file).open("wb") for file in _FILES]

        self._own, self._moments = self._folder.within(name), Moments(self._layout.frame_shape)
        self._saved, self._cost, self._unsaved = time.monotonic(), 0.0, 0
        self._running = on_root(self._comm, lambda: set(self._folder.listed()))
        on_root(self._comm, start)

    def add(self, outcome: Outcome) -> None:
        counts = outcome.series is not None and outcome.run < self._members

        def write() -> None:
            entry = {name: value for name, value in vars(outcome).items() if name not in ("series", "frames")}
            entry["final"] = None if outcome.series is None else outcome.series[-1].tolist()
            self._files[0].write(json.dumps(entry).encode() + b"\n")
            self._files[1].write(np.asarray(outcome.series, "<f8").tobytes() if counts else b"")

        if counts and outcome.frames is not None:
            self._moments.add(outcome.frames)
        on_root(self._comm, write)
        self._unsaved += 1

    def save(self, now: bool = False) -> None:
        """Make what was added count, `now` or if it is due."""

        def sync() -> list[int] | None:
            if not (now or start - self._saved > max(SAVE_SECONDS, 50 * self._cost)):
                return None
            for file in self._files:
                file.flush()
                os.fsync(file.fileno())
            return [file.tell() for file in self._files]

        start, values = time.monotonic(), self._moments.values
        if self._unsaved and (sizes := on_root(self._comm, sync)):
            record = {"format": PARTS_FORMAT, "time": 0.0, "sizes": sizes, "inputs": self._inputs}
            fields = {"moments": values.reshape(np.prod(values.shape[:-1]), self._nodes.count)}
            write_checkpoint(self._own, self._nodes, Checkpoint(record, fields))
            self._saved, self._cost, self._unsaved = time.monotonic(), time.monotonic() - start, 0

    def close(self) -> None:
        self.__dict__.pop("_moments", None)
        for file in self._files:
            with suppress(OSError):  # what was not saved does not count
                file.close()

    def save_running(self, runs: range, nodes: Nodes, checkpoint: Checkpoint) -> None:
        self._running.add(name := _running_name(runs))
        on_root(self._comm, lambda: self._folder.file(name).mkdir(exist_ok=True))
        write_checkpoint(self._folder.within(name), nodes, checkpoint)

    def running(self, runs: range, nodes: Nodes) -> Checkpoint | None:
        """Without a whole checkpoint, the runs start again."""
        with suppress(InputError):
            if (name := _running_name(runs)) in self._running:
                return read_checkpoint(self._folder.within(name), nodes, [])
        return None

    def forget_running(self, runs: range) -> None:
        if (name := _running_name(runs)) in self._running:
            self.save(now=True)
            on_root(self._comm, self._folder.within(name).clear)

    def read(self, moments: Moments | None = None) -> "Finished":
        """All that was saved. It is whole on the group's first rank alone. The `moments` gain those of the members."""
        finished = Finished(self._layout, self._members)
        for name in on_root(self._comm, lambda: sorted(one for one in self._folder.listed() if one.startswith("done"))):
            if found := read_checkpoint(part := self._folder.within(name), self._nodes, []):
                if found.record["format"] > PARTS_FORMAT:
                    raise InputError(f"{part.path} is of a later format. Resume it with a newer ecofem")
                if other := changed(found.record["inputs"], self._inputs):
                    raise InputError(f"cannot resume, because {listing(other)} changed. Use --overwrite to start again")
                on_root(self._comm, lambda part=part, found=found: finished.take(part, found.record["sizes"]))  # type: ignore[misc]
                if moments:
                    moments.merge(found.fields["moments"].reshape(moments.values.shape))
        return finished

    def remove(self) -> None:
        """On one rank of the whole job, once the results are stored."""
        self._top.clear(keep=[self._top.path / name for name in self._top.listed() if name != PARTS])


def _running_name(runs: range) -> str:
    return f"running-{runs.start + 1}-{runs.stop}"


class Finished:
    """`entries` holds the outcome of each run that is done, by its number."""

    def __init__(self, layout: Layout, members: int) -> None:
        self.entries: dict[int, Entry] = {}
        self._shape, self._members = (len(layout.times), len(layout.columns)), members
        self._stored: list[tuple[list[int], Folder]] = []

    def take(self, part: Folder, sizes: list[int]) -> None:
        for name, size in zip(_FILES, sizes, strict=True):
            if not (part.path / name).is_file() or (part.path / name).stat().st_size < size:
                raise InputError(f"{part.path / name} has lost what it held. Use --overwrite to start again")
        with (part.path / _OUTCOMES).open("rb") as file:
            entries = list(map(json.loads, file.read(sizes[0]).splitlines()))
        self.entries |= {entry["run"]: entry for entry in entries}
        self._stored.append(([one["run"] for one in entries if one["run"] < self._members and one["final"]], part))

    def columns(self) -> Iterator[Floats]:
        """For each column, a row for each member that completed, in their order, with its values over time."""
        order = np.argsort([run for runs, _ in self._stored for run in runs]).astype(int)
        for column in range(self._shape[1]):
            found = [np.zeros((0, self._shape[0]))]
            for runs, part in (pair for pair in self._stored if pair[0]):
                found.append(
                    np.array(np.memmap(part.path / _SERIES, "<f8", "r", 0, (len(runs), *self._shape))[..., column])
                )
            yield np.concatenate(found)[order]
