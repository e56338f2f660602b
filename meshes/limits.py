"""Refuses a mesh that would exhaust time or memory, before it is built."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecofem.core.errors import InputError

# PETSc counts in 32 bits a matrix's rows, which are nodes times species, and the entries on each rank.
MAX_ROWS = MAX_ENTRIES_A_RANK = 2_000_000_000
MAX_NODES_A_RANK = 100_000_000
# gmsh and `refine` work on one process; gmsh takes minutes for this many.
MAX_SERIAL_NODES = 5_000_000

# Peak bytes for each vertex, with two species, by dimension and then degree.
_BYTES = {1: (500, 900), 2: (900, 6_000), 3: (4_000, 150_000)}
# At most so many nodes for each vertex, and so many neighbours for each node on average.
_NODES = {1: (1, 2), 2: (1, 6), 3: (1, 26)}
_NEIGHBOURS = {1: (3, 4), 2: (7, 12), 3: (15, 45)}


def machine_memory() -> int:
    """The bytes that this machine has, or that its container may use."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


@dataclass(frozen=True)
class Budget:
    """What a run may use, and what it will put on the mesh."""

    memory: float
    ranks: int = 1
    degree: int = 1
    species: int = 2
    refine: int = 0

    def bytes_a_vertex(self, dimension: int) -> float:
        return _BYTES[dimension][self.degree - 1] * max(1.0, 0.5 + self.species / 4)

    def require(self, vertices: float, dimension: int, serial: bool = True) -> None:
        """Refuse a mesh of about that many vertices before `refine`. `serial`: one process builds it."""
        vertices = min(vertices, 1e100) * 2.0 ** min(dimension * self.refine, 300)
        rows = _NODES[dimension][self.degree - 1] * self.species
        entries = rows * (_NEIGHBOURS[dimension][self.degree - 1] + self.species - 1)
        limits = {
            f"{self.species} species at degree {self.degree}, which PETSc numbers in 32 bits": MAX_ROWS / rows,
            f"{self.memory / 1e9:.0f} GB of memory": self.memory / self.bytes_a_vertex(dimension),
            f"{self.ranks} rank(s)": min(MAX_NODES_A_RANK, MAX_ENTRIES_A_RANK / entries) * self.ranks,
            "a mesh that one process builds": MAX_SERIAL_NODES if serial else MAX_ROWS,
        }
        reason, limit = min(limits.items(), key=lambda item: item[1])
        if vertices > limit:
            raise InputError(
                f"the mesh would have about {vertices:.3g} nodes; the limit is {limit:,.0f} for {reason}. "
                "Use a coarser mesh"
            )
