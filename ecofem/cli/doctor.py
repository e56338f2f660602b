"""Tries each part of the software stack. Each trial is a process of its own, since a broken part may crash."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from ecofem.stack import HOW_TO_GET, launched_rank

_DOLFINX = """
from ecofem.stack import require_dolfinx
require_dolfinx()
import dolfinx, petsc4py
print(f"{dolfinx.__version__}, with PETSc {petsc4py.__version__}")
"""
_MPI = """
from mpi4py import MPI
assert MPI.COMM_WORLD.allreduce(1) == 2, "the ranks do not see each other"
print(" ".join(MPI.Get_library_version().splitlines()[0].split()) + ", two ranks")
"""
_COMPILER = """
import os, shlex, subprocess, sysconfig, tempfile
compiler = shlex.split(os.environ.get("CC", "cc"))
with tempfile.TemporaryDirectory() as folder:
    flags = ["-shared", "-fPIC", "-I" + sysconfig.get_path("include"), "-x", "c", "-", "-o", folder + "/a.so"]
    subprocess.run(compiler + flags, input=b"#include <Python.h>", check=True)
print(subprocess.check_output(compiler + ["--version"], text=True).splitlines()[0])
"""
_GMSH = "import gmsh; gmsh.initialize(); print(gmsh.__version__)"
_RENDERING = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=(50, 50))
plotter.add_mesh(pyvista.Sphere())
assert plotter.screenshot().std() > 0, "the picture is blank"
print(f"PyVista {pyvista.__version__}")
"""
_GIS = "import pyogrio, pyproj, rasterio, shapely; print('outlines and rasters can be read')"


@dataclass(frozen=True)
class Finding:
    subject: str
    sound: bool
    vital: bool
    text: str


def examine() -> list[Finding]:
    if launched_rank():
        return []
    beside = shutil.which("mpirun", path=str(Path(sys.executable).parent))
    launcher = [beside or shutil.which("mpirun") or "mpirun", "-n", "2"]
    libraries = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
    trials = [
        ("DOLFINx", _DOLFINX, HOW_TO_GET, True, ()),
        (
            "MPI",
            _MPI,
            "Use the mpirun of the MPI that mpi4py was built with; the extra [binary] brings one",
            True,
            launcher,
        ),
        (
            "compiler",
            _COMPILER,
            "Install a C compiler and Python's headers: apt install gcc python3-dev",
            True,
            (),
        ),
        ("gmsh", _GMSH, f"pip install gmsh, and apt install {libraries}", True, ()),
        (
            "rendering",
            _RENDERING,
            "Runs work, without pictures. apt install libegl1 libgl1-mesa-dri libosmesa6",
            False,
            (),
        ),
        ("GIS", _GIS, "For outlines and rasters, install ecofem with its extra [gis]", False, ()),
    ]
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda trial: _try(*trial), trials))


def _try(subject: str, code: str, mend: str, vital: bool, launcher: Sequence[str]) -> Finding:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI_COMM", "HYDI"))
    }
    try:
        done = subprocess.run(
            [*launcher, sys.executable, "-c", code],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
            env=environment,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Finding(subject, False, vital, f"{getattr(error, 'strerror', 'no answer in a minute')}. {mend}")
    if done.returncode == 0:
        return Finding(subject, True, vital, done.stdout.strip().splitlines()[0])
    cause = (done.stderr.strip().splitlines() or [f"it ended with status {done.returncode}"])[-1]
    return Finding(subject, False, vital, cause if mend in cause else f"{cause}. {mend}")
