"""Names the initial values, sources and fluxes that the mesh is too coarse to see."""

from ecofem.models.symbols import COORDINATES

from .system import System


def unresolved_data(system: System, end: float, projected: bool) -> list[str]:
    """A warning for each of them. It is collective, and gives the same on all ranks."""
    sites = system.data.in_cells if projected and system.space.dimension else system.data.at_nodes
    return [
        f"species.{species.name}.initial is 0 at every node. If it is narrower than a cell, use a finer mesh."
        for species in system.model.species
        if species.initial.has(*COORDINATES[: system.space.dimension])
        and not system.comm.allreduce(int(sites.evaluate(species.initial).any()))
    ]
