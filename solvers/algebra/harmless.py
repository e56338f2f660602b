"""Which PETSc options only tune a solver, or report on the terminal. A case may set no others unless it is trusted."""

import re
from typing import Any

_ACTS = re.compile(
    r"python|pyvista|dll|dump|save|load|file|path|dir(_|$)|draw|plot|saws|socket|(^|_)(lg|info|history|options)(_|$)"
    r"|gasm_(print|view)|nedelec_print|krylov_monitor|jacupdate|monitor_fields|snes_mf_(jorge|compute|version)|debugger"
)
# MUMPS then writes to a Fortran unit, or keeps its factors on disk.
_MUMPS_FILES = re.compile(r"mumps_icntl_(1|2|3|22)$")
_REPORTS = re.compile(r"view(?!_cancel)|monitor(?!_cancel|_pause)|reason$|converged_rate$|final_residual|display$")
# These read their value as a viewer, `type:file:format`. The other reports may read it as the name of a file.
_TAKES_A_VIEWER = re.compile(r"view|reason$|converged_rate$|final_residual|(ksp|snes)_monitor")
_TO_THE_TERMINAL = re.compile(r"(ascii)?(:(stdout|stderr)?(:\w*)?)?")
_PLAIN_VALUE = re.compile(r"[\w+,.\s/-]*", re.ASCII)
_OTHER_VIEWERS = "adios binary cgns draw exodusii glvis hdf5 mathematica matlab python pyvista saws socket vtk vu"


def why_not_harmless(name: str, value: Any) -> str | None:
    """What the option could do besides. PETSc reads names and most values in any letter case."""
    name, text = name.lower(), "" if value is None else str(value)
    if "python" in name + text.lower():
        return "runs Python code"
    if _REPORTS.search(name):
        harmless = not text or bool(_TAKES_A_VIEWER.search(name) and _TO_THE_TERMINAL.fullmatch(text))
    else:
        is_viewer = text.lower().endswith(tuple(_OTHER_VIEWERS.split())) and not name.endswith("_type")
        is_path = "/" in text and "_hypre_" not in name  # hypre has a smoother called SOR/Jacobi
        harmless = bool(_PLAIN_VALUE.fullmatch(text)) and not is_viewer and not is_path
    if _MUMPS_FILES.search(name):
        harmless = text in ("-1", "0") or (text == "6" and not name.endswith("22"))
    if harmless and re.fullmatch(r"\w+", name, re.ASCII) and not _ACTS.search(name):
        return None
    return "can write to a file, or to something else than the terminal"


def as_switch(name: str, value: Any) -> Any:
    """A report that is set to `true` goes to the terminal. PETSc would take the word for a viewer or a file."""
    return None if _REPORTS.search(name.lower()) and str(value).lower() in ("true", "1", "yes", "on") else value
