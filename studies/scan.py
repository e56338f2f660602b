"""Follows the equilibria along one parameter, and finds where they change their kind."""

from functools import partial
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, suggestion
from ecofem.models.equilibria.dispersion import fastest_mode
from ecofem.models.equilibria.kinetics import Equilibrium
from ecofem.models.equilibria.newton import reach
from ecofem.models.equilibria.search import INCOMPLETE, Search, describe
from ecofem.solvers.algebra.continuation import Curve, correct, parameter_axis

from .branches import Axis, Branch, Family
from .frozen import Frozen
from .job import Job
from .thresholds import Sample, Threshold, Thresholds

MAX_POINTS = 1000
_MOST_BRANCHES = 300


def scan(case: Case, frozen: Frozen, job: Job, own: Search) -> tuple[dict[str, Any], list[str]]:
    """The scan's part of `stability.json`, and its warnings. `own` is the search at the case's own value."""
    spec, names = case.spec.stability, case.model.names
    assert spec
    if spec.parameter not in case.model.parameters:
        cause = f"unknown parameter {spec.parameter!r}. {suggestion(spec.parameter, case.model.parameters)}"
        raise InputError(cause, ("stability", "parameter"))
    if spec.points > MAX_POINTS or spec.range[0] == spec.range[1]:
        raise InputError(f"a scan needs two different ends, and the limit is {MAX_POINTS} points", ("stability",))
    family = Family(case, frozen, spec.parameter, axis := Axis(min(spec.range), max(spec.range)))
    values = np.linspace(axis.low, axis.high, spec.points).tolist()
    # Some more values are searched, which give each decade its share and are no round numbers.
    count = int(np.clip(axis.length / 3, 4, 12))
    more = axis.value((np.arange(count) + 0.382) / count * axis.length).tolist()
    diagram = _Diagram(family)
    with np.errstate(all="ignore"):
        for number, value in enumerate([*more, *values]):
            diagram.search(value, thorough=value in more)
            job.progress(number / (len(more) + len(values)), f"{spec.parameter} = {value:.4g}")
        diagram.seek_isolas()
        found = {value: diagram.completed(value, diagram.found[value]) for value in values}
        given = case.model.values.get(case.model.parameters[spec.parameter])
        if given is not None and axis.low <= given <= axis.high:
            diagram.completed(given, own.equilibria)
        thresholds = diagram.thresholds()

    def entry(value: float, state: Floats) -> dict[str, Any]:
        return {"value": value, "state": dict(zip(names, state.tolist(), strict=True))}

    points = []
    for value, equilibria in found.items():
        kinetics = family.kinetics(value)
        for one in equilibria:
            spectrum, movement = kinetics.spectrum(one)[0], family.movement(value, one.state)
            local, fastest = (float(s.values[0].real) for s in (spectrum, fastest_mode(spectrum, movement)[0]))
            points.append(entry(value, one.state) | {"local_growth_rate": local, "growth_rate": fastest})
    return {
        "parameter": spec.parameter,
        "points": points,
        "thresholds": [entry(one.value, one.state) | {"kind": one.kind} for one in thresholds],
    }, [sentence for kind, sentence in diagram.doubts.items() if kind not in own.doubts]


class _Diagram:
    """The branches through the equilibria that were found so far."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._branches: list[tuple[Branch, Curve]] = []
        self._supports: list[list[int]] = []
        self.found: dict[float, list[Equilibrium]] = {}
        self.doubts: dict[str, str] = {}

    def _doubt(self, kind: str, value: float, sentence: str) -> None:
        self.doubts.setdefault(kind, f"In the scan, at {self._family.name} = {value:.6g}: {sentence}")

    def search(self, value: float, thorough: bool) -> None:
        """Seek the equilibria at `value`, and follow those that lie on no known branch.

        A round value may be just that of a threshold, so only a `thorough` one tells of singular equations.
        """
        kinetics, totals = self._family.kinetics(value), self._family.totals(value)
        search = Search(kinetics, totals, below_zero=thorough)
        self.found[value] = search.equilibria
        self._supports += [some for some in search.supports if thorough and some and some not in self._supports]
        for kind, sentence in search.doubts.items():
            if thorough or kind not in ("flat", "lines"):
                self._doubt(kind, value, sentence)
        lines = [one for one in search.equilibria if one.freedom > totals.count_among(list(one.support))]
        for one in search.equilibria:
            if not totals.met_by(one.state):
                continue
            if one not in lines:
                # With a total, the end of a line is pinned down like an isolated state, but it is none.
                if not (one.freedom and any(set(one.support) < set(line.support) for line in lines)):
                    self._follow(one.state, value)
            elif thorough:
                cause = "no thresholds were sought on it, since they differ from point to point"
                self._doubt(
                    "line", value, f"A line of equilibria goes through {describe(kinetics, one.state)}: {cause}."
                )

    def _follow(self, state: Floats, value: float) -> None:
        branch = Branch(self._family, state, value)
        point = branch.point(state, value)
        if any(old.support == branch.support and curve.holds(point) for old, curve in self._branches):
            return
        start = correct(branch, point, parameter_axis(point), 1e-3)
        if start is None or abs(start.tangent[-1]) < 1e-7 or Sample(branch, start).within.singular:
            return
        if len(self._branches) >= _MOST_BRANCHES:
            self._doubt(
                "branches", value, f"Only {_MOST_BRANCHES} branches were followed, so thresholds may be missing."
            )
            return
        curve = Curve(branch, start, (0.0, self._family.axis.length))
        if len(curve.nodes) > 1:
            self._branches.append((branch, curve))
        for end, node in zip(curve.ends, (curve.nodes[0], curve.nodes[-1]), strict=True):
            # Rounding may stop a branch that has all but reached zero or infinity.
            if end == "lost" and (branch.speed(node) > 1e-5 or len(curve.nodes) < 10):
                place = describe(self._family.kinetics(value), branch.state(node.point))
                cause = f"A branch could not be followed beyond {place}, so thresholds may be missing."
                self._doubt("lost", branch.value(node.point), cause)

    def seek_isolas(self) -> None:
        """With the parameter as one more unknown, Newton's method also finds a loop that lies between two values."""
        family, random = self._family, np.random.default_rng(0)
        if len(family.totals(family.axis.high).weights) or "many" in self.doubts:
            return
        for support in self._supports[-16:]:
            places = np.linspace(0, family.axis.length, 18)[1:-1]
            drawn = [family.kinetics(v).scales.draw(support, 4, random)[support].T for v in family.axis.value(places)]
            starts = np.column_stack([np.vstack(drawn), np.exp(places).repeat(4)])
            reached = reach(
                partial(self._with_parameter, support),
                starts * 2 ** random.uniform(-1, 1, starts.shape),
            )
            for point in reached.points[reached.solved]:
                value = float(family.axis.value(np.log(point[-1])))
                self._follow(family.kinetics(value).spread_out(support, point[None, :-1])[0], value)

    def _with_parameter(self, support: list[int], points: Floats) -> tuple[Floats, Floats]:
        family = self._family
        values = family.axis.value(np.log(points[:, -1]))
        kinetics = family.batch(values)
        states = kinetics.spread_out(support, points[:, :-1])
        residuals, slopes, sizes = kinetics.gross(states)
        along = family.slopes(kinetics, states) * family.axis.slope(values)[:, None]
        slopes = np.nan_to_num(np.dstack([slopes[:, :, support], along]) / sizes[..., None], posinf=0, neginf=0)
        rows = kinetics.present(states[0])
        return (residuals / sizes)[:, rows], slopes[:, rows]

    def completed(self, value: float, found: list[Equilibrium]) -> list[Equilibrium]:
        """`found`, and the equilibria at `value` that only the branches show."""
        found, place = list(found), self._family.axis.place(value)
        for branch, curve in self._branches:
            points = np.array([node.point for node in curve.nodes])
            gaps = points[:, -1] - place
            for i in np.flatnonzero((gaps[:-1] * gaps[1:] <= 1e-24) & (gaps[:-1] != gaps[1:])):
                guess = points[i] + (points[i + 1] - points[i]) * gaps[i] / (gaps[i] - gaps[i + 1])
                node = correct(branch, guess, parameter_axis(guess), 0.3)
                if node is None or abs(node.tangent[-1]) < 1e-5 or not branch.is_at_rest(node.point):
                    continue
                state = branch.state(node.point)
                alike = [one for one in found if list(one.support) == branch.support]
                if any(one.freedom > branch.held or np.allclose(one.state, state, 1e-4, 0) for one in alike):
                    continue
                if not Sample(branch, node).within.singular:
                    found.append(Equilibrium(state, branch.held))
                    missed = describe(self._family.kinetics(value), state)
                    self._doubt("missed", value, f"{INCOMPLETE}a branch meets {missed}, which the search had missed.")
        return found

    def thresholds(self) -> list[Threshold]:
        """In order, and each once, although several branches may show it."""
        axis, listed = self._family.axis, list[Threshold]()
        for branch, curve in sorted(self._branches, key=lambda pair: len(pair[0].support)):
            along = Thresholds(branch, curve)
            for value in along.unexplained:
                self._doubt("sudden", value, "An equilibrium changes its stability by a jump, which is no threshold.")
            for one in along.found:
                near = (1e-10 if one.kind == "fold" else 1e-7) * abs(one.value) + 1e-14 * (axis.high - axis.low)
                if not any(old.kind == one.kind and abs(old.value - one.value) <= near for old in listed):
                    listed.append(one)
        return sorted(listed, key=lambda one: one.value)
