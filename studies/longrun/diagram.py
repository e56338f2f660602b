"""Follows the branches of steady states along a scan, and finds where they fold, cross or start to oscillate."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError
from ecofem.solvers.algebra.continuation import Curve, Node, correct, parameter_axis
from ecofem.solvers.longrun.spectrum import Modes

from ..statistics import STATISTICS, statistics_of
from .setting import Scan, Setting
from .settling import NoSteadyState, Search, Steady
from .states import LENGTH, MOST_MODES, MOST_POINTS, States


@dataclass(frozen=True, eq=False)
class _Bifurcation:
    """`vectors` are the modes that cross. Only `before` others grow there. `last`: the branch ends in it."""

    kind: str
    node: Node
    branch: int
    frequency: float
    vectors: list[Floats]
    before: int
    last: bool


class Diagram:
    """`rows` are those of `branch.csv`, with their head. It takes the other branch at up to `switches` points."""

    def __init__(self, setting: Setting, scan: Scan, switches: int, tell: Callable[[float, str], None]) -> None:
        self._setting, self._scan, self._switches, self._tell = setting, scan, switches, tell
        self._states, self._names = States(setting, scan), setting.system.model.names
        columns = [f"{name}_{statistic}" for name in self._names for statistic in STATISTICS]
        own = ["branch", "stable", "growing", "growth_rate", "frequency", "bifurcation", *columns]
        self.rows: list[list[Any]] = [[f"parameters.{scan.name}" if scan.name in own else scan.name, *own]]
        self.warnings: list[str] = []
        self._curves: list[Curve] = []
        self._found: list[_Bifurcation] = []
        self._tried: list[_Bifurcation] = []
        self.first: tuple[float, Steady] | None = None

    def draw(self, own: Steady | None) -> None:
        """Start from the first value, from the case's `own` state, and from the last value if no branch gets there."""
        scan, failure = self._scan, None
        share = -1.0 if scan.own is None else scan.share(scan.own)
        seeds = [(share, own)] if own and 0 <= share <= 1 else []
        for shares in ((0.0, 0.02), (1.0, 0.98), (0.5,)):
            reached = any(node.point[-1] >= LENGTH * (1 - 1e-9) for curve in self._curves for node in curve.nodes)
            if reached or (shares == (0.5,) and self._curves):
                break
            try:
                seeds = [self._seed(shares), *seeds]
            except NoSteadyState as error:
                failure = error
            if seeds and not self._curves:
                self._measure_by(seeds)
            for share, steady in seeds:
                point = self._states.point(steady.state, share)
                self._take(correct(self._states, point, parameter_axis(point)))
            seeds = []
            self._switch()
        if not self._curves:
            raise failure or ComputationError("no branch could be followed, since the steady states are not isolated")

    def _seed(self, shares: tuple[float, ...]) -> tuple[float, Steady]:
        """An end of the range may be special, as a rate of 0 is. Then a value near it serves."""
        for share in shares:
            self._setting.move(self._scan, self._scan.value(share))
            steady = Search(self._setting, self._states.group, 1).find(thoroughly=False)
            if not steady.modes.neutral and len(steady.totals) == len(self._states.totals):
                break
        self.first = self.first or (self._scan.value(share), steady)
        return share, steady

    def _measure_by(self, seeds: list[tuple[float, Steady]]) -> None:
        states, equations = self._states, self._setting.solver(self._states.group).equations
        sizes = np.max([equations.sizes(steady.state) for _, steady in seeds], axis=0)
        fallback = np.maximum(equations.sizes(self._setting.initial), sizes.max())
        states.scale = np.where(sizes > 0, sizes, np.where(fallback > 0, fallback, 1.0))
        states.signed[[a for _, steady in seeds for a in steady.negative]] = True
        states.signed |= [equations.largest(-row) > 0 for row in self._setting.initial]

    def _take(self, start: Node | None) -> None:
        states = self._states
        if start is None or not -1e-9 <= start.point[-1] <= LENGTH + 1e-9 or states.is_negative(start.point):
            return
        if not any(curve.holds(start.point) for curve in self._curves):
            self._tell(0.0, f"following branch {len(self._curves) + 1}")
            self._curves.append(curve := Curve(states, start, (0.0, LENGTH)))
            self._survey(curve, len(self._curves))

    def _survey(self, curve: Curve, number: int) -> None:
        states, count = self._states, [2]

        @cache
        def spectrum(place: float) -> Modes:
            modes = states.modes(curve.at(place).point, count[0])
            return Modes(modes.values, None, modes.negligible)  # the vectors of all points would fill the memory

        kinds = dict.fromkeys(curve.places, "")
        for n, place in enumerate(curve.places):
            self._tell(n / len(curve.places), f"eigenvalues on branch {number}")
            count[0] = min(spectrum(place).growing + 2, MOST_MODES)
            if n:
                count[0] = min(max(count[0], spectrum(curve.places[n - 1]).growing + 1), MOST_MODES)
                kinds |= self._crossings(curve, number, n, spectrum)
        for place, kind in sorted(kinds.items()):
            if kind or not states.is_negative(curve.at(place).point):
                modes, (solver, u) = spectrum(place), states.at(point := curve.at(place).point)
                first = complex(modes.values[0]) if len(modes.values) else complex(np.nan)
                row = [states.value(point), number, int(modes.stable), modes.growing, first.real, abs(first.imag), kind]
                self.rows.append(row + statistics_of(solver.equations.system, u).ravel().tolist())
        for end, node in zip(curve.ends, (curve.nodes[0], curve.nodes[-1]), strict=True):
            if end == "lost" or (end == "left" and len(curve.nodes) > MOST_POINTS):
                where = f"{self._scan.name} = {states.value(node.point):.6g}"
                self.warnings.append(f"Branch {number} could not be followed beyond {where}.")
        if max(spectrum(place).growing for place in curve.places) >= MOST_MODES:
            self.warnings.append(f"Where over {MOST_MODES} modes of branch {number} grow, no bifurcation was sought.")

    def _crossings(self, curve: Curve, number: int, n: int, spectrum: Callable[[float], Modes]) -> dict[float, str]:
        """The places between two nodes at which eigenvalues cross the imaginary axis, with their kinds."""
        states, places, kinds = self._states, curve.places[n - 1 : n + 1], dict[float, str]()
        ends = list(map(spectrum, places))
        k, most = sorted(min(modes.growing, MOST_MODES) for modes in ends)

        def real_part(place: float, k: int, level: float) -> float:
            values = spectrum(place).values
            values = values if len(values) > k else states.modes(curve.at(place).point, k + 1).values
            return float(values[k].real - level * spectrum(place).negligible)

        while k < most:
            # An eigenvalue that is zero at a node, or all along, hides the change of sign.
            level = float(min(real_part(place, k, -1) for place in places) >= 0)
            place = curve.enclose(partial(real_part, k=k, level=level), *places)
            modes = states.modes((node := curve.at(place)).point, most + 1)
            value, spread = modes.values[k], max(abs(real_part(one, k, 0)) for one in places)
            together = [j for j in range(k, most) if abs(modes.values[j].real - value.real) <= 1e-5 * spread]
            turns = curve.nodes[n - 1].tangent[-1] * curve.nodes[n].tangent[-1] <= 0 and abs(node.tangent[-1]) < 1e-3
            kind = "hopf" if abs(value.imag) > max(1e-4 * spread, modes.negligible) else "fold" if turns else "branch"
            last = any(states.is_negative(one.point) for one in curve.nodes[n - 1 : n + 1])
            vectors = [part for j in together for part in (modes.vectors[j].real, modes.vectors[j].imag)]
            found = _Bifurcation(kind, node, number, abs(value.imag), vectors, k, last)
            if not states.is_negative(node.point, 1e-4):
                known = next((one for one in self._found if self._is_same(one, found)), None)
                self._found += [] if known else [found]
                kinds[place] = (known or found).kind
            k = max(together, default=k) + 1
        return kinds

    def _is_same(self, a: _Bifurcation, b: _Bifurcation) -> bool:
        """The same point, or its mirror image. Other states may bifurcate at the same value, as in separate ponds."""
        gap = a.node.point - b.node.point
        near = self._states.inner(gap, gap) < 1e-6 and abs(gap[-1]) < 1e-5 and (a.kind == "hopf") == (b.kind == "hopf")
        if near and a.branch != b.branch:
            return True
        if a.kind != b.kind or abs(gap[-1]) >= 1e-7:
            return False
        return bool(np.allclose(self._states.moments(a.node.point), self._states.moments(b.node.point), 1e-3, 1e-3))

    def _switch(self) -> None:
        """Branch points at which stability changes come first."""
        tried = self._tried
        while len(tried) < self._switches:
            waiting = [one for one in self._found if one.kind == "branch" and one not in tried]
            if not (waiting := [one for one in waiting if one.branch == 1 or one.last or not one.before]):
                return
            tried.append(point := min(waiting, key=lambda one: one.before))
            for direction in self._directions(point):
                with suppress(ComputationError):
                    self._leave(point.node, direction)

    def _leave(self, node: Node, direction: Floats) -> None:
        for step in (0.03, -0.03, 0.003, -0.003):
            start = correct(self._states, node.point + step * direction, direction, 30 * abs(step))
            if start and 0 <= start.point[-1] <= LENGTH and not self._states.is_negative(start.point):
                return self._take(start)
        value = self._states.value(node.point)
        if not start:
            self.warnings.append(f"One branch that starts at {self._scan.name} = {value:.6g} could not be followed.")
        return None

    def _directions(self, point: _Bifurcation) -> Iterator[Floats]:
        """Across the branch, in the modes that cross. A multiple eigenvalue leaves the choice open. Then the modes
        nearest to a slope along x, and to one along the diagonal, are taken. On a square they are stripes and spots.
        """
        states = self._states
        equations, basis = states.at(point.node.point)[0].equations, list[Floats]()
        for vector in point.vectors:
            mode = np.append(vector / states.scale, 0.0)
            size = states.inner(mode, mode)
            mode -= sum(states.inner(mode, one) * one for one in basis)
            basis += [mode / np.sqrt(rest)] if (rest := states.inner(mode, mode)) > 1e-10 * size else []
        slopes = np.exp(3 * equations.places)
        shares = np.sqrt(np.arange(1.0, len(states.scale) + 1))[:, None]
        probes = [slopes[:1].sum(axis=0), slopes.sum(axis=0), np.prod(slopes, axis=0)]
        taken: list[Floats] = []
        for probe in probes:
            probe = np.append(shares * probe, 0.0)
            direction = np.sum([states.inner(probe, one) * one for one in basis], axis=0)
            if (size := np.sqrt(states.inner(direction, direction))) > 1e-6 * np.sqrt(states.inner(probe, probe)):
                direction = direction / size
                if len(taken) < min(len(basis), 2) and all(abs(states.inner(direction, one)) < 0.99 for one in taken):
                    taken.append(direction)
        chord = self._tangent(point)
        for direction in taken or basis[:1]:
            across = direction - states.inner(direction, chord) * chord
            yield across / np.sqrt(states.inner(across, across))

    def _tangent(self, point: _Bifurcation) -> Floats:
        """The tangent is not defined at the point itself, so that of the nearest node stands for it."""
        nodes, inner = self._curves[point.branch - 1].nodes, self._states.inner
        gaps = [inner(node.point - point.node.point, node.point - point.node.point) for node in nodes]
        return nodes[int(np.argmin([gap if gap > 1e-8 else np.inf for gap in gaps]))].tangent

    def bifurcations(self) -> list[dict[str, Any]]:
        found = []
        for one in self._found:
            solver, u = self._states.at(one.node.point)
            means = dict(zip(self._names, statistics_of(solver.equations.system, u)[:, 0].tolist(), strict=True))
            entry = {
                "kind": one.kind,
                "value": self._states.value(one.node.point),
                "branch": one.branch,
                "means": means,
            }
            found.append(entry | ({"frequency": one.frequency} if one.kind == "hopf" else {}))
        return found
