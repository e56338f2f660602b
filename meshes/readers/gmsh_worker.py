"""Reads a `.msh` file or meshes a `.geo` script, and stores the elements as arrays.

It runs as a program of its own, since a damaged file can crash gmsh and a script may never end.
Its one argument is a folder that holds `job.json`. It imports nothing from ecofem, and so no MPI.
Unless the case is trusted, it confines itself before gmsh reads anything, so it opens its own files first.
"""

import json
import math
import re
import resource
import runpy
import signal
import sys
import zipfile  # noqa: F401 (NumPy would load it later)
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

OUTPUTS = ("error.txt", "estimate.json", "arrays.npz", "blocks.json")
# The exit status where a script would have to be confined, and cannot be.
UNCONFINED = 3
# Nodes for each edge length to the power of the dimension.
_DENSITY = {1: 1.0, 2: 1.15, 3: 0.8}
# A mesh that is surely smaller than this is not worth a closer estimate.
_FEW_NODES = 100_000
# The name that gmsh gives to the share of a physical group in one partition, or between several.
_SHARE = re.compile(r"_part\{([\d,]+)\}_physical\{(-?\d+)\}_dim\{\d\}")


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    out = {name: (folder / name).open("wb", buffering=0) for name in OUTPUTS}
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(job["seconds_to_read"])
    try:
        import gmsh
    except (ImportError, OSError) as error:
        out["error.txt"].write(f"gmsh does not load: {error}. `ecofem doctor` says how to mend it".encode())
        return
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (job["memory"], job["memory"]))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # Format 2 tags each element, but gmsh would tag whole entities, which other writers leave all alike.
    gmsh.option.setNumber("Mesh.SwitchElementTags", job["tagged_elements"])
    if not job["script"]:
        gmsh.option.setNumber("Mesh.PartitionCreateTopology", 0)
    gmsh.logger.start()
    confined = not job["trusted"] and runpy.run_path(str(Path(__file__).with_name("confinement.py")))["confine"]()
    if job["reads_more"] and not (job["trusted"] or confined):
        sys.exit(UNCONFINED)
    try:
        gmsh.open(job["path"])
        if job["script"]:
            _mesh(gmsh, job, out["estimate.json"])
        signal.alarm(0)
        _store(gmsh, out, job)
    except Exception as error:  # gmsh raises nothing more specific
        logged = [line.removeprefix("Error: ") for line in gmsh.logger.get() if line.startswith("Error")]
        out["error.txt"].write(next(iter(logged), str(error)).encode(errors="replace"))


def _mesh(gmsh: Any, job: dict[str, Any], estimate: Any) -> None:
    dimension, size = gmsh.model.getDimension(), job["size"]
    if dimension < 1 or (size is None and len(gmsh.model.mesh.getElementTypes(dimension))):
        return  # nothing to mesh, or the script has done it
    if size is not None:
        for name, value in (("Max", size), ("Min", 0), ("Factor", 1), ("FromPoints", 0)):
            gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    estimate.write(json.dumps([_estimate(gmsh, dimension, size), dimension]).encode() + b"\n")
    signal.alarm(job["seconds_to_mesh"])
    gmsh.model.mesh.generate(dimension)


def _estimate(gmsh: Any, dimension: int, size: float | None) -> float:
    """About how many nodes the mesh will have. Local refinement is not counted."""

    def measures(dimension: int) -> Any:
        gmsh.model.mesh.generate(dimension)
        tags = gmsh.model.mesh.getElements(dimension)[1]
        return np.abs(gmsh.model.mesh.getElementQualities(np.concatenate(tags), "volume"))

    if size is None:
        size = float(measures(1).max())
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    extent = np.sort(box[1] - box[0])[-dimension:]
    density = _DENSITY[dimension] / max(size, 1e-90) ** dimension
    if (nodes := density * math.prod(extent)) < _FEW_NODES:
        return float(nodes)
    options = {name: gmsh.option.getNumber(name) for name in ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax")}
    for name in options:
        gmsh.option.setNumber(name, extent[-1] / 20 / gmsh.option.getNumber("Mesh.MeshSizeFactor"))
    gmsh.model.mesh.clear()
    with suppress(Exception):  # too coarse for the shape: the box has to do
        nodes = density * measures(dimension).sum()
    gmsh.model.mesh.clear()
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    return float(nodes)


def _store(gmsh: Any, out: dict[str, Any], job: dict[str, Any]) -> None:
    """A script gives the mesh that gmsh would save: scaled, and without the cells outside its physical groups."""
    model, tagged_elements, notes = gmsh.model, job["tagged_elements"], []
    top, scale = model.getDimension(), gmsh.option.getNumber("Mesh.ScalingFactor") if job["script"] else 1
    only_groups = job["script"] and model.getPhysicalGroups(top) and not gmsh.option.getNumber("Mesh.SaveAll")
    left_out = []
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    tags = tags[order]
    arrays, blocks = [scale * coordinates.reshape(-1, 3)[order]], []
    for dimension, entity in model.getEntities():
        # Partitioning cuts each entity into children. It adds copies of cells, and facets between the partitions.
        parent_dimension, parent = model.getParent(dimension, entity)
        if parent_dimension > dimension or model.getType(dimension, entity).startswith("Ghost"):
            continue
        whole = parent if parent_dimension == dimension else entity
        groups = [whole] if tagged_elements else model.getPhysicalGroupsForEntity(dimension, whole)
        names = _names(model, dimension, groups)
        if only_groups and dimension == top and not len(groups):
            left_out += [str(whole)] * bool(len(model.mesh.getElementTypes(dimension, entity)))
            continue
        for kind, _, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
            name, _, degree, width, places, _ = model.mesh.getElementProperties(kind)
            shape = name.split()[0].lower()
            places = np.reshape(places, (width, -1))[:, :dimension]
            places = (places + 1) / 2 if shape in ("line", "quadrilateral") else places
            lattice = np.round(places * degree).astype(int).tolist()
            blocks.append({"shape": shape, "lattice": lattice, "names": names})
            arrays.append(np.searchsorted(tags, nodes).reshape(-1, width))
    if left_out:
        notes.append(
            f"The script's {('Curve', 'Surface', 'Volume')[top - 1]} {', '.join(left_out[:10])} is in no physical "
            "group, so it was left out of the habitat, as gmsh does when it saves. `Mesh.SaveAll = 1;` keeps it."
        )
    np.savez(out["arrays.npz"], *arrays)
    out["blocks.json"].write(json.dumps([blocks, notes]).encode())


def _names(model: Any, dimension: int, groups: list[int]) -> list[str]:
    """The names of physical groups as the user gave them. One without a name goes by its number."""
    names = []
    for group in groups:
        if share := _SHARE.fullmatch(model.getPhysicalName(dimension, abs(group))):
            group = 0 if "," in share[1] else int(share[2])
        if group:
            names.append(model.getPhysicalName(dimension, abs(group)) or str(abs(group)))
    return names


if __name__ == "__main__":
    main(Path(sys.argv[1]))
