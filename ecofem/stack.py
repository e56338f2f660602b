"""Loads MPI and DOLFINx, or says what is wrong with them and how to mend it."""

import os
import shutil
import sys
import time
import traceback
import warnings
from pathlib import Path
from types import TracebackType
from typing import Any

from .core.errors import ComputationError, EcofemError
from .core.signals import keeping_signals

HOW_TO_GET = (
    "In ecofem's source folder, `make setup` makes an environment that fits. Or use one with fenics-dolfinx 0.11 and "
    "real scalars from conda-forge, Spack or your cluster, or install the extra [binary]: pip install '.[binary]'"
)
DOLFINX, OLDEST_PETSC = (0, 11), (3, 23)
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def launched_rank() -> int | None:
    """This process's rank if a launcher started it. It needs no MPI."""
    names = (*_RANK_VARIABLES, "SLURM_PROCID") if _slurm_tasks() > 1 else _RANK_VARIABLES
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def _launched_size() -> int:
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), _slurm_tasks())


def _slurm_tasks() -> int:
    """Those of `srun`, unless it has only opened a terminal."""
    return 1 if "SLURM_PTY_PORT" in os.environ else int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def own_launcher() -> str | None:
    """The `mpirun` that was installed beside this Python."""
    return shutil.which("mpirun", path=str(Path(sys.executable).parent))


def one_thread() -> None:
    """Ranks fill the cores, so BLAS gets one thread. It counts only before NumPy is loaded."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def require_dolfinx() -> Any:
    """The world's communicator."""
    try:
        with keeping_signals():
            world = start_mpi()
            import dolfinx
            from petsc4py import PETSc
    except (ImportError, OSError, RuntimeError) as error:
        raise ComputationError(f"DOLFINx is missing or does not load ({error}). {HOW_TO_GET}") from error
    if fault := _unsupported(dolfinx.__version__, PETSc.Sys.getVersion(), PETSc.ScalarType.__name__):
        raise ComputationError(f"{fault}. {HOW_TO_GET}")
    if world.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _on_uncaught_error
    return world


def _unsupported(dolfinx: str, petsc: tuple[int, ...], scalars: str) -> str | None:
    if tuple(map(int, dolfinx.split(".")[:2])) != DOLFINX:
        return f"DOLFINx {dolfinx} is not supported: ecofem needs version {DOLFINX[0]}.{DOLFINX[1]}"
    if petsc < OLDEST_PETSC:
        return f"PETSc {petsc[0]}.{petsc[1]} is too old: ecofem needs {OLDEST_PETSC[0]}.{OLDEST_PETSC[1]} or later"
    if scalars != "float64":
        kind = "complex" if "complex" in scalars else "single-precision"
        return (
            f"this DOLFINx and its PETSc are built for {kind} scalars, but ecofem needs real ones in double precision"
        )
    return None


def start_mpi() -> Any:
    """Under the launcher of another MPI, one library aborts and the other starts copies that do not see each other."""
    import mpi4py

    ours_to_start = launched_rank() is not None and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
    if ours_to_start:
        mpi4py.rc(initialize=False, finalize=True)
    with warnings.catch_warnings(action="ignore"):  # of the same fault
        from mpi4py import MPI
    vendor, size = MPI.get_vendor()[0], _launched_size()
    if not MPI.Is_initialized():
        if vendor == "Open MPI" and size > 1 and "PMIX_RANK" not in os.environ:
            raise _wrong_launcher(vendor, size)
        needs_hydra = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
        if needs_hydra and "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ:
            raise _wrong_launcher(vendor, size)
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1 and size > 1:
        raise _wrong_launcher(vendor, size)
    return MPI.COMM_WORLD


def _wrong_launcher(vendor: str, size: int) -> ComputationError:
    remedy = f"Start it with {own_launcher() or f'the mpirun of {vendor}'}"
    if _slurm_tasks() > 1:
        remedy += (
            f", or with srun --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}. "
            "If the tasks are meant to be separate jobs, unset SLURM_STEP_NUM_TASKS in each"
        )
    return ComputationError(
        f"the launcher belongs to another MPI: this DOLFINx uses {vendor}, so the {size} process(es) cannot work "
        f"together. {remedy}"
    )


def wait_for_rank_0() -> None:
    """After an error of all ranks. A launcher may end them all when the first one fails, before the message is out."""
    if launched_rank() is not None:
        try:
            start_mpi().Barrier()
        except (ImportError, RuntimeError, EcofemError):
            time.sleep(2 if launched_rank() else 0)


def end_all_ranks(message: str, status: int) -> None:
    """Report an error that may be this rank's alone, and end the other ranks, which would wait for ever."""
    mpi = sys.modules.get("mpi4py.MPI")
    comm = mpi.COMM_WORLD if mpi and mpi.Is_initialized() else None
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
