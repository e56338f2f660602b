"""Loads MPI and DOLFINx, or says how to get them."""

import os
import sys
from types import TracebackType
from typing import Any

from .models.errors import ComputationError, EcofemError
from .models.signals import keeping_signals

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
        sys.excepthook = _end_all_ranks
    return MPI.COMM_WORLD


def _end_all_ranks(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """A script that dies on one rank would leave the others waiting for ever."""
    from mpi4py import MPI

    sys.__excepthook__(kind, error, trace)
    sys.stderr.flush()
    if not isinstance(error, EcofemError):
        MPI.COMM_WORLD.Abort(1)
