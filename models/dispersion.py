"""The linear stability of a uniform state, without space and against waves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .equilibria import Floats

_SAMPLES = 250


@dataclass(frozen=True)
class Movement:
    """Each species' coefficient, order and velocity. `along_axes` marks the Riesz operator, which is not isotropic."""

    coefficients: Floats
    orders: Floats
    velocities: Floats
    along_axes: Any

    def symbols(self, waves: Floats) -> Any:
        """What transport multiplies each wave by: a row for each wave vector, and a column for each species."""
        isotropic = np.linalg.norm(waves, axis=1)[:, None] ** self.orders
        by_axis = (np.abs(waves)[:, :, None] ** self.orders).sum(axis=1)
        return -self.coefficients * np.where(self.along_axes, by_axis, isotropic) - 1j * waves @ self.velocities.T

    def directions(self) -> Floats:
        """Unit vectors worth trying. Drift and the Riesz operator make them differ."""
        dimension = self.velocities.shape[1]
        relative = self.velocities - self.velocities[0]
        others = (
            [*np.eye(dimension)[1:], np.ones(dimension), *relative] if relative.any() or self.along_axes.any() else []
        )
        if relative.any() and dimension > 1:
            across = np.linalg.svd(relative)[2]
            others += [np.cos(a) * across[0] + np.sin(a) * across[-1] for a in np.linspace(0, np.pi / 2, 13)]
        return np.array([d / np.linalg.norm(d) for d in (np.eye(dimension)[0], *others) if d.any()])


def classify(jacobian: Floats) -> dict[str, Any]:
    """The kind of an equilibrium without space. `hopf`: a pair of complex eigenvalues grows, so it oscillates away."""
    values = np.linalg.eigvals(jacobian)
    zero = 1e-9 * np.abs(values).max()
    grows, decays, turns = values.real > zero, values.real < -zero, np.abs(values.imag) > zero
    if grows.any() and decays.any():
        kind = "saddle focus" if turns.any() else "saddle"
    elif grows.all() or decays.all():
        kind = f"{'stable' if decays.all() else 'unstable'} {'focus' if turns.any() else 'node'}"
    else:
        kind = (
            "unstable, with a neutral direction" if grows.any() else "centre" if (turns & ~decays).any() else "neutral"
        )
    return {
        "type": kind,
        "stable": bool(decays.all()),
        "hopf": bool((grows & turns).any()),
        "local_growth_rate": float(values.real.max()),
        "eigenvalues": [[z.real, z.imag] for z in sorted(map(complex, values), key=lambda z: (-z.real, -z.imag))],
    }


def growth_rates(jacobian: Floats, movement: Movement, waves: Floats) -> Floats:
    matrices = jacobian + movement.symbols(waves)[:, :, None] * np.eye(len(jacobian))
    return np.asarray(np.linalg.eigvals(matrices).real.max(axis=1))


def fastest_mode(jacobian: Floats, movement: Movement) -> tuple[float, float, Floats]:
    """The largest growth rate of any wave, its wavenumber, and its direction."""
    rate, moving = np.abs(jacobian).max() or 1.0, movement.coefficients > 0
    speeds = np.linalg.norm(movement.velocities, axis=1)
    scales = [*(rate / movement.coefficients[moving]) ** (1 / movement.orders[moving]), *rate / speeds[speeds > 0]] or [
        1
    ]
    best = (-np.inf, 0.0, np.zeros(movement.velocities.shape[1]))
    for direction in movement.directions() if len(best[2]) else [best[2]]:
        numbers = np.append(0, np.geomspace(min(scales) / 1e4, max(scales) * 100, _SAMPLES))
        for _ in range(5):  # each pass narrows the interval around the peak
            rates = growth_rates(jacobian, movement, numbers[:, None] * direction)
            i = 0 if numbers[0] == 0 and rates.max() <= rates[0] + 1e-13 * rate else int(rates.argmax())
            peak = float(rates[i]), float(numbers[i]), direction
            numbers = np.linspace(numbers[max(i - 1, 0)], numbers[min(i + 1, len(numbers) - 1)], 41)
        best = peak if peak[0] > best[0] + 1e-12 * rate else best
    return best
