"""The linear stability of a uniform state, without space and against waves."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats

from ..dispersal import profile_of, transform
from ..integrals import Kernel
from ..symbols import Expr
from .spectrum import Spectrum, eigenvalues

_SAMPLES_A_DECADE = 16
_MOST_PEAKS = 4


@dataclass(frozen=True)
class Spread:
    """The Fourier symbol of a term: how a wave in the species `column` changes the species `row`.

    It diffuses with the `tensor` and drifts with the `velocity`. `kind` is `riesz` or `spectral` for fractional
    diffusion, `upwind` for a species' own transport, and `galerkin` for any further flux.
    The wave may first pass through integrals with the `operators`, whose parameters have the `values`.
    """

    row: int
    column: int
    tensor: Floats
    velocity: Floats
    order: float = 2.0
    kind: str = "galerkin"
    operators: Sequence[Expr] = ()
    values: Mapping[Expr, Any] = field(default_factory=dict)

    def passed(self, waves: Floats) -> Any:
        """What its integrals leave of each wave."""
        return math.prod(transform(one, self.values, waves) for one in self.operators)

    @property
    def coefficient(self) -> float:
        return float(np.abs(self.tensor).max())

    def diffusion(self, waves: Floats) -> Floats:
        if self.kind == "riesz":
            return np.asarray(self.coefficient * (np.abs(waves) ** self.order).sum(axis=1))
        if self.kind == "spectral":
            return np.asarray(self.coefficient * np.linalg.norm(waves, axis=1) ** self.order)
        return np.asarray((waves @ self.tensor * waves).sum(axis=1))

    def symbol(self, waves: Floats) -> Any:
        """What it multiplies each wave by, given a wave vector in each row."""
        return (-self.diffusion(waves) - 1j * waves @ self.velocity) * self.passed(waves)


@dataclass(frozen=True)
class Reach:
    """The part `weight` of an entry of the reactions' Jacobian, which acts through integrals with these `operators`."""

    row: int
    column: int
    weight: float
    operators: Sequence[Expr]
    values: Mapping[Expr, Any]

    def symbol(self, waves: Floats) -> Any:
        """How much more it multiplies each wave by than a uniform disturbance."""
        return self.weight * (math.prod(transform(one, self.values, waves) for one in self.operators) - 1)


@dataclass(frozen=True)
class Movement:
    """The symbols of all terms that move `count` species, and of the integrals in their reactions.

    `lowest` is the wavenumber of the longest wave that fits into the habitat.
    """

    count: int
    dimension: int
    spreads: Sequence[Spread]
    reaches: Sequence[Reach] = ()
    lowest: float = 0.0

    def symbols(self, waves: Floats) -> Any:
        """A matrix for each wave."""
        matrices = np.zeros((len(waves), self.count, self.count), dtype=complex)
        terms: list[Spread | Reach] = [*self.spreads, *self.reaches]
        for one in terms:
            matrices[:, one.row, one.column] += one.symbol(waves)
        return matrices

    @property
    def moving(self) -> Any:
        """Whether each species moves."""
        rows = [one.row for one in self.spreads if one.coefficient or one.velocity.any()]
        return np.isin(np.arange(self.count), rows + [one.row for one in self.reaches])

    @property
    def widths(self) -> list[float]:
        """Those of the kernels."""
        terms: list[Spread | Reach] = [*self.spreads, *self.reaches]
        pairs = ((operator, one.values) for one in terms for operator in one.operators)
        return [profile_of(*pair, self.dimension).width for pair in pairs if isinstance(pair[0], Kernel)]

    def range_of_waves(self, slowest: float, fastest: float) -> tuple[float, float] | None:
        """The wavenumbers between which movement matters beside reactions with these rates, if it does at all."""
        slowest = slowest or max((abs(one.weight) for one in self.reaches), default=0.0)
        ends = [*self.wavenumbers(1e-8 * slowest), *self.wavenumbers(1e8 * (fastest or slowest))] if slowest else []
        ends += [number / width for width in self.widths for number in (1e-4, 1e3)]
        if all(isinstance(operator, Kernel) for one in self.reaches for operator in one.operators):
            return (min(ends), max(ends)) if ends else None
        # A total treats every wave unlike a uniform disturbance, so the habitat says how long a wave can be.
        return self.lowest, max([2 * self.lowest, *ends])

    @property
    def drifts(self) -> bool:
        return any(one.velocity.any() for one in self.spreads)

    def directions(self) -> Floats:
        """Unit vectors worth trying. Drift, a tensor and the Riesz operator make them differ."""
        axes, relative = np.eye(self.dimension), np.array([one.velocity for one in self.relative().spreads])
        isotropic = all(one.kind != "riesz" and (one.tensor == one.tensor[0, 0] * axes).all() for one in self.spreads)
        others = [*axes[1:], axes.sum(axis=0), *relative] if relative.any() or not isotropic else []
        if relative.any() and self.dimension > 1:
            across = np.linalg.svd(relative)[2]
            others += [np.cos(a) * across[0] + np.sin(a) * across[-1] for a in np.linspace(0, np.pi / 2, 13)]
        others += [
            axis for one in self.spreads if not isotropic for axis in np.linalg.eigh(one.tensor + one.tensor.T)[1].T
        ]
        return np.array([d / np.linalg.norm(d) for d in (axes[0], *others) if d.any()])

    def relative(self) -> "Movement":
        """As seen from the first species. A drift that all share changes no growth rate."""
        shared = sum(one.velocity for one in self.spreads if one.row == one.column == 0)
        seen = (one if one.kind == "galerkin" else replace(one, velocity=one.velocity - shared) for one in self.spreads)
        return replace(self, spreads=list(seen))

    def wavenumbers(self, rate: float) -> list[float]:
        """Those at which each kind of movement is as fast as `rate`. That of one species by another has units."""
        own = [one for one in self.spreads if one.row == one.column and (one.coefficient or one.velocity.any())]
        sizes = (
            pair
            for one in own or self.spreads
            for pair in ((one.coefficient, one.order), (np.linalg.norm(one.velocity), 1))
        )
        return [float((rate / size) ** (1 / order)) for size, order in sizes if size]


def classify(spectrum: Spectrum) -> dict[str, Any]:
    """The kind of an equilibrium without space. `hopf`: a pair of complex eigenvalues grows, so it oscillates away."""
    grows, decays, turns = spectrum.signs > 0, spectrum.signs < 0, spectrum.turns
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
        "local_growth_rate": float(spectrum.values[0].real) + 0.0,
        "eigenvalues": [[z.real + 0.0, z.imag + 0.0] for z in map(complex, spectrum.values)],
    }


def rate_range(spectrum: Spectrum) -> tuple[float, float]:
    """The slowest and the fastest rate of the reactions. Entries off the diagonal count only through their cycles."""
    sizes, diagonal = np.abs(spectrum.values), np.abs(spectrum.matrix.diagonal())
    sure = diagonal > 10 * np.ptp(spectrum.matrices.diagonal(axis1=1, axis2=2), axis=0)
    rates = [*sizes[sizes > spectrum.errors], *diagonal[sure]]
    return (min(rates), max(*rates, eigenvalues(np.abs(spectrum.matrices[:1]))[0, 0].real)) if rates else (0.0, 0.0)


def _with_transport(jacobian: Floats, movement: Movement, waves: Floats) -> Any:
    symbols = movement.relative().symbols(waves)
    return jacobian + (symbols if symbols.imag.any() else symbols.real)


def growth_rates(jacobian: Floats, movement: Movement, waves: Floats, neutral: int = 0) -> Floats:
    """That of each wave, without the `neutral` eigenvalues nearest to zero."""
    values = eigenvalues(_with_transport(jacobian, movement, waves))
    if neutral:
        values = np.take_along_axis(values, np.abs(values).argsort(axis=1)[:, neutral:], axis=1)
    return np.asarray(values.real.max(axis=1))


def wave_spectrum(spectrum: Spectrum, movement: Movement, wave: Floats, neutral: int = 0) -> Spectrum:
    return Spectrum(_with_transport(spectrum.matrices, movement, wave[None]), neutral)


def highest_wave(spectrum: Spectrum, movement: Movement, height: Callable[[Floats], Floats]) -> Floats | None:
    """The wave vector, other than zero, at which `height` is largest. It is None where transport changes nothing."""
    movement = movement.relative()
    if not (movement.dimension and (ends := movement.range_of_waves(*rate_range(spectrum)))):
        return None
    low, high = np.log10(ends)
    logs = np.linspace(low, high, min(int((high - low) * _SAMPLES_A_DECADE), 1000))
    directions = movement.directions()
    directions = directions[~np.tril(np.abs(directions @ directions.T) > 1 - 1e-12, -1).any(axis=1)]

    def along(units: Floats, logs: Floats) -> Floats:
        return height((10 ** logs[..., None] * units[:, None]).reshape(-1, units.shape[1])).reshape(len(units), -1)

    heights = along(directions, logs)
    # A narrow peak may rise above a broad one between two samples, so each likely one is narrowed down.
    around = np.pad(heights, ((0, 0), (1, 1)), mode="reflect")
    sides = np.array([around[:, :-2], around[:, 2:]])
    hopes = np.where(heights >= sides.max(axis=0), heights + (heights - sides.min(axis=0)) / 2, -np.inf).ravel()
    likely = np.sort(hopes.argsort()[::-1][: min((hopes >= heights.max()).sum(), _MOST_PEAKS * len(directions))])
    units, centres, tops = directions[likely // len(logs)], logs[likely % len(logs)], heights.ravel()[likely]
    width = logs[1] - logs[0]
    for _ in range(7 if np.any((low < centres) & (centres < high)) else 0):
        tried = np.clip(centres[:, None] + np.linspace(-width, width, 17), low, high)
        heights = along(units, tried)
        centres, tops, width = tried[np.arange(len(tried)), heights.argmax(axis=1)], heights.max(axis=1), width / 8
    best = np.argmax(tops >= tops.max() - 1e-10 * abs(tops.max()))  # of equal peaks, the first direction's
    return np.asarray(10 ** centres[best] * units[best])


def fastest_mode(spectrum: Spectrum, movement: Movement) -> tuple[Spectrum, float, Floats]:
    """The spectrum of the wave that grows fastest, its wavenumber, and its direction."""
    wave = highest_wave(spectrum, movement, lambda waves: growth_rates(spectrum.matrix, movement, waves))
    if wave is not None:
        peak, number = wave_spectrum(spectrum, movement, wave), float(np.linalg.norm(wave))
        if peak.values[0].real - peak.errors[0] > spectrum.values[0].real + spectrum.errors[0]:
            return peak, number, wave / number
    return spectrum, 0.0, np.eye(1, movement.dimension)[0]
