"""The non-negative equilibria of reactions whose coefficients are plain numbers."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .evaluation import evaluate
from .model import Model
from .symbols import Expr

type Floats = NDArray[np.float64]

# With more species than this, not every set of survivors is tried.
ALL_SETS = 8
_STARTS = 48


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`freedom` is the dimension of the line or surface of equilibria that `state` lies on."""

    state: Floats
    freedom: int = 0

    @property
    def support(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.state).tolist())


class Kinetics:
    """The reactions and sources of `model`, with `values` for everything but the densities."""

    def __init__(self, model: Model, values: Mapping[Expr, Any]) -> None:
        self.model, self.values, self.count = model, values, len(model.species)
        # A species that can be absent is sought through its per-capita rate, which keeps Newton's method off zero.
        self._optional = [
            one.rate is not None and not self._at([one.source], np.zeros((self.count, 1))).any()
            for one in model.species
        ]
        self._equations: list[Expr] = [
            one.rate if free else one.reaction + one.source
            for one, free in zip(model.species, self._optional, strict=True)
        ]
        self._slopes = [[equation.diff(u) for u in model.densities] for equation in self._equations]

    def _at(self, expressions: Sequence[Expr], states: Floats) -> Floats:
        """A row for each state, which are the columns of `states`."""
        known = {**self.values, **dict(zip(self.model.densities, states, strict=True))}
        columns = [np.full(states.shape[1], evaluate(expr, known.__getitem__)) for expr in expressions]
        return np.array(columns).reshape(len(expressions), states.shape[1]).T

    def jacobian(self, state: Floats) -> Floats:
        return self._at([entry for row in self.model.jacobian for entry in row], state[:, None]).reshape(self.count, -1)

    def nearby_jacobians(self, state: Floats) -> list[Floats]:
        """Those of states just beside it. They differ where the reactions have no derivative, as a ratio at zero."""
        random = np.random.default_rng(0)
        return [self.jacobian(state + (state == 0) * 1e-12 * 10 ** random.uniform(-3, 0, self.count)) for _ in range(6)]

    def equilibria(self, typical: Floats) -> list[Equilibrium]:
        """Those found from seeded starts around the densities `typical`. A line is given by one of its points."""
        starts = np.where(typical > 0, typical, 1.0)[:, None] * np.ones(_STARTS)
        spread = np.random.default_rng(0).uniform(-1, 1, starts.shape) * np.linspace(0, 2.5, _STARTS) ** 2
        found: list[Equilibrium] = []
        for present in self._survivors():
            for state in self.solve(present, starts * 10**spread):
                if any(np.allclose(state, old.state, rtol=1e-5, atol=0) for old in found):
                    continue
                if any(old.freedom and old.support == Equilibrium(state).support for old in found):
                    continue
                found.append(Equilibrium(state, self._freedom(present, state)))
        return sorted(found, key=lambda one: (len(one.support), one.support, one.state.tolist()))

    def _survivors(self) -> Iterator[list[int]]:
        optional = [i for i, free in enumerate(self._optional) if free]
        sizes = range(len(optional) + 1) if len(optional) <= ALL_SETS else (0, 1, len(optional) - 1, len(optional))
        for size in sizes:
            for absent in itertools.combinations(optional, size):
                yield [i for i in range(self.count) if i not in absent]

    def _linearised(self, present: list[int], states: Floats) -> tuple[Floats, Floats]:
        slopes = self._at([self._slopes[i][j] for i in present for j in present], states)
        return self._at([self._equations[i] for i in present], states), slopes.reshape(-1, len(present), len(present))

    def present(self, state: Floats) -> list[int]:
        return [i for i in range(self.count) if state[i] or not self._optional[i]]

    def solve(self, present: list[int], starts: Floats) -> list[Floats]:
        """The equilibria with just these species that damped Gauss-Newton reaches from the columns of `starts`."""
        states = np.zeros_like(starts)
        if not present:
            return [states[:, 0]]
        states[present] = starts[present]
        with np.errstate(all="ignore"):
            for _ in range(120):
                residuals, slopes = (
                    np.nan_to_num(part, posinf=0, neginf=0) for part in self._linearised(present, states)
                )
                rows = np.abs(slopes).max(axis=2, keepdims=True) + 1e-300
                change = -(np.linalg.pinv(slopes / rows, rcond=1e-13) @ (residuals[..., None] / rows))[..., 0].T
                # A density shrinks or grows at most tenfold in a step, so it stays positive.
                moved = np.clip(states[present] + change, states[present] / 10, states[present] * 10)
                settled = (np.abs(change) <= 1e-14 * moved) | (moved < 1e-20 * starts[present])
                states[present] = np.clip(moved, 0, 1e40)
                if settled.all(axis=0).all():
                    break
            states[states < 1e-13 * starts] = 0
            residuals, slopes = self._linearised(present, states)
            good = (np.abs(residuals) <= 1e-11 * (np.abs(slopes) @ states[present].T[..., None])[..., 0]).all(axis=1)
        return [s for s in states.T[good] if self.present(s) == present and s.max() < 1e30]

    def _freedom(self, present: list[int], state: Floats) -> int:
        """How many directions lead to further equilibria. A double root has a null direction too, but stays put."""
        if not state.any():
            return 0
        slopes = np.nan_to_num(self._linearised(present, state[:, None])[1][0]) * state[present]
        _, sizes, directions = np.linalg.svd(slopes / (np.abs(slopes).max(axis=1, keepdims=True) + 1e-300))
        count = 0
        for direction in directions[sizes < 1e-7]:
            start = state.copy()
            start[present] *= 1 + 0.01 * direction
            count += any(
                not np.allclose(other, state, rtol=1e-3, atol=0) for other in self.solve(present, start[:, None])
            )
        return count
