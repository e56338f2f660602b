"""Searches from several starts. They depend on the case's seed alone, and not on the number of ranks."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ecofem.configs.fit_schema import FitSpec
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError

from .likelihood import Objective, Trial
from .search import Outcome, Search
from .tasks import Tasks

# Unless the case gives their number, starts are made until so many agree on the best, or the most are reached.
AGREEING, MOST_STARTS = 3, 24
# The decrements at which a start, and then the search from the best of them, has converged.
ROUGH, FINE = 1e-3, 1e-6
# The shares of the survey times that a start fits first. A cycle whose period is wrong has few local optima in a short
# window.
_WINDOWS, _FEWEST_TIMES = (0.25, 0.5), 4

# Where a search ended: `x`, `value`, `dispersion`, `converged` and `decrement`; or else only its `fault`.
type End = dict[str, Any]


class Starts:
    def __init__(self, objective: Objective, spec: FitSpec, seed: int, tasks: Tasks) -> None:
        self._objective, self._spec, self._seed, self._tasks = objective, spec, seed, tasks
        self._scale, self._dynamic = objective.scale, objective.unknowns.dynamic
        times = np.unique(np.concatenate([term.survey.times for term in objective.terms]))
        counts = [count for share in _WINDOWS if (count := round(share * len(times))) >= _FEWEST_TIMES]
        self._windows = [float(times[count - 1]) for count in counts]

    def explore(self, progress: float) -> list[End]:
        """Groups work ahead. What they find after the start that settles the matter is not used."""
        ends: list[End] = []
        wanted = self._spec.starts or MOST_STARTS
        while len(ends) < wanted:
            batch = range(len(ends), min(wanted, len(ends) + (self._spec.starts or self._tasks.groups)))
            span = (0, 1) if self._spec.starts else (1 - 0.7**batch.start, 1 - 0.7**batch.stop)
            works = {f"start {n + 1}": partial(self._start, n) for n in batch}
            for end in self._tasks.each(works, progress * span[0], progress * span[1]):
                ends.append(end)
                if not self._spec.starts and self._is_settled(ends):
                    return ends
        if all("fault" in end for end in ends):
            raise ComputationError(f"the model fails at every start. At the case's own values: {ends[0]['fault']}")
        return ends

    def _is_settled(self, ends: list[End]) -> bool:
        """The more optima there are, the more starts it takes to trust the best. One at a bound is often a trap."""
        if len(agreeing(ends)) < AGREEING:
            return False
        optima, rest, best = 0, [end for end in ends if "fault" not in end], best_of(ends)
        while rest:
            optima, alike = optima + 1, agreeing(rest)
            rest = [end for end in rest if end not in alike]
        room = np.minimum(best["x"] - self._scale.lower, self._scale.upper - best["x"])
        is_doubtful = not best["converged"] or room[self._dynamic].min(initial=1) < 1e-2
        # With windows, the first two starts are at the same point.
        return len(ends) >= max(AGREEING * optima, AGREEING + bool(self._windows), MOST_STARTS // 2 * is_doubtful)

    def _start(self, number: int) -> End:
        random = np.random.default_rng([self._seed, number])
        fault = ""
        for attempt in range(10 if number else 1):
            try:
                if (x := self._tasks.state) is not None:
                    return self._from(np.array(x), [])
                return self._from(self._point(number + attempt, random), self._windows if number % 4 != 1 else [])
            except ComputationError as error:
                fault = str(error)
        return {"fault": fault}

    def _from(self, x: Floats, windows: list[float]) -> End:
        """Drafts find the way, and the search ends at the case's tolerance. If that fails, it does without them."""
        predictor = self._objective.predictor
        if predictor.has_drafts:
            with suppress(ComputationError):
                with predictor.drafting():
                    near = self._through(windows, x, FINE).trial.x
                return _end(self._search(near, ROUGH))
        return _end(self._through(windows, x, ROUGH))

    def _through(self, windows: list[float], x: Floats, tolerance: float) -> Outcome:
        for until in windows:
            x = self._within(until, x)
        return self._search(x, tolerance)

    def _point(self, number: int, random: np.random.Generator) -> Floats:
        """The case's own values, and then others from ever further round them."""
        scale = self._scale
        centre = scale.coordinates(self._objective.unknowns.start)
        if number == 0 or (number == 1 and self._windows):
            return centre
        centre = np.where(self._dynamic, scale.centre, centre)
        reach = min(1 + number / 4, 5) * self._dynamic
        return random.uniform(np.maximum(centre - reach, scale.lower), np.minimum(centre + reach, scale.upper))

    def _within(self, until: float, origin: Floats) -> Floats:
        """Fit the early rows. A weak spring holds what they cannot determine."""
        stiffness: list[float] = []

        def function(x: Floats, curvature: Floats | None) -> Trial:
            trial = self._objective.trial(x, until, curvature)
            stiffness.append(stiffness[0] if stiffness else min(trial.dispersion, 1.0))
            pull = stiffness[0] * (x - origin)
            curvature = trial.curvature + stiffness[0] * np.eye(len(x)) if curvature is None else curvature
            return replace(
                trial,
                value=trial.value + float(pull @ (x - origin)) / 2,
                gradient=trial.gradient + pull,
                curvature=curvature,
            )

        return Search(function, self._scale, self._dynamic, 1.0, min(15, self._spec.iterations)).run(origin).trial.x

    def _search(self, x: Floats, tolerance: float) -> Outcome:
        search = Search(self._objective.whole, self._scale, np.ones(len(x), bool), tolerance, self._spec.iterations)
        return search.run(x, keep=self._tasks.keep)

    def polish(self, x: Floats) -> End:
        """Search on to full precision, and put the parameters that a bound holds exactly on it."""
        outcome = self._search(np.array(x if self._tasks.state is None else self._tasks.state), FINE)
        trial, scale = outcome.trial, self._scale
        bounds = np.where(trial.gradient > 0, scale.lower, scale.upper)
        if outcome.decrement < FINE and np.abs(outcome.step).max() < 1e-3:
            # So short a step needs no trial.
            x = np.clip(trial.x + outcome.step, scale.lower, scale.upper)
            trial = replace(trial, x=x, value=trial.value + float(trial.gradient @ outcome.step) / 2)
            outcome = replace(outcome, trial=trial)
        if outcome.converged and outcome.held.any():
            try:
                moved = self._objective.trial(np.where(outcome.held, bounds, trial.x))
                outcome = replace(outcome, trial=moved) if moved.value < trial.value + 1e-6 else outcome
            except ComputationError:  # the model may be undefined on the bound itself
                pass
        return _end(outcome)


def _end(outcome: Outcome) -> End:
    trial = outcome.trial
    found = {"x": trial.x.tolist(), "value": float(trial.value), "dispersion": trial.dispersion}
    return found | {"converged": bool(outcome.converged), "decrement": outcome.decrement}


def best_of(ends: list[End]) -> End:
    return min(ends, key=lambda end: end.get("value", np.inf))


def agreeing(ends: list[End]) -> list[End]:
    """The searches that reached the best value."""
    best = best_of(ends)
    if "fault" in best:
        return []
    limit = best["value"] + 0.05 * min(best["dispersion"], 1.0)
    alike = (end for end in ends if "fault" not in end)
    return [end for end in alike if end["value"] <= limit or np.abs(np.subtract(end["x"], best["x"])).max() < 1e-3]
