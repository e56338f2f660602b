"""What the discrete transport does to each wave that a mesh can carry."""

import math
from typing import Any

import numpy as np

from ecofem.meshes.data import Floats
from ecofem.models.dispersion import Movement

from .space import Space
from .transport import Part

# More waves than this along an axis are thinned, by dimension.
_MOST = {1: 4096, 2: 256, 3: 40}


class Modes:
    """`waves` has a wave vector in each row.

    On a grid with lumped degree 1 they and their symbols are exact. Elsewhere they run up to the largest
    eigenvalue of the mesh's Laplacian, and take the symbols of the equations.
    """

    def __init__(self, space: Space, movement: Movement, direction: Floats, mass_spread: float) -> None:
        self._movement, self._grid = movement, space.habitat.grid if space.lumped_p1 else None
        self.waves = np.zeros((1, 0))
        if grid := self._grid:
            axes: list[Floats] = []
            for cells, joined, h in zip(grid.cells, grid.periodic, grid.spacing, strict=True):
                numbers = (
                    np.arange(-(cells // 2) * bool(axes and movement.velocities.any()), cells // 2 + 1) * 2
                    if joined
                    else np.arange(cells + 1)
                )
                kept = (
                    np.linspace(0, len(numbers) - 1, min(len(numbers), _MOST[space.dimension] + 1)).round().astype(int)
                )
                axes.append(np.pi * numbers[kept] / cells / h)
            self.waves = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, space.dimension)
        elif space.dimension:
            matrix = space.stiffness
            bound = ((matrix.diagonal + space.pattern.row_sums(np.abs(matrix.off))) / space.scaling).max(initial=0)
            self.waves = (
                np.linspace(0, math.sqrt(mass_spread * max(space.comm.allgather(bound))), 2000)[:, None] * direction
            )

    def symbols(self, part: Part) -> Any:
        """A row for each wave, and a column for each species."""
        movement = self._movement
        D, v = movement.coefficients * (part != "drift"), movement.velocities * (part != "diffusion")
        if self._grid is None:
            return Movement(D, movement.orders, v, movement.along_axes).symbols(self.waves)
        h = self._grid.spacing
        discrete = 2 * np.sin(self.waves * h / 2) / h
        spread = Movement(D, movement.orders, 0 * v, movement.along_axes).symbols(discrete)
        with np.errstate(all="ignore"):  # the diffusion that fitted fluxes add
            added = np.where(v == 0, 0, np.abs(v) * h / 2 / np.tanh(np.abs(v) * h / (2 * D[:, None])) - D[:, None])
        return spread - discrete**2 @ added.T - 1j * (np.sin(self.waves * h) / h) @ v.T
