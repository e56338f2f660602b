"""The initial densities."""

import numpy as np

from ecofem.models.model import Species
from ecofem.models.symbols import Field, T

from .system import System


def interpolate_initial(system: System, end: float) -> None:
    """Set the state to the initial expressions at the nodes, and refuse a model that is not finite there."""
    sites = system.data.at_nodes
    for name, expr in system.model.parameters.items():
        if not expr.has(Field) and any(
            used.has(expr) for species in system.model.species for _, used in species.expressions()
        ):
            sites.require(sites.evaluate(expr), ("parameters", name))
    for species, row in zip(system.model.species, system.state.values, strict=True):
        key = ("species", species.name)
        row[:] = sites.require(sites.evaluate(species.initial), (*key, "initial"))
        require_diffusion(system, species, end)
    impose_dirichlet(system, 0.0)


def require_diffusion(system: System, species: Species, end: float) -> None:
    """A coefficient that varies in time is sampled, so that most wrong signs are found before the run."""
    sites, key = system.data.at_nodes, ("species", species.name, "diffusion")
    for t in np.linspace(0, end, 101 if species.diffusion.has(T) else 1) if system.space.dimension else ():
        sites.require(sites.evaluate(species.diffusion, t), key, t, lowest=0)


def impose_dirichlet(system: System, t: float) -> None:
    for boundary, row in zip(system.boundaries, system.state.values, strict=True):
        if boundary.values:
            row[boundary.dirichlet_nodes] = boundary.dirichlet_values(t)
