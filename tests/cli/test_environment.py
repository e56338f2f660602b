"""A wrong environment gets one message with its cause and remedy, before any work."""

import os
import subprocess

import pytest

from ecofem.cli import doctor
from support import launch, predator_and_prey, save

# What a launcher tells each of the two processes that it starts.
LAUNCHERS = {
    "MPICH": lambda rank: {"PMI_RANK": rank, "PMI_SIZE": "2"},
    "Open MPI": lambda rank: {"PMIX_RANK": rank, "OMPI_COMM_WORLD_RANK": rank, "OMPI_COMM_WORLD_SIZE": "2"},
    "srun without PMI": lambda rank: {"SLURM_PROCID": rank, "SLURM_STEP_NUM_TASKS": "2"},
}


@pytest.fixture
def run(tmp_path):
    path = save(predator_and_prey(), tmp_path / "a.yaml")
    return lambda **options: launch("run", path, "-o", tmp_path / "out", **options)


def vendor():
    from mpi4py import MPI

    return MPI.get_vendor()[0]


@pytest.mark.ranks
@pytest.mark.parametrize("slurm", [False, True])
def test_the_launcher_of_another_mpi_starts_no_copies(slurm, run, tmp_path):
    other = LAUNCHERS["srun without PMI" if slurm else "MPICH" if vendor() == "Open MPI" else "Open MPI"]
    (first, _, message), (second, _, silence) = (run(env=other(rank)) for rank in "01")
    assert (first, second, len(message.splitlines()), silence) == (1, 1, 1, ""), message
    assert all(part in message for part in ("belongs to another MPI", vendor(), "Start it with"))
    assert ("srun --mpi=" in message, (tmp_path / "out").exists()) == (slurm, False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PETSc.ScalarType = complex", "built for complex scalars"),
        ("dolfinx.__version__ = '0.10.0.post2'", "DOLFINx 0.10.0.post2 is not supported"),
        ("sys.modules['dolfinx'] = None", "DOLFINx is missing"),
    ],
)
def test_a_wrong_dolfinx_is_named(change, cause, run, tmp_path):
    loaded = "import sys; from mpi4py import MPI; import dolfinx, ecofem.cli; from petsc4py import PETSc"
    status, _, message = run(program=("-c", f"{loaded}; {change}; exit(ecofem.cli.main())"))
    assert (status, len(message.splitlines()), cause in message, "make setup" in message) == (1, 1, True, True), message
    assert not (tmp_path / "out").exists()


def test_an_old_petsc_is_named():
    from ecofem.stack import _unsupported

    assert "PETSc 3.22 is too old" in _unsupported("0.11.0", (3, 22, 4), "float64")
    assert _unsupported("0.11.1", (3, 23, 0), "float64") is None


def test_the_reason_for_an_overflow_is_petscs():
    from petsc4py import PETSc

    from ecofem.solvers.algebra.nonlinear import _NOT_FINITE

    reasons = PETSc.SNES.ConvergedReason
    assert (getattr(reasons, "DIVERGED_FUNCTION_NANORINF", None) or reasons.DIVERGED_FNORM_NAN) == _NOT_FINITE


@pytest.mark.ranks
def test_the_doctor_finds_all_well_even_with_one_core():
    """Open MPI has a slot for each core."""
    stripped = dict.fromkeys(doctor.ANY_RANKS, "")
    one_core = {min(os.sched_getaffinity(0))}
    status, out, _ = launch("doctor", env=stripped, preexec_fn=lambda: os.sched_setaffinity(0, one_core))
    assert (status, out.count("two ranks"), out.count(vendor())) == (0, 1, 1), out
    assert "from conda-forge" in out or "from the extra [binary]" in out or "from /" in out


def test_the_doctor_gives_a_launchers_own_cause(tmp_path):
    launcher = tmp_path / "mpirun"
    rule = "-" * 74
    launcher.write_text(
        f"#!/bin/sh\nprintf -- '{rule}\\nNot enough\\nslots.\\n\\nAdvice.\\n{rule}\\n\\0' >&2; exit 1\n"
    )
    launcher.chmod(0o755)
    assert subprocess.run([launcher], capture_output=True, check=False).stderr.endswith(b"\0")
    assert doctor._try("MPI", "", "Mend it", True, [str(launcher)]).text == "Not enough slots. Mend it"


def test_a_plain_run_imports_only_what_it_uses(run):
    unused = {"scipy", "gmsh", "matplotlib", "pyvista", "shapely"}
    program = ("-c", f"import sys, ecofem.cli; ecofem.cli.main(); print({unused} & set(sys.modules))")
    assert run(program=program)[1].endswith("set()\n")
