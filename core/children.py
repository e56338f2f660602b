"""The environment for a child process that is no rank."""

import os

_OF_LAUNCHERS = ("PMI", "OMPI_COMM", "PRTE", "HYDI", "HYDRA", "MPI_LOCAL", "SLURM_STEP", "SLURM_PROCID")


def outside_the_launch() -> dict[str, str]:
    """Without the launcher's variables, with which the child would take itself for its parent's rank."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_OF_LAUNCHERS)}
