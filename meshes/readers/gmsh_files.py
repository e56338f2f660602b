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
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import GEO_REFERENCE, sidecar_files

from ..limits import Budget
from .elements import Block

SECONDS_TO_READ = 60
SECONDS_TO_MESH = 3600

_WORKER = Path(__file__).with_name("gmsh_worker.py")
_HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)[.\d]*\s+([01])\s", re.DOTALL)


def read_msh(path: Path, budget: Budget) -> tuple[Floats, list[Block]]:
    """gmsh gets a checked copy, since it runs as a script whatever is no mesh, and a `.opt` beside it."""
    data = path.read_bytes()
    header = _HEADER.match(data)
    if header is None or header[3] == b"0":
        with suppress(InputError):
            data = read_text(path).encode()
        header = _HEADER.match(data)
    if header is None or header[2] not in (b"2", b"4"):
        raise InputError(f"{path}: not a gmsh mesh of format 2.2 or 4.1, which begins with $MeshFormat")
    if b"$EndElements" not in data:
        raise InputError(f"{path}: the file is cut off, or holds no elements: $EndElements is missing")
    with tempfile.TemporaryDirectory(prefix="ecofem-") as name:
        copy = Path(name) / "mesh.msh"
        copy.write_bytes(memoryview(data)[header.start(1) :])
        seconds = SECONDS_TO_READ + len(data) // 1_000_000
        job = {"script": False, "tagged_elements": header[2] == b"2", "seconds_to_read": seconds}
        del data, header
        return _run({path: copy}, Path(name), job, budget)


def mesh_geo(path: Path, size: float | None, budget: Budget) -> tuple[Floats, list[Block]]:
    job = {"script": True, "tagged_elements": False, "size": size}
    job |= {"seconds_to_read": SECONDS_TO_READ, "seconds_to_mesh": SECONDS_TO_MESH}
    with tempfile.TemporaryDirectory(prefix="ecofem-") as name:
        return _run(_legible_scripts(path, Path(name)), Path(name), job, budget)


def _legible_scripts(path: Path, folder: Path) -> dict[Path, Path]:
    """What gmsh opens for `path` and each script it includes: themselves, or else copies in `folder`.

    gmsh reads only plain UTF-8, and silently skips a last line that has no line end.
    """
    scripts = [path, *(file for file in sidecar_files(path) if file.suffix.lower() == ".geo")]
    texts = {file: read_text(file).removesuffix("\n") + "\n" for file in scripts if file.stat().st_size}
    if all(text.encode() == file.read_bytes().replace(b"\r\n", b"\n") for file, text in texts.items()):
        return {path: path.absolute()}
    copies = {file.resolve(): folder / f"script{number}.geo" for number, file in enumerate(texts)}
    for file, text in texts.items():

        def redirected(found: re.Match[str], beside: Path = file.parent) -> str:
            target = (beside / found[2]).resolve()
            return f'{found[1]}"{copies.get(target, target)}"'

        copies[file.resolve()].write_text(GEO_REFERENCE.sub(redirected, text), encoding="utf-8")
    return {file: copies[file.resolve()] for file in texts}


def _run(given: dict[Path, Path], folder: Path, job: dict[str, Any], budget: Budget) -> tuple[Floats, list[Block]]:
    """`given` maps the user's files to those that gmsh gets in their place. It opens the first."""
    path = next(iter(given))
    memory = int(min(max(budget.memory, 4e9), 2**62))
    (folder / "job.json").write_text(json.dumps(job | {"path": str(given[path]), "memory": memory}))
    status = _wait(folder, budget)
    if (folder / "error.txt").exists():
        cause = (folder / "error.txt").read_text("utf-8", "replace")
        for original, copy in given.items():
            cause = cause.replace(str(copy), str(original))
        if place := re.match(r"'(.*)', line (\d+) ?: (.*)", cause):
            raise InputError(f"{place[1]}, line {place[2]}: gmsh reports: {place[3]}")
        mend = "" if job["script"] else ". The file is damaged; save it again"
        raise InputError(f"{path}: gmsh reports: {cause}{mend}")
    if status == -signal.SIGALRM:
        stage = "mesh" if (folder / "estimate.json").exists() else "read"
        raise InputError(
            f"{path}: gmsh did not {stage} it within {job['seconds_to_' + stage]} seconds. "
            "Mesh it with gmsh itself, and give the `.msh` file"
        )
    if status or not (folder / "blocks.json").exists():
        hint = "Remove any `Exit` from the script, and try it in gmsh" if job["script"] else "It is damaged"
        raise InputError(f"{path}: gmsh stopped on this file without a mesh. {hint}")
    blocks = []
    with np.load(folder / "arrays.npz") as arrays:
        for number, block in enumerate(json.loads((folder / "blocks.json").read_text()), 1):
            nodes = arrays[f"arr_{number}"]
            groups = dict.fromkeys(block["names"], np.arange(len(nodes)))
            blocks.append(Block(block["shape"], tuple(map(tuple, block["lattice"])), nodes, groups))
        return arrays["arr_0"], blocks


def _wait(folder: Path, budget: Budget) -> int:
    """The worker's exit status. It is stopped as soon as it estimates a mesh that is too large."""
    quiet, estimate = subprocess.DEVNULL, folder / "estimate.json"
    command = [sys.executable, "-P", str(_WORKER), str(folder)]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as worker:
        try:
            while worker.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(0.05)
                if estimate.exists():
                    budget.require(*json.loads(estimate.read_text()))
            return worker.returncode
        finally:
            worker.kill()
