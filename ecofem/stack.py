"""Loads MPI and DOLFINx, or says how to get them."""

import os
import sys
import time
import traceback
from types import TracebackType
from typing import Any

from .core.errors import ComputationError, EcofemError
from .core.signals import keeping_signals

HOW_TO_GET = (
    "Install ecofem with its extra [binary], which brings DOLFINx, PETSc and MPI (in a clone: pip install "
    "'.[binary]'), or use an environment with fenics-dolfinx 0.11 from conda, Spack or your cluster"
)
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def launched_rank() -> int | None:
    """This process's rank if an MPI launcher started it. It needs no MPI."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


def one_thread() -> None:
    """Ranks fill the cores, so BLAS gets one thread. It counts only before NumPy is loaded."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def require_dolfinx() -> Any:
    """The world's communicator."""
    try:
        with keeping_signals():
            from mpi4py import MPI

            import dolfinx
            import petsc4py.PETSc  # noqa: F401
    except (ImportError, OSError, RuntimeError) as error:
        raise ComputationError(f"DOLFINx is missing or does not load ({error}). {HOW_TO_GET}") from error
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ComputationError(f"DOLFINx {dolfinx.__version__} is too old. {HOW_TO_GET}")
    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _on_uncaught_error
    return MPI.COMM_WORLD


def loaded_world() -> Any:
    """The world's communicator, or None if MPI has not been loaded."""
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)


def end_all_ranks(message: str, status: int) -> None:
    """Report an error that may be this rank's alone, and end the other ranks, which would wait for ever."""
    comm = loaded_world()
    if comm and comm.rank:
        time.sleep(1 + comm.rank / comm.size)  # if a lower rank failed too, it speaks and ends this one first
    print(message, file=sys.stderr, flush=True)
    if comm and comm.size > 1:
        time.sleep(0.1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # MPI would add a message of its own
        comm.Abort(status)


def _on_uncaught_error(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, EcofemError):  # all ranks raise it together
        sys.__excepthook__(kind, error, trace)
    else:
        end_all_ranks("".join(traceback.format_exception(error)), 1)
