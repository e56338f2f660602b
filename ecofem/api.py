"""The functions that mirror the commands. Under MPI every rank calls them, and gets the same answer or error."""

import math
import os
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .core.errors import ComputationError, InputError
from .stack import launched_rank, require_dolfinx, start_mpi

if TYPE_CHECKING:
    from .configs.case import Case, CaseLike
    from .plotting.result import Result
    from .studies.job import Job

type Output = str | os.PathLike[str] | None


def load(folder: str | os.PathLike[str]) -> Any:
    """The results in `folder`, however many ranks wrote them.

    That is a `Result`. For a study without fields, it has only `summary`, `status`, `table` and `to_pandas`.
    """
    from .results.reader import Findings

    with suppress(InputError):
        if not Path(folder, "fields.vtkhdf").exists() and "study" in (findings := Findings(folder)).summary:
            return findings
    return _result(folder)


def _result(folder: str | os.PathLike[str]) -> "Result":
    from .plotting.result import Result

    return Result(folder)


def export(
    folder: str | os.PathLike[str],
    to: str | os.PathLike[str],
    *,
    time: Any = None,
    resolution: float | None = None,
    species: str | Sequence[str] | None = None,
    crs: Any = None,
    overwrite: bool = False,
    comm: Any = None,
) -> Path:
    """Write the stored fields of `folder` to a file that ends in .tif, .nc, .gpkg or .csv, and return its path.

    `time` is a stored `t`, a date, a list of them, "last" or "all". `resolution` is in the mesh's unit.
    """
    from .results.export import request

    write = partial(request.export, folder, to, time, species, resolution, crs, overwrite)
    if comm is None and launched_rank() is None:
        exported = write()
    else:
        comm = comm or start_mpi()
        from .core.parallel import on_root

        exported = on_root(comm, write, slow=True)
    for warning in exported.warnings:
        warnings.warn(warning, stacklevel=2)
    return exported.path


def run(
    case: "CaseLike",
    output: Output = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    comm: Any = None,
    mesh: Any = None,
    audit: bool = False,
) -> "Result":
    """Simulate `case` into the folder `output` (default `out/<name>`).

    After `walltime` seconds the run stops with a checkpoint. `mesh` is a DOLFINx mesh in place of the case's.
    """
    case, job = _start("run", case, comm if mesh is None else mesh.comm, output, overwrite, resume, walltime)
    from .studies import run as study

    folder, _ = study.run(case, job, mesh, audit)
    return _result(folder.path)


def converge(
    case: "CaseLike", output: Output = None, *, overwrite: bool = False, comm: Any = None
) -> list[dict[str, Any]]:
    """Run the case's refinement study, and return the rows of `convergence.json`."""
    case, job = _start("converge", case, comm, output, overwrite)
    from .studies import convergence as study

    _, summary, rows = study.converge(case, job)
    if "error" in summary:
        raise ComputationError(summary["error"])
    return rows


def stability(case: "CaseLike", output: Output = None, *, overwrite: bool = False, comm: Any = None) -> dict[str, Any]:
    """Analyse the case's equilibria, and return the content of `stability.json`."""
    case, job = _start("stability", case, comm, output, overwrite)
    from .studies import stability as study

    return study.stability(case, job)[2]


def persistence(
    case: "CaseLike", output: Output = None, *, overwrite: bool = False, comm: Any = None
) -> dict[str, Any]:
    """Find the growth rate of each species when it is rare, and return the content of `persistence.json`."""
    case, job = _start("persistence", case, comm, output, overwrite)
    from .studies.longrun import persistence as study

    return _unless_failed(study.persistence(case, job)[2])


def steady(case: "CaseLike", output: Output = None, *, overwrite: bool = False, comm: Any = None) -> dict[str, Any]:
    """Find the case's steady state and its stability, and return the content of `steady.json`."""
    case, job = _start("steady", case, comm, output, overwrite)
    from .studies.longrun import steady as study

    return _unless_failed(study.steady(case, job)[2])


def _unless_failed(findings: dict[str, Any]) -> dict[str, Any]:
    if "error" in findings:
        raise ComputationError(findings["error"])
    return findings


def control(case: "CaseLike", output: Output = None, *, overwrite: bool = False, comm: Any = None) -> "Result":
    """Find the optimal effort, which is a field of the result. Its summary says whether it `converged`."""
    case, job = _start("control", case, comm, output, overwrite)
    from .studies import control as study

    return _result(study.control(case, job)[0].path)


def fit(
    case: "CaseLike",
    output: Output = None,
    *,
    sample: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    ranks_per_search: int | None = None,
    comm: Any = None,
) -> dict[str, Any]:
    """Estimate the case's parameters, and return the content of `fit.json`, which says whether it `converged`.

    `sample` is the number of draws in each chain. After `walltime` seconds it returns only `status: stopped`.
    """
    case, job = _start("fit", case, comm, output, overwrite, resume, walltime)
    from .studies.fit import study

    return study.fit(case, job, sample, ranks_per_search)[2] or {"status": "stopped", "converged": False}


def sweep(
    case: "CaseLike",
    output: Output = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    ranks_per_member: int | None = None,
    comm: Any = None,
) -> list[dict[str, Any]]:
    """Run the case's sweep, and return the rows of `sweep.csv`. Each has its own `status`."""
    case, job = _start("sweep", case, comm, output, overwrite, resume, walltime)
    from .studies import sweep as study

    return study.sweep(case, job, ranks_per_member)[2]


def ensemble(
    case: "CaseLike",
    output: Output = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    ranks_per_member: int | None = None,
    comm: Any = None,
) -> dict[str, Any]:
    """Run the case's ensemble, and return the content of `ensemble.json`. See its `status` and its `failures`."""
    case, job = _start("ensemble", case, comm, output, overwrite, resume, walltime)
    from .studies.ensemble import study

    found = study.ensemble(case, job, ranks_per_member)[2]
    if found.get("failures"):
        warnings.warn(" ".join(found["warnings"][:2]), stacklevel=2)
    return found


def _start(
    command: str,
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
    return case, Job(comm or world, output, overwrite, resume, deadline, command=command, from_python=True)
