"""Checkpoints, which do not depend on the number of ranks.

A file has three lines of text: `ecofem checkpoint format N`, the SHA-256 of the third, and a JSON record.
Each field then follows as little-endian doubles in the order of the results' points.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.parallel import on_root
from ecofem.forms.exchange import Exchange
from ecofem.forms.nodes import Nodes

from .folder import CHECKPOINTS, Folder
from .shared_file import SharedFile

CHECKPOINT_FORMAT = 1
LATEST, PREVIOUS = CHECKPOINTS


@dataclass(frozen=True)
class Checkpoint:
    """`record` is plain data; `fields` holds this rank's nodal values, with a row for each species."""

    record: dict[str, Any]
    fields: Mapping[str, Floats]


def write_checkpoint(folder: Folder, nodes: Nodes, checkpoint: Checkpoint) -> None:
    """The latest checkpoint becomes the previous one only when the new one is whole and on disk."""
    comm = nodes.comm
    rows = [nodes.to_labels.fetch(row) for values in checkpoint.fields.values() for row in values]
    shapes = {name: len(values) for name, values in checkpoint.fields.items()}
    layout = {"points": nodes.label_count, "rows": shapes, "checksum": _checksum(nodes, rows)}
    text = comm.bcast(json.dumps(layout | {"record": checkpoint.record}))
    header = f"ecofem checkpoint format {CHECKPOINT_FORMAT}\n{_digest(text)}\n{text}\n".encode()
    draft = on_root(comm, lambda: folder.draft(LATEST))
    with SharedFile(comm, draft, called=folder.path / LATEST) as file:
        file.write((0, np.frombuffer(header * (comm.rank == 0), dtype=np.uint8)))
        file.write(*((_position(nodes, len(header), i), row) for i, row in enumerate(rows)))
        file.sync()

    def rotate() -> None:
        folder.require_held()
        if (folder.path / LATEST).exists():
            (folder.path / LATEST).replace(folder.file(PREVIOUS))
        draft.replace(folder.file(LATEST))
        directory = os.open(folder.path, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    on_root(comm, rotate)


def read_checkpoint(folder: Folder, nodes: Nodes, warnings: list[str]) -> Checkpoint | None:
    """The latest checkpoint that is whole, or None if there never was one."""
    comm = nodes.comm
    paths = on_root(comm, lambda: [folder.path / name for name in (LATEST, PREVIOUS) if (folder.path / name).exists()])
    for path in paths:
        if checkpoint := _read(path, nodes):
            if path != paths[0]:
                warnings.append(
                    f"The last checkpoint was damaged, so the run went on from the previous one, "
                    f"at t = {checkpoint.record['time']:.6g}."
                )
                on_root(comm, partial(path.replace, paths[0]))
            return checkpoint
    if paths:
        raise InputError(f"every checkpoint in {folder.path} is damaged. Use --overwrite to start again")
    return None


def _read(path: Path, nodes: Nodes) -> Checkpoint | None:
    found = on_root(nodes.comm, lambda: _read_header(path))
    if found is None:
        return None
    layout, start = found
    if layout["points"] != nodes.label_count:
        raise InputError(f"{path} is for a mesh of {layout['points']:,} nodes, but this one has {nodes.label_count:,}")
    with SharedFile(nodes.comm, path, writing=False) as file:
        count = sum(layout["rows"].values())
        rows = [file.read(_position(nodes, start, i), len(nodes.label_share)) for i in range(count)]
    if _checksum(nodes, rows) != layout["checksum"]:
        return None
    to_nodes = Exchange(nodes.comm, len(nodes.label_share), nodes.labels)
    fields = {name: np.array([to_nodes.fetch(rows.pop(0)) for _ in range(n)]) for name, n in layout["rows"].items()}
    return Checkpoint(layout["record"], fields)


def _read_header(path: Path) -> tuple[dict[str, Any], int] | None:
    with path.open("rb") as file:
        first, digest, text = (file.readline(1 << 24).decode(errors="replace").rstrip("\n") for _ in range(3))
        start = file.tell()
    version = re.fullmatch(r"ecofem checkpoint format ([0-9]{1,9})", first)
    if version and int(version[1]) > CHECKPOINT_FORMAT:
        raise InputError(
            f"{path} has checkpoint format {version[1]}, and this release reads up to format {CHECKPOINT_FORMAT}. "
            "Resume it with a newer ecofem"
        )
    if not version or digest != _digest(text):
        return None
    layout = json.loads(text)
    whole = path.stat().st_size == start + 8 * layout["points"] * sum(layout["rows"].values())
    return (layout, start) if whole else None


def _position(nodes: Nodes, start: int, row: int) -> int:
    return start + 8 * (row * nodes.label_count + nodes.label_share.start)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _checksum(nodes: Nodes, rows: list[Floats]) -> int:
    """The sum of each value's mixed bits times an odd number for its place, so that ranks can add their parts."""
    total = 0
    for i, row in enumerate(rows):
        bits = row.view(np.uint64)
        places = np.arange(len(row), dtype=np.uint64) + np.uint64(i * nodes.label_count + nodes.label_share.start)
        total += int(((bits ^ (bits >> np.uint64(32))) * (2 * places + 1)).sum())
    return int(nodes.comm.allreduce(total)) % 2**64
