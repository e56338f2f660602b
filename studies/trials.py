"""Runs of one simulation with one set of parameters after another, handed out stretch by stretch."""

import bisect
import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError
from ecofem.results.checkpoint import Checkpoint
from ecofem.solvers.sensitivity.stretches import Stretch
from ecofem.solvers.stepping.trail import PARTS, Trail

from .simulation import Simulation

# The values that a trail holds on each rank, and the fewest and the most steps.
TRAIL_VALUES, _FEWEST, _MOST = 4_000_000, 8, 2000
# In space, steps end at the observation times if they are no more than these.
_MOST_STOPS = 50
# A trial is given up after this many steps, and so many times those of the longest that came to its end.
_PATIENCE, _TIMES_LONGEST = 20_000, 30
# An observation at an event's time but for round-off comes after it.
_SAME = 1 - 1e-12


class Trials:
    """A trial ends at the last of `times`, which are in order. `has_slid` says whether a node slid on a threshold."""

    def __init__(self, simulation: Simulation, names: Sequence[str], times: Floats) -> None:
        self._simulation, self._names, self._times = simulation, tuple(names), times.tolist()
        system, self._longest, self.has_slid = simulation.system, 0, False
        size = PARTS * len(system.terms) * math.ceil(system.space.nodes.total / system.comm.size)
        self.values_in_a_step, room = size, min(max(TRAIL_VALUES // size, _FEWEST), _MOST)
        simulation.trace(trail := Trail(system.state.values.shape, room))
        self._trail, every = trail, 1 if system.space.dimension and len(times) <= _MOST_STOPS else room
        self._stops = [*self._times[every - 1 : -1 : every], *self._times[-1:]] or [0.0]
        self._moved_for: Floats | None = None
        self._moved: dict[int, list[tuple[float, Floats]]] = {}

    def begin(self, theta: Floats, every_step: bool) -> None:
        """Without `every_step`, stretches may lack the steps in which nothing is observed."""
        self._trail.jumps, self._trail.wanted = [], None if every_step else self._times
        self._theta, self.has_slid = theta, False
        self._simulation.reset(dict(zip(self._names, theta.tolist(), strict=True)))

    def stretches(self, end: float = math.inf, seen: int = 0) -> Iterator[Stretch]:
        """From the present state up to `end`. `seen` times lie before it. Each stretch overwrites the one before."""
        simulation, trail, end = self._simulation, self._trail, min(end, self._stops[-1])
        while True:
            jumps, trail.jumps, trail.count = trail.jumps, [], 0
            self._fill(end, seen)
            t = simulation.elapsed
            trail.add(t, 1.0, 0.0, "")[:] = trail.jumps[0].before if trail.jumps else simulation.system.state.values
            self.is_over = not trail.jumps and (t >= end or simulation.finished)
            upto = len(self._times) if self.is_over else max(bisect.bisect_left(self._times, t * _SAME), seen)
            yield Stretch(
                jumps, trail.parts[: trail.count], trail.spans[: trail.count], trail.methods, slice(seen, upto)
            )
            seen = upto
            if self.is_over:
                self._longest = max(self._longest, simulation.steps)
                return

    def _fill(self, end: float, seen: int) -> None:
        simulation, trail, rhs = self._simulation, self._trail, self._simulation.scheme.rhs
        most = self._times[seen + trail.room] if seen + trail.room < len(self._times) else end
        while (t := simulation.elapsed) < min(end, most) and not (trail.jumps or trail.full or simulation.finished):
            simulation.step_on(min(self._stops[bisect.bisect_right(self._stops, t)], end), 0.0, math.inf, 0.0)
            self.has_slid |= bool(rhs.thresholds and rhs.thresholds.any_sliding)
            if self._longest and simulation.steps > _PATIENCE + _TIMES_LONGEST * self._longest:
                moment = simulation.case.calendar.words(simulation.elapsed)
                raise ComputationError(f"the run took {simulation.steps:,} steps up to {moment}, far more than others")

    def checkpoint(self) -> Checkpoint:
        now = self._simulation.snapshot()
        return Checkpoint(copy.deepcopy(now.record), {name: values.copy() for name, values in now.fields.items()})

    def again(self, checkpoint: Checkpoint, stretch: Stretch) -> list[Stretch]:
        """The steps of a stretch whose parts were not kept, taken anew from the checkpoint at its start."""
        self._simulation.restore(Checkpoint(copy.deepcopy(checkpoint.record), checkpoint.fields))
        self._trail.jumps, found = [], list[Stretch]()
        for one in self.stretches(stretch.end, stretch.seen.start):
            if one.jumps:  # the event at its end
                break
            seen = slice(*(min(n, stretch.seen.stop) for n in (one.seen.start, one.seen.stop)))
            found.append(kept(replace(one, seen=seen)))
        found[0].jumps, found[-1].seen = stretch.jumps, slice(found[-1].seen.start, stretch.seen.stop)
        return found

    @cached_property
    def timing(self) -> list[int]:
        """The numbers of the parameters that move the times of events."""
        return self._simulation.restart_for(self._names).changes.timing()

    def delays(self, number: int, t: float) -> Floats | None:
        """The derivatives of a time of a timed event. They are differences, which are exact for sums and multiples."""
        restart = self._simulation.restart_for(self._names)
        if number not in restart.changes.events:
            return None
        if self._moved_for is not self._theta:
            self._moved_for, self._moved = self._theta, {}
            for j, sign in ((j, sign) for j in self.timing for sign in (1, -1)):
                nudged = self._theta.copy()
                nudged[j] += sign * 1e-7 * (abs(nudged[j]) or 1)
                table = np.reshape(restart.moving_events(nudged), (-1, 2))
                self._moved.setdefault(j, []).append((nudged[j] - self._theta[j], table))
        found = np.zeros(len(self._theta))
        for j, sides in self._moved.items():  # on one side, the event may have left the run
            slopes = np.concatenate([(table[table[:, 1] == number, 0] - t) / nudge for nudge, table in sides])
            found[j] = slopes[np.abs(slopes).argmin()]
        return found


def kept(stretch: Stretch) -> Stretch:
    """A copy that the next stretch does not overwrite."""
    return replace(stretch, parts=stretch.parts.copy(), spans=stretch.spans.copy())
