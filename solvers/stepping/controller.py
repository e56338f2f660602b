"""Chooses the step, and among several methods the cheapest."""

import bisect
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar, Protocol

from ecofem.core.arrays import Floats
from ecofem.forms.forcing import Forcing
from ecofem.forms.system import System
from ecofem.forms.variables import Variable
from ecofem.models.switches import has_switches, may_run_out
from ecofem.models.symbols import T

from ..algebra.settings import SolverFailure
from .clock import Stretch
from .cruise import Cruise, Law, Progress
from .diagnosis import stall
from .error_norm import RESOLVED, ErrorNorm, is_instant
from .plan import Plan
from .right_hand_side import RightHandSide
from .tape import Unrecordable
from .thresholds import Thresholds

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.85, 5.0, 0.1
# Steps between measurements of the stiffness, while the method's stability does not hang on it.
_REMEASURE = 10
# Every so many steps, the rest of the run must be within reach of the limit on steps.
_AUDIT, _MOST_STEPS = 20_000, 1e10
_MOST_RECORDS = 50
# A run that takes more steps in a row than this, each of an instant, has met a singularity.
_MOST_INSTANTS = 2000
# With consistent mass, thresholds are taken at the nodes once this many steps have been rejected.
_COPING = 200
# Steps times unknowns that compiled code takes in one call, and that may pass between two choices of the method.
_WORK_AT_ONCE = 1_000_000
# After so many calls in a row that took no step, the wait before the next call stops doubling.
_MOST_FAILURES = 6
# A run that is this many times as long as its fastest time is not taken by an explicit method.
_SURELY_STIFF = 5000
# In a run with a trail, one of many, compiled steps do not ask for a cheaper method before so many steps, nor before
# this much work unless stability holds them back.
_UNASKED, _CALM = 30, 6000


class Method(Protocol):
    """What the controller needs of an `AdaptiveScheme`, where each name is explained."""

    name: ClassVar[str]
    power: ClassVar[int]
    stride: ClassVar[float]
    transforms: ClassVar[bool]

    @property
    def plan(self) -> Plan: ...

    def follows_thresholds(self, system: System) -> bool: ...

    def longest(self, stiffness: float) -> float: ...

    def work(self, k: float, stiffness: float) -> float: ...

    def estimate(self, t: float, k: float, stiffness: float) -> Variable: ...


# A method, its first step, and the reason.
type Choice = tuple[Method, float, str]
# The method of the next steps, the stiffness, the time that they must meet, and the next jump of the equations.
type Leg = tuple[Method, float, float, float]


class StepSizeController:
    """`memory` is plain data, which checkpoints hold."""

    def __init__(
        self,
        rhs: RightHandSide,
        methods: Sequence[Method],
        result: Variable,
        memory: dict[str, Any],
        longest: float,
        forcing: Forcing,
    ) -> None:
        self._rhs, self._methods, self._result, self._memory = rhs, {m.name: m for m in methods}, result, memory
        self._system, self._first, self._forcing = rhs.system, methods[0], forcing
        self._longest = self._limit = longest
        self._end, self._offered = forcing.end, methods
        self._norm = ErrorNorm(rhs, result, rhs.tolerance, any(one.transforms for one in methods), memory)
        self._has_thresholds = methods[0].follows_thresholds(self._system) and has_switches(self._system.model)
        self._may_run_out = may_run_out(self._system.model) if self._has_thresholds else []
        self.extremes: Floats | None = None
        self._leg: tuple[tuple[float, float], Leg] | None = None
        self._cruises: dict[str, Cruise | None] = {}
        system = self._system
        self._is_plain = (
            rhs.is_nodal and system.comm.size == 1 and not any(one and one.varies for one in system.transports)
        )
        self._most_at_once = max(1, _WORK_AT_ONCE // (system.space.nodes.total * len(system.terms) + 50))
        self._begin_run()

    def _begin_run(self) -> None:
        memory, self._breaks = self._memory, [*self._forcing.breaks.tolist(), math.inf]
        self._rest = self._failures = 0
        # The step that accuracy allowed before the last attempt.
        self._allowed = 0.0
        memory["struggles"] = False
        memory.update(work=0.0, trials={}, instants=0, patience=3, stiffness=[0.0, 0.0], audited=0.0, choices=[])
        memory.update(method=self._first.name, step=0.0, age=0, consult=0)

    def reset(self) -> None:
        memory, rhs = self._memory, self._rhs
        zeroed = {name: [0.0] * len(memory[name]) for name in ("peaks", "bases") if name in memory}
        memory.clear()
        memory.update(zeroed | {"fronts": []})
        self._forcing.renew()
        rhs.window = 0.0, math.inf
        self._begin_run()
        # With consistent mass a run decides for itself whether it follows thresholds.
        if rhs.thresholds and (rhs.thresholds.switched.is_stale or not (self._system.space.lumped or rhs.trail)):
            self._follow(None)
        self.forget()

    def restart(self, t: float, afresh: bool = True) -> None:
        if afresh:
            self._memory.update(method=self._first.name, step=0.0, age=0, consult=0)
        else:  # the last step was cut short to meet `t`, and the error control will shorten the next if it must
            self._memory.update(step=max(self._memory["step"], self._allowed), remeasure=True)
        self.forget()

    def take_back(self) -> None:
        memory = self._memory
        memory["step"] = max(memory["step"], memory["taken"])
        self._rhs.settings.counts[f"{memory['method']}_steps"] -= 1
        self.forget()

    def forget(self) -> None:
        self._norm.forget()
        self.extremes = self._leg = None
        self._methods[self._memory["method"]].plan.forget()
        if self._rhs.thresholds:
            self._rhs.thresholds.accepted(unchanged=False)

    def _begin(self, t: float, until: float) -> Leg:
        """Make ready for a step from `t`, unless that has been done."""
        if self._leg and self._leg[0] == (t, until):
            return self._leg[1]
        margin, rhs = 1e-13 * t, self._rhs
        event = self._breaks[bisect.bisect_right(self._breaks, t + 10 * margin)]
        stop = event if event < until * (1 - 1e-12) else until
        rhs.window = t + margin + 1e-300, stop * (1 - 1e-13)
        rhs.impose(self._system.state, t)
        self._limit = min(self._longest, max(self._forcing.longest_step(t), 100 * margin))
        if self._has_thresholds:
            self._choose_sides(t, stop)
        self._leg = (t, until), (*self._method(t), stop, event)
        return self._leg[1]

    def warm_up(self) -> None:
        """Compile what the first steps need. A small problem that is stiff from the start will soon need more."""
        if self._has_thresholds:
            return
        stiff = sum(self._rhs.stiffness(0.0)) * self._end > _SURELY_STIFF
        self._first.plan.fused()
        for method in self._methods.values() if stiff and self._system.space.dimension <= 1 else [self._first]:
            self._cruise_of(method)

    def _cruise_of(self, method: Method) -> Cruise | None:
        rhs = self._rhs
        if not self._is_plain or (rhs.thresholds and not rhs.thresholds.can_be_watched):
            return None
        if method.name not in self._cruises:
            remeasure = 1 if self._measures_often(method) else _REMEASURE
            numbers = method.power, method.longest(1.0), method.work(1.0, 1.0), _SAFETY, _MOST_GROWTH, _MOST_SHRINKING
            self._cruises[method.name] = None
            with suppress(Unrecordable):
                if not method.plan.fused():
                    self._cruises[method.name] = Cruise(
                        rhs, method.plan, self._norm, self._forcing, Law(*numbers, remeasure), method.name
                    )
        return self._cruises[method.name]

    def cruise(self, t: float, until: float, pause: float, every: float) -> Stretch | None:
        if self._rest:
            self._rest -= 1
            return None
        method, _, stop, event = self._begin(t, until)
        if not (cruise := self._cruise_of(method)):
            return None
        memory, counts = self._memory, self._rhs.settings.counts
        most = min(self._most_at_once, _AUDIT - memory["age"] % _AUDIT)
        found = Progress(t, stop, min(pause, stop), most, longest=self._longest, end=self._end, every=every)
        found.step, found.age, found.work = memory["step"], memory["age"], memory["work"]
        found.consult, (found.movement, found.reactions) = (
            max(memory["patience"], memory["consult"]),
            memory["stiffness"],
        )
        if self._rhs.trail:
            found.consult, found.calm = max(found.consult, _UNASKED), _CALM
        is_unusual = cruise(found, counts)
        # Where most steps are not ordinary, trying each here first would double the work.
        self._failures = 0 if found.steps else min(self._failures + 1, _MOST_FAILURES)
        self._rest = max(2**self._failures - 1, 1) if is_unusual else 0
        if not found.steps:
            return None
        self._allowed = 0.0
        memory.update(step=found.step, taken=found.taken, age=int(found.age), settled=bool(found.settled), instants=0)
        memory.update(work=found.work, stiffness=[found.movement, found.reactions])
        counts[f"{method.name}_steps"] += int(found.steps)
        if not (unchanged := found.t < event * (1 - 1e-12)):
            method.plan.forget()
        if self._rhs.thresholds:
            self._rhs.thresholds.watched(unchanged)
        self._require_progress(found.t, found.step)
        return Stretch(found.t, int(found.steps), cruise.deepest, cruise.kept(found))

    def attempt(self, t: float, until: float) -> tuple[float, float]:
        memory, rhs, counts = self._memory, self._rhs, self._rhs.settings.counts
        (method, stiffness, stop, event), self._leg = self._begin(t, until), None
        rejections, crossing, self._allowed = 0, math.inf, memory["step"]
        while True:
            wanted = min(memory["step"], method.longest(stiffness), self._limit)
            parts = math.ceil((stop - t) / wanted * (1 - 1e-9))
            k = (stop - t) / parts if parts <= 2 else wanted
            k, parts = (crossing, 0) if crossing < k else (k, parts)
            error, shorter = self._error(method, t, k, stiffness)
            memory["work"] += method.work(k, stiffness)
            factor = _SAFETY * max(error, 1e-30) ** (-1 / method.power)
            if error <= 1 and shorter == k:
                break
            counts["rejected_steps"] += 1
            rejections += 1
            if error <= 1:  # accuracy allows the step, but a threshold lies in it
                crossing = shorter if rejections < 6 else min(shorter, k / 2)
            else:
                memory["step"] = k * max(factor, _MOST_SHRINKING)
            self._require_progress(t, min(memory["step"], crossing))
        # `step` is what accuracy allows. A step that was cut short says little about much longer ones.
        if crossing == math.inf or factor < 1:
            memory["step"] = min(k * factor, max(k, memory["step"]) * (1 if rejections else _MOST_GROWTH))
        memory["settled"] = factor < 1.5 or k < 0.99 * wanted or k >= self._limit
        memory["taken"], memory["age"] = k, memory["age"] + 1
        memory["instants"] = memory["instants"] + 1 if is_instant(k, t, self._end) else 0
        counts[f"{method.name}_steps"] += 1
        self._norm.accepted()
        self.extremes = self._norm.extremes
        end = stop if parts == 1 else t + k
        method.plan.accepted(unchanged := end < event * (1 - 1e-12))
        if rhs.thresholds:
            rhs.thresholds.accepted(unchanged)
        self._require_progress(end, memory["step"])
        return k, end

    def _choose_sides(self, t: float, stop: float) -> None:
        rhs, memory = self._rhs, self._memory
        if not rhs.thresholds:
            # Trials that changed over at different times would not depend smoothly on their parameters.
            if not (self._system.space.lumped or rhs.trail or self._struggles()):
                return
            self._follow(Thresholds(self._system, rhs.tolerance, self._end, memory))
        assert rhs.thresholds
        rhs.span(t, min(memory["step"] or 1e-6 * self._end, stop - t))
        if rhs.thresholds.begin(rhs, rhs.inside(t), self._norm.peaks):
            self._methods[memory["method"]].plan.forget()

    def _follow(self, thresholds: Thresholds | None) -> None:
        memory = self._memory
        self._rhs.follow(thresholds)
        self._norm.compile()
        self._cruises.clear()
        self._methods = {m.name: m for m in self._offered if not thresholds or m.follows_thresholds(self._system)}
        memory["method"] = memory["method"] if memory["method"] in self._methods else self._first.name

    def _struggles(self) -> bool:
        """Consistent mass integrates a threshold within its cells, and that is kept while the steps cope with it."""
        memory, lowest = self._memory, self._norm.lowest
        memory["struggles"] |= any(lowest[i] < 0.1 * self._norm.peaks[i] for i in self._may_run_out)
        return bool(memory["struggles"] or self._rhs.settings.counts["rejected_steps"] >= _COPING)

    def _error(self, method: Method, t: float, k: float, stiffness: float) -> tuple[float, float]:
        """The error over what is allowed; and `k`, or a shorter step that ends nearer to a threshold."""
        rhs, system, result = self._rhs, self._system, self._result
        changed, instant = rhs.span(t, k) or system.operators.limiters, is_instant(k, t, self._end)

        self._norm.prepare(k, instant)
        system.now[T] = rhs.inside(t)

        def attempt() -> Variable:
            if changed:
                method.plan.forget()
            return method.estimate(t, k, stiffness)

        try:
            estimate = system.operators.keep_positive(attempt, result, RESOLVED)
        except SolverFailure:
            if k * stiffness < 1e-3:  # so short a step was not the cause
                raise
            return math.inf, k
        rhs.impose(result, t + k)
        system.now[T] = rhs.inside(t)
        if (error := self._norm.error(estimate, k, instant)) > 1:
            return error, k
        if rhs.thresholds and (past := rhs.thresholds.settle(rhs, result, t, k, stiffness, estimate)) is not None:
            system.now[T] = rhs.inside(t)
            if (left := self._norm.error(estimate, k, instant)) > 1:
                # What is left goes with the square of the time past the threshold.
                return error, min(k - past * (1 - max(0.5 / math.sqrt(left), 1e-4)), k * (1 - 1e-15)) if past else k / 3
        return (error if self._norm.signs_hold(estimate, t + k) else 10.0), k

    def _require_progress(self, t: float, step: float) -> None:
        memory = self._memory
        stalled = step < max(4e-15 * t, 1e-150 * self._end) or memory["instants"] > _MOST_INSTANTS
        crawls = False
        if memory["age"] and memory["age"] % _AUDIT == 0 and t > memory["audited"]:
            crawls = (self._end - t) * _AUDIT > _MOST_STEPS * (t - memory["audited"])
            memory["audited"] = t
        if stalled or crawls:
            i, step = self._norm.culprit, min(step, memory.get("taken", step))
            size = self._norm.size_of_culprit()
            raise stall(self._system, i, t, step, size, size >= 0.99 * self._norm.peaks[i], crawls and not stalled)

    def _method(self, t: float) -> tuple[Method, float]:
        """The method for the next step, and the stiffness."""
        memory, method = self._memory, self._methods[self._memory["method"]]
        if memory.pop("remeasure", False) or memory["age"] % _REMEASURE == 0 or self._measures_often(method):
            memory["stiffness"] = self._rhs.stiffness(t)
        stiffness = memory["stiffness"][0] + 1.1 * memory["stiffness"][1]
        if not memory["step"]:
            memory["step"] = 0.05 / (stiffness + 10 / self._end)
            self._record(t, method, "it is the cheapest while accuracy, not stability, limits the step")
        elif memory["age"] >= max(memory["patience"], memory["consult"]) and (
            memory["settled"] or memory["step"] > method.longest(stiffness)
        ):
            # The longer a method has been the right one, the less often that is checked.
            memory["consult"] = memory["age"] + min(memory["age"] // 2, self._most_at_once)
            if self._end - t > 10 * memory["taken"] and len(self._methods) > 1:
                better = self._cheaper(method, stiffness) or self._worth_a_trial(method, stiffness)
                method = self._switch(t, method, *better) if better else method
        return method, stiffness

    def _measures_often(self, method: Method) -> bool:
        return method.name != "dopri5" or self._rhs.varies

    def _cheaper(self, method: Method, stiffness: float) -> Choice | None:
        """Another method, if it should take clearly less work for a unit of time."""
        memory = self._memory
        held_back = memory["step"] > method.longest(stiffness)
        accurate = (memory["step"] if held_back else min(memory["step"], 2 * memory["taken"])) / method.stride

        def cost(other: Method) -> tuple[float, float]:
            k = min(accurate * other.stride, other.longest(stiffness), self._limit)
            return other.work(k, stiffness) / k, k

        best = min((other for other in self._methods.values() if other is not method), key=cost)
        saving = cost(method)[0] / cost(best)[0]
        # The first method has the highest order, and so is the more accurate at equal cost.
        needed = 0.9 if best is self._first else 2.0 if method is self._first else 1.3
        why = f"it should take {1 / saving:.0%} of the work of {method.name}"
        return (best, min(cost(best)[1], 10 * memory["taken"]), why) if saving > needed else None

    def _worth_a_trial(self, method: Method, stiffness: float) -> Choice | None:
        """Stiff modes can inflate a method's own error, and then its steps say nothing of a stiffer method's.

        So each of those gets a trial whenever the work has doubled and a trial is a small part of it.
        """
        memory, names = self._memory, list(self._methods)
        k, work = memory["taken"], memory["work"]
        for name in names[names.index(method.name) + 1 :] if k * stiffness > 1 else ():
            other, before = self._methods[name], memory["trials"].get(name, 0)
            if work - before > max(before, 300 * other.work(10 * k, stiffness)):
                memory["trials"][name] = work
                return other, 3 * k, f"stiffness may be what keeps the steps of {method.name} short"
        return None

    def _switch(self, t: float, old: Method, new: Method, step: float, why: str) -> Method:
        memory = self._memory
        # A choice that is soon undone was a poor guess, so the next guess waits longer.
        undone = len(memory["choices"]) > 1 and memory["age"] < 30 and new.name == memory.get("former")
        memory["wait"] = min(4 * memory.get("wait", 5), 2000) if undone else memory.get("wait", 5)
        memory.update(method=new.name, former=old.name, step=step, age=0, patience=memory["wait"] if undone else 3)
        memory["consult"] = 0
        new.plan.forget()
        self._record(t, new, why)
        return new

    def _record(self, t: float, method: Method, why: str) -> None:
        transport, reactions = self._memory["stiffness"]
        why = why if len(self._methods) > 1 else "the case names it"
        reason = f"{why}; the fastest rates are {transport:.3g} for transport and {reactions:z.3g} for reactions"
        self._memory["choices"] = [
            *self._memory["choices"][: _MOST_RECORDS - 1],
            {"time": self._system.model.calendar.time(t), "method": method.name, "reason": reason},
        ]
