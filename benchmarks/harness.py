"""Starts ecofem and its peers as processes of their own, and collects what they measure."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
PEER_PYTHON = HERE.parent / ".venv-bench" / "bin" / "python"
DEVITO_PYTHON = HERE.parent / ".venv-devito" / "bin" / "python"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Figure:
    """A ratio or a size, and what it was made from."""

    work: str
    value: float
    detail: str

    def __str__(self) -> str:
        return f"{self.work}: {self.value:.3g}\n    {self.detail}"


def worker(script: str, settings: dict[str, Any], ranks: int = 1, python: Path = BIN / "python", **env: str) -> Any:
    """What `script` saves, given `settings`: plain values, and `fields` in the order of a grid's nodes."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.npz")
        launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, python, HERE / script, json.dumps(settings), out]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD | env, stdin=subprocess.DEVNULL)
        with np.load(out) as saved:
            return {name: value if value.ndim else value.item() for name, value in saved.items()}


def ours(case: str | dict[str, Any], changes: dict[str, Any], ranks: int = 1, **more: Any) -> Any:
    return worker("ours.py", {"case": case, "changes": changes, **more}, ranks)


def peer(script: str, settings: dict[str, Any], **env: str) -> Any:
    return worker(f"peers/{script}", settings, python=PEER_PYTHON, **env)


def quickest(run: Callable[[], Any], repeats: int = 3) -> Any:
    return min((run() for _ in range(repeats)), key=lambda found: found["seconds"])


def distance(a: Any, b: Any) -> float:
    """The largest difference between two runs' fields."""
    return float(np.abs(a["fields"] - b["fields"]).max())


def require(holds: bool, what: str) -> None:
    if not holds:
        raise SystemExit(f"The benchmark is void: {what}")
