"""Follows the equilibria along one parameter, and finds where they change their kind."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.meshes.data import Floats
from ecofem.models.dispersion import classify, fastest_mode
from ecofem.models.equilibria import Equilibrium
from ecofem.models.errors import InputError, suggestion

from .frozen import Frozen
from .job import Job

MAX_POINTS = 1000
# Bisection stops at this share of the distance between two scanned values.
_HALVINGS = 22


class _Slice:
    """The model at one value of the parameter."""

    def __init__(self, case: Case, frozen: Frozen, name: str, value: float) -> None:
        model = case.replace({f"parameters.{name}": value}).model
        self.value, self.kinetics, self.movement = value, frozen.kinetics(model), frozen.movement(model)

    def point(self, state: Floats) -> "_Point":
        jacobian = np.nan_to_num(self.kinetics.jacobian(state), posinf=1e100, neginf=-1e100)
        return _Point(self.value, state, classify(jacobian), cache(lambda: fastest_mode(jacobian, self.movement)[0]))

    def following(self, point: "_Point") -> "_Point | None":
        """The equilibrium here that `point` continues to."""
        states = self.kinetics.solve(self.kinetics.present(point.state), point.state[:, None])
        return self.point(states[0]) if states else None


@dataclass(frozen=True, eq=False)
class _Point:
    value: float
    state: Floats
    local: dict[str, Any]
    growth_rate: Callable[[], float]

    @property
    def unstable_count(self) -> int:
        size = max(abs(complex(*z)) for z in self.local["eigenvalues"])
        return sum(real > 1e-11 * size for real, _ in self.local["eigenvalues"])

    @property
    def waves_grow(self) -> bool:
        """Whether they do although the state is stable without space."""
        return bool(self.local["stable"] and self.growth_rate() > 0)


def scan(case: Case, frozen: Frozen, job: Job) -> dict[str, Any]:
    spec, names = case.spec.stability, case.model.names
    assert spec
    if spec.parameter not in case.model.parameters:
        cause = f"unknown parameter {spec.parameter!r}. {suggestion(spec.parameter, case.model.parameters)}"
        raise InputError(cause, ("stability", "parameter"))
    if spec.points > MAX_POINTS or spec.range[0] == spec.range[1]:
        raise InputError(f"a scan needs two different ends, and the limit is {MAX_POINTS} points", ("stability",))

    def at(value: float) -> _Slice:
        return _Slice(case, frozen, spec.parameter, value)

    slices, points = [at(value) for value in np.linspace(min(spec.range), max(spec.range), spec.points).tolist()], []
    for number, one in enumerate(slices):
        points.append([one.point(found.state) for found in one.kinetics.equilibria(frozen.typical)])
        job.progress(number / len(slices), f"{spec.parameter} = {one.value:.4g}")
    thresholds: list[tuple[str, _Point]] = []
    for (a, left), (b, right) in itertools.pairwise(zip(slices, points, strict=True)):
        found = [threshold for point in left for threshold in _changes(point, b, at)]
        found += [
            ("fold", edge) for some, other in ((left, b), (right, a)) for p in some if (edge := _fold(p, other, at))
        ]
        for kind, point in found:
            if not any(kind == k and abs(point.value - p.value) < 1e-4 * (b.value - a.value) for k, p in thresholds):
                thresholds.append((kind, point))

    def entry(point: _Point) -> dict[str, Any]:
        return {"value": point.value, "state": dict(zip(names, point.state.tolist(), strict=True))}

    return {
        "parameter": spec.parameter,
        "points": [
            entry(p) | {"local_growth_rate": p.local["local_growth_rate"], "growth_rate": p.growth_rate()}
            for p in itertools.chain(*points)
        ],
        "thresholds": [entry(p) | {"kind": kind} for kind, p in sorted(thresholds, key=lambda pair: pair[1].value)],
    }


def _last_like(
    point: _Point, far: float, at: Callable[[float], _Slice], alike: Callable[[_Point], bool]
) -> tuple[_Point, _Point | None]:
    """By bisection towards `far`: the last point of the branch that is `alike`, and the first that is not."""
    beyond = at(far).following(point)
    for _ in range(_HALVINGS):
        middle = (point.value + far) / 2
        if (found := at(middle).following(point)) and alike(found):
            point = found
        else:
            far, beyond = middle, found
    return point, beyond


def _changes(point: _Point, towards: _Slice, at: Callable[[float], _Slice]) -> Iterator[tuple[str, _Point]]:
    """The thresholds of one branch. Waves may start or stop growing before it loses its stability."""
    for _ in range(4):
        kind = (point.unstable_count, point.waves_grow)
        if not (end := towards.following(point)) or (end.unstable_count, end.waves_grow) == kind:
            return
        last, beyond = _last_like(point, towards.value, at, lambda p: (p.unstable_count, p.waves_grow) == kind)  # noqa: B023
        if beyond is None:
            return
        critical = min(last.local["eigenvalues"], key=lambda z: abs(z[0]))
        size = max(abs(complex(*z)) for z in last.local["eigenvalues"])
        if abs(critical[0]) > 1e-5 * size and last.unstable_count == beyond.unstable_count:
            yield "turing", last
        elif last.unstable_count != beyond.unstable_count:
            yield "hopf" if critical[1] else "transcritical", last
        point = beyond


def _fold(point: _Point, towards: _Slice, at: Callable[[float], _Slice]) -> _Point | None:
    """Where the branch ends by meeting another one. One that ends as a density vanishes shows on the other branch."""
    if towards.following(point):
        return None
    last, _ = _last_like(point, towards.value, at, lambda _: True)
    support = list(Equilibrium(point.state).support)
    ratios = last.state[support] / point.state[support]
    values = [abs(complex(*z)) for z in last.local["eigenvalues"]]
    before = min(abs(complex(*z)) for z in point.local["eigenvalues"])
    return last if ratios.min() > 1e-2 and ratios.max() < 1e2 and min(values) < 0.05 * before else None
