"""A step of `auto` against one of release 0.1.0, on several meshes and kinetics. It needs the project's history."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import HERE, Figure, distance, require, worker

RELEASE = "b045f7c"


def unpacked(folder: Path) -> Path:
    """A folder from which the release can be imported."""
    archive = subprocess.run(["git", "-C", HERE.parent, "archive", RELEASE], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for layer in [path.parent for path in folder.glob("*/__init__.py") if path.parent.name != "ecofem"]:
        shutil.move(layer, folder / "ecofem")
    return folder


def on_grid(model: str, species: int, *cells: int) -> dict[str, Any]:
    start = f"0.2 + 0.1*cos({{}}*x/{cells[0]})*cos(5*y/{cells[1]})"
    return {
        "model": model,
        "mesh": {"type": "rectangle" if len(cells) == 2 else "box", "cells": cells, "upper": cells},
        "species": {f"s{i}": {"diffusion": 1 / (1 + i), "initial": start.format(6 + i)} for i in range(species)},
        "time": {"end": 20},
    }


CASES = {
    "the lake": ("lake", {"mesh.size": 1.5, "time": {"end": 30}}),
    "a small grid": (on_grid("rosenzweig-macarthur", 2, 127, 127), {}),
    "a large grid": (on_grid("rosenzweig-macarthur", 2, 700, 900), {}),
    "Ivlev's kinetics": (on_grid("ivlev", 2, 400, 400), {}),
    "five species": (on_grid("competition", 5, 400, 400), {}),
    "a box": (on_grid("rosenzweig-macarthur", 2, 63, 63, 63), {}),
}


def release() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        paths = {"PYTHONPATH": str(unpacked(Path(folder)))}, {}
        for name, (case, changes) in CASES.items():
            old, new = (worker("ours.py", {"case": case, "changes": changes, "parts": 4}, **env) for env in paths)
            require(distance(old, new) < 1e-3, f"the release gives another answer for {name}")
            costs = " against ".join(f"{run['step'] / run['nodes'] * 1e9:.0f}" for run in (new, old))
            detail = f"{costs} ns a node at {new['nodes']:,} nodes; {new['steps']} steps against {old['steps']}"
            yield Figure(f"a step of auto against 0.1.0, {name}", old["step"] / new["step"], detail)
