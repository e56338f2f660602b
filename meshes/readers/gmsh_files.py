"""The elements of `.msh` and `.geo` files, from a gmsh that runs as a process of its own."""

import json
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.configs.text import read_text
from ecofem.core.errors import InputError, Stopped
from ecofem.core.signals import sheltering, stop_asked
from ecofem.core.trust import is_trusted
from ecofem.data.sidecar_files import GEO_REFERENCE, sidecar_files

from ..limits import Budget
from .elements import Block, Elements
from .geo_guard import refusal, require_only_geometry
from .gmsh_worker import UNCONFINED

SECONDS_TO_READ = 60
SECONDS_TO_MESH = 3600

_WORKER = Path(__file__).with_name("gmsh_worker.py")
_HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)[.\d]*\s+([01])\s", re.DOTALL)


def read_msh(path: Path, budget: Budget) -> Elements:
    """gmsh gets a checked copy, since it runs as a script whatever is no mesh, and a `.opt` beside it."""
    data = path.read_bytes()
    header = _HEADER.match(data)
    if header is None or header[3] == b"0":
        with suppress(InputError):
            data = read_text(path).encode()
        header = _HEADER.match(data)
    if header is None or header[2] not in (b"2", b"4"):
        raise InputError(
            f"{path}: not a gmsh mesh of format 2.2 or 4.1, which begins with $MeshFormat, nor one of FreeFem, which "
            "begins with three counts"
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path}: the file is cut off, or holds no elements: $EndElements is missing")
    with tempfile.TemporaryDirectory(prefix="ecofem-") as name:
        copy = Path(name) / "mesh.msh"
        copy.write_bytes(memoryview(data)[header.start(1) :])
        seconds = SECONDS_TO_READ + len(data) // 1_000_000
        job = {"script": False, "reads_more": False, "tagged_elements": header[2] == b"2", "seconds_to_read": seconds}
        del data, header
        return _run({path: copy}, Path(name), job, budget)


def mesh_geo(path: Path, size: float | None, budget: Budget) -> Elements:
    job: dict[str, Any] = {"script": True, "tagged_elements": False, "size": size}
    job["reads_more"] = not is_trusted() and require_only_geometry(path)
    job |= {"seconds_to_read": SECONDS_TO_READ, "seconds_to_mesh": SECONDS_TO_MESH}
    with tempfile.TemporaryDirectory(prefix="ecofem-") as name:
        return _run(_legible_scripts(path, Path(name)), Path(name), job, budget)


def _legible_scripts(path: Path, folder: Path) -> dict[Path, Path]:
    """What gmsh opens for `path` and each script it includes: themselves, or else copies in `folder`.

    gmsh reads only plain UTF-8, and silently skips a last line that has no line end.
    """
    scripts = [path, *(file for file in sidecar_files(path) if file.suffix.lower() == ".geo")]
    texts = {file: read_text(file).removesuffix("\n") + "\n" for file in scripts if file.stat().st_size}
    if str(path.absolute()).isprintable() and all(
        text.encode() == file.read_bytes().replace(b"\r\n", b"\n") for file, text in texts.items()
    ):
        return {path: path.absolute()}
    copies = {file.resolve(): folder / f"script{number}.geo" for number, file in enumerate(texts)}
    for file, text in texts.items():

        def redirected(found: re.Match[str], beside: Path = file.parent) -> str:
            target = (beside / found[2]).resolve()
            return f'{found[1]}"{copies.get(target, target)}"'

        copies[file.resolve()].write_text(GEO_REFERENCE.sub(redirected, text), "utf-8", "surrogateescape")
    return {file: copies[file.resolve()] for file in texts}


def _run(given: dict[Path, Path], folder: Path, job: dict[str, Any], budget: Budget) -> Elements:
    """`given` maps the user's files to those that gmsh gets in their place. It opens the first."""
    path = next(iter(given))
    memory = int(min(max(budget.memory, 4e9), 2**62))
    more = {"path": str(given[path]), "memory": memory, "trusted": is_trusted() and job["script"]}
    (folder / "job.json").write_text(json.dumps(job | more))
    status = _wait(folder, budget, inside=not more["trusted"])
    if status == -signal.SIGSYS:
        raise refusal(str(path), "it starts a program")
    if status == UNCONFINED:
        raise refusal(str(path), "it reads further scripts or uses a plugin, which cannot be watched on this system")
    if cause := _text(folder / "error.txt"):
        for original, copy in given.items():
            cause = cause.replace(str(copy), str(original))
        if not more["trusted"] and job["script"] and (file := re.search("Unable to open file ('.*')", cause)):
            raise refusal(str(path), f"it writes to {file[1]}, or reads that file, which is missing")
        if place := re.match(r"'(.*)', line (\d+) ?: (.*)", cause):
            raise InputError(f"{place[1]}, line {place[2]}: gmsh reports: {place[3]}")
        mend = "" if job["script"] else ". The file is damaged; save it again"
        raise InputError(f"{path}: gmsh reports: {cause}{mend}")
    if status == -signal.SIGALRM:
        stage = "mesh" if _text(folder / "estimate.json") else "read"
        raise InputError(
            f"{path}: gmsh did not {stage} it within {job['seconds_to_' + stage]} seconds. "
            "Mesh it with gmsh itself, and give the `.msh` file"
        )
    if status or not _text(folder / "blocks.json"):
        hint = "Remove any `Exit` from the script, and try it in gmsh" if job["script"] else "It is damaged"
        raise InputError(f"{path}: gmsh stopped on this file without a mesh. {hint}")
    blocks, (described, notes) = [], json.loads(_text(folder / "blocks.json"))
    with np.load(folder / "arrays.npz") as arrays:
        for number, block in enumerate(described, 1):
            nodes = arrays[f"arr_{number}"]
            groups = dict.fromkeys(block["names"], np.arange(len(nodes)))
            blocks.append(Block(block["shape"], tuple(map(tuple, block["lattice"])), nodes, groups))
        return Elements(arrays["arr_0"], blocks, notes)


def _text(path: Path) -> str:
    return path.read_text("utf-8", "replace") if path.exists() else ""


def _wait(folder: Path, budget: Budget, inside: bool) -> int:
    """The exit status of the worker, which runs `inside` the folder if so told.

    It is stopped as soon as it estimates a mesh that is too large.
    """
    quiet, command = subprocess.DEVNULL, [sys.executable, "-P", str(_WORKER), str(folder)]
    with sheltering():
        worker = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=folder if inside else None)
    with worker:
        try:
            while worker.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(0.05)
                if (estimate := _text(folder / "estimate.json")).endswith("\n"):
                    budget.require(*json.loads(estimate))
                if stop_asked() and worker.returncode is None:
                    raise Stopped("Stopped while the mesh was being made. Go on with --resume.")
            return worker.returncode
        finally:
            worker.kill()
