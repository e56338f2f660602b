"""Reactions whose coefficients are plain numbers, and the equations of their equilibria."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats

from ..model import Model, Species
from ..symbols import Expr
from .newton import Equations, reach
from .rounding import NOISE, Formulas
from .scales import DECADE, Scales
from .spectrum import SAMPLES, Spectrum


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`freedom` is the dimension of the line or surface of equilibria that `state` lies on."""

    state: Floats
    freedom: int = 0

    @property
    def support(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.state).tolist())


@dataclass(frozen=True)
class Totals:
    """Sums of densities that the reactions conserve: a row of weights for each, and its amount at the start."""

    weights: Floats
    amounts: Floats

    def linearised(self, states: Floats) -> tuple[Floats, Floats]:
        """As `Kinetics.linearised`, for the equations that hold each total at its amount."""
        terms = self.weights * states[:, None]
        sizes = np.abs(terms).sum(axis=2) + np.abs(self.amounts)
        sizes[sizes == 0] = 1
        return (terms.sum(axis=2) - self.amounts) / sizes, terms / sizes[..., None]

    def met_by(self, state: Floats) -> bool:
        return bool((np.abs(self.linearised(state[None])[0]) < 1e-9).all())

    def count_among(self, species: Any) -> int:
        """How many of the totals stay independent when only `species` count."""
        weights = self.weights[:, species]
        if not weights.any():
            return 0
        for axis in (0, 1) * 8:  # this evens out the units
            largest = np.abs(weights).max(axis=axis, keepdims=True)
            weights = weights / np.where(largest > 0, largest, 1)
        return int(np.linalg.matrix_rank(weights, tol=1e-13))


@lru_cache(16)
def _formulas(species: tuple[Species, ...], optional: tuple[bool, ...]) -> tuple[list[Expr], Formulas]:
    """The equations of an equilibrium, and the formulas of them and of their slopes."""
    equations: list[Expr] = [
        one.rate if free else one.reaction + one.source for one, free in zip(species, optional, strict=True)
    ]
    return equations, Formulas([*equations, *(equation.diff(one.symbol) for equation in equations for one in species)])


@lru_cache(16)
def _plain_formulas(species: tuple[Species, ...]) -> tuple[Formulas, Formulas, Formulas]:
    """The sources, the rates of change and the Jacobian."""
    return (
        Formulas([one.source for one in species]),
        Formulas([one.reaction + one.source for one in species]),
        Formulas([one.reaction.diff(other.symbol) for one in species for other in species]),
    )


class Kinetics:
    """The reactions and sources of `model`, with `values` for everything but the densities.

    `typical` is the initial state. It sets the conserved totals, and any scale that the reactions leave open.
    """

    def __init__(self, model: Model, values: Mapping[Expr, Any], typical: Floats | None = None) -> None:
        self.model, self.values, self.count = model, values, len(model.species)
        self.typical = np.zeros(self.count) if typical is None else typical
        sources, self._changes, self._jacobian = _plain_formulas(model.species)
        # A species that can be absent is sought through its per-capita rate, which keeps Newton's method off zero.
        fed = self.at(sources, np.zeros((1, self.count)))[0][0]
        self.optional = tuple(bool(one.rate is not None and not s) for one, s in zip(model.species, fed, strict=True))
        self.equations, self._equations = _formulas(model.species, self.optional)

    def at(self, formulas: Formulas, states: Floats) -> tuple[Floats, Floats]:
        """Their values and gross sizes, with a row for each row of `states`."""
        columns = states[0] if len(states) == 1 else states.T
        return formulas.at({**self.values, **dict(zip(self.model.densities, columns, strict=True))}, len(states))

    def changes(self, states: Floats) -> tuple[Floats, Floats]:
        return self.at(self._changes, states)

    def jacobian(self, state: Floats) -> Floats:
        return self.at(self._jacobian, state[None])[0].reshape(self.count, -1)

    def present(self, state: Floats) -> list[int]:
        return [i for i in range(self.count) if state[i] or not self.optional[i]]

    @cached_property
    def scales(self) -> Scales:
        changes = [one.reaction + one.source for one in self.model.species]
        return Scales(changes, self.model.densities, self.values, np.abs(self.typical))

    @cached_property
    def samples(self) -> Floats:
        """Positive states in rows, all over the range in which the reactions change their manner."""
        random, count = np.random.default_rng(0), 48 + 4 * self.count
        spread = random.uniform(-DECADE, DECADE, (count, self.count)) * np.linspace(0.5, 3, count)[:, None]
        states = self.scales.draw(list(range(self.count)), count, random).T
        states[: count // 2] = self.scales.centre
        return np.asarray(states * np.exp(spread))

    @cached_property
    def totals(self) -> Totals:
        with np.errstate(all="ignore"):
            changes, sizes = self.changes(self.samples)
            usable = np.isfinite(sizes).all(axis=1)
            weights = _conserved(changes[usable], sizes[usable])
        return Totals(weights, weights @ self.typical)

    def gross(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The equations of an equilibrium, their slopes by the densities' logarithms, and their gross sizes."""
        n = self.count
        values, sizes = self.at(self._equations, states)
        with np.errstate(all="ignore"):
            slopes = values[:, n:].reshape(-1, n, n) * states[:, None]
        slopes[~np.isfinite(slopes)] = 0
        sizes = np.maximum(sizes[:, :n], np.abs(slopes).sum(axis=2))
        return values[:, :n], slopes, np.where(sizes > 0, sizes, 1)

    def linearised(self, states: Floats) -> tuple[Floats, Floats]:
        """The equations and their slopes as shares of the gross sizes, which frees them of all units."""
        residuals, slopes, sizes = self.gross(states)
        with np.errstate(all="ignore"):
            return residuals / sizes, slopes / sizes[..., None]

    def spread_out(self, support: list[int], points: Floats) -> Floats:
        """The states in which the species `support` have the densities `points`, and the others are absent."""
        states = np.zeros((len(points), self.count))
        states[:, support] = points
        return states

    def among(self, support: list[int], totals: Totals | None = None) -> Equations:
        """The equations for the densities of `support` when the others are absent, with `totals` if it is given."""
        rows = [i for i in range(self.count) if i in support or not self.optional[i]]

        def equations(points: Floats) -> tuple[Floats, Floats]:
            states = self.spread_out(support, points)
            residuals, slopes = (part[:, rows] for part in self.linearised(states))
            if totals:
                more = totals.linearised(states)
                residuals, slopes = np.hstack([residuals, more[0]]), np.hstack([slopes, more[1]])
            return residuals, slopes[:, :, support]

        return equations

    def is_at_rest(self, state: Floats) -> bool:
        return bool((np.abs(self.linearised(state[None])[0][0, self.present(state)]) <= 100 * NOISE).all())

    def solve(self, present: list[int], starts: Floats) -> list[Floats]:
        """The equilibria with just these species that Newton's method reaches from the columns of `starts`."""
        found = (self._solve(present, start) for start in self.spread_out(present, np.abs(starts[present].T)))
        return [state for state in found if state is not None and self.present(state) == present]

    def _solve(self, present: list[int], start: Floats) -> Floats | None:
        if self.present(start) == present and self.is_at_rest(start):
            return start
        support = present
        if not start[present].all():
            start = np.where(start > 0, start, self.scales.centre)
        while support:
            reached = reach(self.among(support), start[None, support])
            if reached.solved[0]:
                return np.asarray(self.spread_out(support, reached.points)[0])
            # A stage of a life cycle has no per-capita rate, yet it can vanish with the other stages.
            left = [i for i, u in zip(support, reached.points[0], strict=True) if u > 1e-9 * start[i]]
            if left == support:
                return None
            support = left
        return np.zeros(self.count) if self.is_at_rest(np.zeros(self.count)) else None

    def jacobians(self, state: Floats, totals: Totals | None = None, freedom: int = 0) -> Floats:
        """The Jacobian at an equilibrium, and then copies that differ from it as much as rounding could make them."""
        random, support = np.random.default_rng(0), np.flatnonzero(state).tolist()
        states = np.tile(state, (SAMPLES + 1, 1))
        if support:
            slopes = self.among(support, totals)(state[None, support])[1][0]
            _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
            # Rounding moves a double root by its square root. Along a line of equilibria it does no harm.
            errors = np.where(sizes > NOISE, np.minimum(NOISE / np.maximum(sizes, NOISE), 1e-3), NOISE**0.5)
            errors[len(errors) - freedom :] = 0
            states[1:, support] *= 1 + random.uniform(-1, 1, (SAMPLES, len(errors))) * errors @ directions
        values, sizes = (np.nan_to_num(part, posinf=1e100, neginf=-1e100) for part in self.at(self._jacobian, states))
        values[1:] += NOISE * sizes[1:] * random.uniform(-1, 1, sizes[1:].shape)
        return values.reshape(-1, self.count, self.count)

    def nearby_jacobians(self, state: Floats) -> list[Floats]:
        """Those of states just beside `state`, if the reactions have no derivative there, as a ratio at zero."""
        random, centre = np.random.default_rng(0), self.scales.centre
        nearby = state + (state == 0) * centre * 10 ** random.uniform(-27, -24, (12, self.count))
        values, sizes = self.at(self._jacobian, np.vstack([state, np.where(state == 0, centre, state), nearby]))
        with np.errstate(all="ignore"):
            if (np.abs(values[2:] - values[0]) <= 1e-4 * (np.abs(values[0]) + sizes[1])).all():
                return []
        return list(np.nan_to_num(values[2:], posinf=1e100, neginf=-1e100).reshape(-1, self.count, self.count))

    def spectrum(self, equilibrium: Equilibrium) -> tuple[Spectrum, bool]:
        """Its spectrum, and whether the reactions are smooth there. If not, it is that of the worst state beside it."""
        if nearby := self.nearby_jacobians(equilibrium.state):
            return max(map(Spectrum.of, nearby), key=lambda one: one.values[0].real), False
        return Spectrum(self.jacobians(equilibrium.state, freedom=equilibrium.freedom)), True


def _conserved(changes: Floats, sizes: Floats) -> Floats:
    """The weights under which every row of `changes` sums to zero, in echelon form."""
    count = changes.shape[1]
    if len(changes) < 2 * count:
        return np.zeros((0, count))
    units = np.array([np.exp(np.log(column[column > 0]).mean()) if column.any() else 1.0 for column in sizes.T])
    changes, sizes = changes / units, sizes / units
    _, values, directions = np.linalg.svd(changes / (sizes.max(axis=1, keepdims=True) + 1e-300), full_matrices=False)
    rows = directions[values < 1e-13]
    for i in range(len(rows)):
        pivot = np.abs(rows[i]).argmax()
        rows[i] /= rows[i, pivot]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != i), rows[i])
    rows[np.abs(rows) < 1e-10] = 0
    kept = (np.abs(changes @ rows.T) <= 1e-12 * sizes @ np.abs(rows.T)).all(axis=0)
    return np.asarray(rows[kept] / units)
