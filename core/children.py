"""The environment for a child process that is no rank."""

import os
import sys
from pathlib import Path

_OF_LAUNCHERS = ("PMI", "OMPI_COMM", "PRTE", "HYDI", "HYDRA", "MPI_LOCAL", "SLURM_STEP", "SLURM_PROCID")


def outside_the_launch() -> dict[str, str]:
    """Without the launcher's variables, with which the child would take itself for its parent's rank."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_OF_LAUNCHERS)}


def for_rendering() -> dict[str, str]:
    """The same, where OpenGL also finds the software renderer of a conda environment, which it does not look for."""
    own = Path(sys.prefix, "share/glvnd/egl_vendor.d")
    folders = f"/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d:{own}"
    return ({"__EGL_VENDOR_LIBRARY_DIRS": folders} if own.is_dir() else {}) | outside_the_launch()
