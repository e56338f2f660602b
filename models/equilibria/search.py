"""Seeks all non-negative equilibria of reactions, and says why the list may be incomplete."""

import itertools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats
from ecofem.core.errors import listing

from ..special import STAIRS
from ..symbols import AtMost, Less
from .kinetics import Equilibrium, Kinetics, Totals
from .newton import Equations, reach
from .rounding import NOISE
from .scales import DECADE
from .spectrum import Spectrum

# Every set of survivors is tried for so many species. With more, about as many sets are.
ALL_SETS = 8
_STARTS, _ROUNDS = 64, 5
# Of more equilibria than the first number with the same survivors, only the second number is listed.
_TOO_MANY, _LISTED = 100, 20
INCOMPLETE = "The list of equilibria may be incomplete: "


class Search:
    """`equilibria` is what was found, and `doubts` has a sentence for each kind of reason why more may exist."""

    def __init__(self, kinetics: Kinetics, totals: Totals | None = None, below_zero: bool = True) -> None:
        self._kinetics, self._totals = kinetics, totals or kinetics.totals
        self._random = np.random.default_rng(0)
        self._switches = sp.Tuple(*kinetics.equations).has(Less, AtMost, sp.sign, *STAIRS)
        self.doubts: dict[str, str] = {}
        with np.errstate(all="ignore"):
            self.supports = list(self._supports())
            found = [one for support in self.supports for one in self._with(support)]
            if below_zero:
                self._look_below_zero()
        lines = [kinetics.present(one.state) for one in found if one.freedom]
        if kinetics.present(zero := np.zeros(kinetics.count)) in lines and not self._totals.met_by(zero):
            found = [one for one in found if one.support]  # it is only the end of a line
        self.equilibria = sorted(found, key=lambda one: (len(one.support), one.support, _rounded(one.state)))

    def _doubt(self, kind: str, cause: str) -> None:
        self.doubts.setdefault(kind, f"{INCOMPLETE}{cause}.")

    def _names(self, species: list[int]) -> str:
        return listing([self._kinetics.model.names[i] for i in species])

    def _signs(self, support: list[int]) -> Floats:
        """Those of each species' rate of change, at sample states in which only `support` is present."""
        kinetics = self._kinetics
        changes, sizes = kinetics.changes(kinetics.spread_out(support, kinetics.samples[:, support]))
        return np.where(np.abs(changes) > NOISE * sizes, np.sign(changes), 0)

    def _closure(self, support: list[int]) -> list[int]:
        """`support` with the species that cannot stay absent beside it."""
        while not all(self._kinetics.optional):
            fed = (np.abs(self._signs(support).mean(axis=0)) == 1) & ~np.array(self._kinetics.optional)
            if (more := sorted({*support, *np.flatnonzero(fed).tolist()})) == support:
                break
            support = more
        return support

    def _supports(self) -> Iterator[list[int]]:
        """The sets of species that could be the survivors of an equilibrium."""
        everyone = range(count := self._kinetics.count)
        if count <= ALL_SETS:
            sets = (list(some) for size in range(count + 1) for some in itertools.combinations(everyone, size))
            yield from (some for some in sets if self._closure(some) == some)
            return
        found = [self._closure([])]
        for support in found:
            larger = (self._closure(sorted([*support, i])) for i in everyone if i not in support)
            found += [some for some in map(list, dict.fromkeys(map(tuple, larger))) if some not in found]
            if len(found) > 2**ALL_SETS:
                self._doubt(
                    "sets", "with this many species, only states with none, one, all but one or all of them were sought"
                )
                few = [[], *([i] for i in everyone), *([j for j in everyone if j != i] for i in everyone), [*everyone]]
                found = [list(some) for some in dict.fromkeys(tuple(self._closure(some)) for some in few)]
                break
        yield from found

    def _with(self, support: list[int]) -> list[Equilibrium]:
        """The equilibria in which just these species are present."""
        kinetics = self._kinetics
        if not support:
            return [Equilibrium(zero)] if kinetics.is_at_rest(zero := np.zeros(kinetics.count)) else []
        # Conserved totals make lines of equilibria. The points with the initial totals stand for them.
        held = self._totals.count_among(support)
        if held and (found := self._listed(support, kinetics.among(support, self._totals))):
            return [Equilibrium(one.state, one.freedom + held) for one in found]
        return self._listed(support, kinetics.among(support))

    def _listed(self, support: list[int], equations: Equations) -> list[Equilibrium]:
        kinetics = self._kinetics
        points, flat = self._roots(support, equations)
        if len(points) > _TOO_MANY:
            self._doubt("many", f"there are very many with {self._names(support)}, and {_LISTED} of them are listed")
            points = points[np.abs(np.log(points / kinetics.scales.centre[support])).sum(axis=1).argsort()[:_LISTED]]
        found = [Equilibrium(state) for state in kinetics.spread_out(support, points)]
        return found + (self._line(support, equations) if flat else [])

    def _starts(self, support: list[int], count: int) -> Floats:
        """Most lie at or around a balance of terms, and the rest around the middle of the balances."""
        scales = self._kinetics.scales
        starts = scales.draw(support, count, self._random)[support].T
        starts[::4] = scales.centre[support]
        decades = np.resize([1, 0, 0.3, 1, 4, 0.03, 1, 2], count)[:, None]
        return np.asarray(starts * 10 ** (decades * self._random.uniform(-1, 1, starts.shape)))

    def _near(self, roots: Floats) -> Floats:
        """Starts between known roots and beside them, where a root with a small basin may lie."""
        a, b = np.log(roots[self._random.integers(len(roots), size=(2, _STARTS))])
        beside = 10 ** self._random.uniform(-4, 0.5, (_STARTS, 1)) * self._random.uniform(-1, 1, a.shape)
        between = a + (b - a) * self._random.uniform(0.05, 0.95, (_STARTS, 1))
        # Species that barely act on one another have a root for each mixture of their own roots.
        mixed = np.unique(self._random.permuted(np.vstack([a, b]), axis=0), axis=0)
        return np.asarray(np.exp([*np.where((a == b).all(axis=1, keepdims=True), a + beside, between), *mixed]))

    def _brackets(self, equations: Equations, starts: Floats) -> tuple[Floats, Floats]:
        """For one unknown: a start in each interval of a fine grid over which the sign changes, and its width."""
        logs = np.log(starts[:, 0])
        coarse = np.linspace(logs.min() - 8 * DECADE, logs.max() + 8 * DECADE, 500)
        grid = np.unique([*coarse, *np.linspace(logs.min(), logs.max(), 1000), *logs])
        residuals = equations(np.exp(grid)[:, None])[0]
        signs = np.where(np.abs(residuals) > NOISE, np.sign(residuals), 0)
        changes = np.flatnonzero((signs[:-1] * signs[1:] < 0).any(axis=1))[: 2 * _TOO_MANY]
        return np.exp((grid[changes] + grid[changes + 1]) / 2)[:, None], np.diff(grid)[changes] / 3

    def _roots(self, support: list[int], equations: Equations) -> tuple[Floats, bool]:
        """The isolated roots, and whether others turned up that are not isolated."""
        roots, errors, flat = np.zeros((0, len(support))), np.zeros(0), False
        starts = self._starts(support, _STARTS)
        if linear := not self._switches and self._is_linear(support, starts):
            starts = starts[:8]
        elif len(support) > ALL_SETS:
            self._doubt("species", "with this many species, the search may miss some")
        starts[0] = self._initial(support)
        for number in range(_ROUNDS):
            limits = np.full(len(starts), DECADE)
            if len(support) == 1 and not linear:
                more, widths = self._brackets(equations, starts)
                starts, limits = np.vstack([more, starts]), np.append(widths, limits)
            reached, known = reach(equations, starts, limits), len(roots)
            self._look_for_jumps(support, equations, reached.points[reached.stuck])
            points = reached.points[reached.solved]
            least = np.linalg.svd(equations(points)[1], compute_uv=False)[:, -1] if len(points) else np.zeros(0)
            isolated = least > 1e-7
            if not isolated.all():
                isolated[~isolated] = _freedom(equations, points[~isolated]) == 0
            flat |= not isolated.all()
            for point, size in zip(points[isolated], least[isolated], strict=True):
                error = min(20 * NOISE / max(size, NOISE), 2e-3) + 1e-11
                if not (np.abs(np.log(roots / point)).max(axis=1) <= errors + error).any():
                    roots, errors = np.vstack([roots, point]), np.append(errors, error)
            if linear or len(roots) > _TOO_MANY or (len(roots) == known and (number or not known)):
                return roots, flat
            starts = np.vstack([self._starts(support, _STARTS * (number + 1)), self._near(roots)])
        self._doubt("more", f"new ones with {self._names(support)} still turned up at the end of the search")
        return roots, flat

    def _is_linear(self, support: list[int], points: Floats) -> bool:
        """Whether the equations are, so that they have at most one isolated root."""
        kinetics = self._kinetics
        states = kinetics.spread_out(support, points)
        slopes = kinetics.gross(states)[1][:, kinetics.present(states[0])][:, :, support] / points[:, None]
        return bool(np.allclose(slopes, slopes[0], rtol=1e-12, atol=0))

    def _initial(self, support: list[int]) -> Floats:
        typical = self._kinetics.typical
        return np.where(typical > 0, typical, self._kinetics.scales.centre)[support]

    def _line(self, support: list[int], equations: Equations) -> list[Equilibrium]:
        """One point of a line of equilibria.

        Far from the balances a term drowns in the rounding of the others, which looks like a line too. So the line
        has to be reached again from their middle.
        """
        kinetics = self._kinetics
        starts = kinetics.scales.centre[support] * 10 ** self._random.uniform(-1, 1, (24, len(support)))
        reached = reach(equations, np.vstack([self._initial(support), starts]))
        points = reached.points[reached.solved]
        freedom = _freedom(equations, points) if len(points) else np.zeros(0)
        if not (freedom[int(reached.solved[0]) :] > 0).any():
            self._doubt("flat", f"the equations of {self._names(support)} are singular at very low or high densities")
            return []
        states = kinetics.spread_out(support, points[freedom > 0])
        lines = [Equilibrium(state, int(f)) for state, f in zip(states, freedom[freedom > 0], strict=True)]
        within = (kinetics.jacobians(one.state, freedom=one.freedom)[:, support][:, :, support] for one in lines[:12])
        if len({int((Spectrum(matrices).signs > 0).sum()) for matrices in within}) > 1:
            cause = "lie on lines, and differ in their stability from the one point that is listed"
            self._doubt("lines", f"some with {self._names(support)} {cause}")
        return lines[:1]

    def _look_for_jumps(self, support: list[int], equations: Equations, points: Floats) -> None:
        """A rate may jump across zero. A state can rest there, although it is no root."""
        if not self._switches or not len(points):
            return
        here = equations(points)[0]
        for shift in (*np.eye(len(support)), *-np.eye(len(support))):
            beside = equations(points * (1 + 1e-7 * shift))[0]
            if (jumps := ((here * beside < 0) & (np.abs(here - beside) > 1e-4)).any(axis=1)).any():
                place = describe(self._kinetics, self._kinetics.spread_out(support, points[jumps])[0])
                self._doubt("jump", f"a reaction jumps across zero near {place}, and a state may rest on such a jump")

    def _look_below_zero(self) -> None:
        """Doubt the list if a species can become negative, unless it is by a constant loss and no root lies there."""
        kinetics, everyone = self._kinetics, list(range(self._kinetics.count))
        leaking, constant = [], True
        for i in (i for i in everyone if not kinetics.optional[i]):
            others = [j for j in everyone if j != i]
            if (self._signs(others)[:, i] < 0).any():
                losses = kinetics.changes(kinetics.spread_out(others, kinetics.samples[:, others]))[0][:, i]
                leaking.append(i)
                constant &= bool(np.allclose(losses, losses[0], rtol=1e-9, atol=0))
        if leaking and (not constant or len(leaking) > 3 or self._has_negative_root(leaking)):
            cause = "and equilibria with a negative value were not sought"
            self._doubt("negative", f"the reactions do not keep {self._names(leaking)} from becoming negative, {cause}")

    def _has_negative_root(self, leaking: list[int]) -> bool:
        for support in self.supports:
            choices = [(1, -1) if i in leaking else (1,) for i in support]
            for signs in list(itertools.product(*choices))[1:]:
                if reach(self._kinetics.among(support), self._starts(support, _STARTS) * signs).solved.any():
                    return True
        return False


def describe(kinetics: Kinetics, state: Floats) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(kinetics.model.names, state, strict=True))


def _rounded(state: Floats) -> list[float]:
    """For an order that rounding does not change."""
    return [float(f"{value:.9g}") for value in state]


def _freedom(equations: Equations, roots: Floats) -> Floats:
    """How many directions lead from each root to further ones. A double root has a null direction but stays put."""
    _, sizes, directions = np.linalg.svd(equations(roots)[1], full_matrices=False)
    which, null = np.nonzero(sizes < 1e-7)
    reached = reach(equations, roots[which] * (1 + 0.02 * directions[which, null]))
    moved = np.abs(np.log(reached.points / roots[which]) * directions[which, null]).sum(axis=1)
    return np.asarray(np.bincount(which, reached.solved & (np.abs(moved - 0.02) < 0.01), len(roots)))
