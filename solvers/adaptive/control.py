"""Chooses the step, and among several methods the cheapest."""

import bisect
import math
from collections.abc import Sequence
from typing import Any

from ecofem.forms.variables import Variable
from ecofem.models.errors import ComputationError
from ecofem.models.symbols import T

from ..settings import SolverFailure
from .events import event_times
from .judge import Judge
from .method import Method
from .rates import Rates

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.85, 5.0, 0.1
# Steps between measurements of the stiffness, while the method's stability does not hang on it.
_REMEASURE = 10
# Every so many steps, the rest of the run must be within reach of the limit on steps.
_AUDIT, _MOST_STEPS = 20_000, 1e10
_MOST_RECORDS = 50

# A method, its first step, and the reason.
type Choice = tuple[Method, float, str]


class Control:
    """`memory` is plain data, which checkpoints hold."""

    def __init__(
        self,
        rates: Rates,
        methods: Sequence[Method],
        result: Variable,
        memory: dict[str, Any],
        longest: float,
        end: float,
    ) -> None:
        self._rates, self._methods, self._result, self._memory = rates, {m.name: m for m in methods}, result, memory
        self._first, self._longest, self._end = methods[0], longest, end
        self._judge = Judge(rates, result, methods[0].tolerance, any(method.transforms for method in methods))
        memory.update(work=0.0, trials={})
        self._events = [*event_times(rates.system, end).tolist(), math.inf]
        memory.update(
            method=methods[0].name, step=0.0, age=0, patience=3, stiffness=[0.0, 0.0], audited=0.0, choices=[]
        )

    def attempt(self, t: float, until: float) -> tuple[float, float]:
        memory, rates, counts = self._memory, self._rates, self._rates.settings.counts
        margin = 1e-13 * t
        event = self._events[bisect.bisect_right(self._events, t + 10 * margin)]
        stop = event if event < until * (1 - 1e-12) else until
        rates.window = t + margin + 1e-300, stop * (1 - 1e-13)
        rates.hold(rates.system.state, t)
        method, stiffness = self._method(t)
        rejected = False
        while True:
            wanted = min(memory["step"], method.longest(stiffness), self._longest)
            parts = math.ceil((stop - t) / wanted * (1 - 1e-9))
            k = (stop - t) / parts if parts <= 2 else wanted
            error = self._error(method, t, k, stiffness)
            memory["work"] += method.work(k, stiffness)
            factor = _SAFETY * max(error, 1e-30) ** (-1 / method.power)
            if error <= 1:
                break
            counts["rejected_steps"] += 1
            memory["step"], rejected = k * max(factor, _MOST_SHRINKING), True
            self._require_progress(t, memory["step"])
        # `step` is what accuracy allows. A step that was cut short says little about much longer ones.
        memory["step"] = min(k * factor, max(k, memory["step"]) * (1 if rejected else _MOST_GROWTH))
        memory["settled"] = factor < 1.5 or k < 0.99 * wanted or k >= self._longest
        memory["taken"], memory["age"] = k, memory["age"] + 1
        counts[f"{method.name}_steps"] += 1
        self._judge.accepted()
        end = stop if parts == 1 else t + k
        method.accepted(unchanged=end < event * (1 - 1e-12))
        self._require_progress(end, memory["step"])
        return k, end

    def _error(self, method: Method, t: float, k: float, stiffness: float) -> float:
        try:
            estimate = method.attempt(t, k, stiffness, self._result)
        except SolverFailure:
            if k * stiffness < 1e-3:  # so short a step was not the cause
                raise
            return math.inf
        self._rates.hold(self._result, t + k)
        self._rates.system.now[T] = self._rates.inside(t)
        return self._judge.error(estimate, t, k)

    def _require_progress(self, t: float, step: float) -> None:
        memory = self._memory
        stalled = step < max(4e-15 * t, 1e-150 * self._end)
        if memory["age"] and memory["age"] % _AUDIT == 0 and t > memory["audited"]:
            stalled |= (self._end - t) * _AUDIT > _MOST_STEPS * (t - memory["audited"])
            memory["audited"] = t
        if stalled:
            system = self._rates.system
            size = self._judge.size_of_culprit()
            raise ComputationError(
                f"{system.model.names[self._judge.culprit]} blew up or jumps at t = {t:.6g}: the step has shrunk to "
                f"{min(step, memory.get('taken', step)):.2g}, with densities up to {size:.3g}. "
                "The equations may have no solution past that time. Check the reactions and their signs"
            )

    def _method(self, t: float) -> tuple[Method, float]:
        """The method for the next step, and the stiffness."""
        memory, method = self._memory, self._methods[self._memory["method"]]
        if memory["age"] % _REMEASURE == 0 or method is not self._first or self._rates.varies:
            memory["stiffness"] = self._rates.stiffness(t)
        stiffness = memory["stiffness"][0] + 1.1 * memory["stiffness"][1]
        if not memory["step"]:
            memory["step"] = 0.05 / (stiffness + 10 / self._end)
            self._record(t, method, "it is the cheapest while accuracy, not stability, limits the step")
        elif memory["age"] >= memory["patience"] and self._end - t > 10 * memory["taken"]:
            better = self._cheaper(method, stiffness) or self._worth_a_trial(method, stiffness)
            method = self._switch(t, method, *better) if better else method
        return method, stiffness

    def _cheaper(self, method: Method, stiffness: float) -> Choice | None:
        """Another method, if it should take clearly less work for a unit of time."""
        memory = self._memory
        held_back = memory["step"] > method.longest(stiffness)
        if len(self._methods) == 1 or not (memory["settled"] or held_back):
            return None
        accurate = (memory["step"] if held_back else min(memory["step"], 2 * memory["taken"])) / method.stride

        def cost(other: Method) -> tuple[float, float]:
            k = min(accurate * other.stride, other.longest(stiffness), self._longest)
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
        new.forget()
        self._record(t, new, why)
        return new

    def _record(self, t: float, method: Method, why: str) -> None:
        transport, reactions = self._memory["stiffness"]
        why = why if len(self._methods) > 1 else "the case names it"
        reason = f"{why}; the fastest rates are {transport:.3g} for transport and {reactions:.3g} for reactions"
        self._memory["choices"] = [
            *self._memory["choices"][: _MOST_RECORDS - 1],
            {"time": t, "method": method.name, "reason": reason},
        ]
