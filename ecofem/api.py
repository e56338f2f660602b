"""The functions that mirror the commands. Under MPI every rank calls them, and gets the same answer or error."""

import math
import os
import time
from typing import TYPE_CHECKING, Any

from .stack import require_dolfinx

if TYPE_CHECKING:
    from .configs.case import Case, CaseLike
    from .results.result import Result
    from .studies.job import Job

type Output = str | os.PathLike[str] | None


def load(folder: str | os.PathLike[str]) -> "Result":
    """The results in `folder`, however many ranks wrote them."""
    from .results.result import Result

    return Result(folder)


def run(
    case: "CaseLike",
    output: Output = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    comm: Any = None,
    mesh: Any = None,
) -> "Result":
    """Simulate `case` into the folder `output` (default `out/<name>`).

    After `walltime` seconds the run stops with a checkpoint. `mesh` is a DOLFINx mesh in place of the case's.
    """
    case, job = _start(case, comm if mesh is None else mesh.comm, output, overwrite, resume, walltime)
    from .studies import run as study

    folder, _ = study.run(case, job, mesh)
    return load(folder.path)


def _start(
    case: "CaseLike",
    comm: Any,
    output: Output,
    overwrite: bool,
    resume: bool = False,
    walltime: float | None = None,
) -> tuple["Case", "Job"]:
    from .configs.case import Case

    case, world = Case.of(case), require_dolfinx()
    from .studies.job import Job

    deadline = math.inf if walltime is None else time.monotonic() + walltime
    return case, Job(comm or world, output, overwrite, resume, deadline)
