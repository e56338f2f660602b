"""The ends of profile intervals: where the best objective at a fixed parameter has risen by 1.92."""

import math
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError

from .likelihood import Objective
from .search import Search, solve
from .starts import End
from .tasks import Tasks

# The 97.5% point of the normal distribution. The root of twice the rise is followed to it.
Z = 1.959963984540054
# In the coordinates: the longest first step, and the distance at which a parameter counts as unlimited.
_FIRST_STEP, _FARTHEST = 1.0, 30.0
_MOST_POINTS = 30


class Profile:
    """One side of the profile of the parameter `index`. `sign` is -1 for the lower.

    The result has the `end` as a coordinate, the `reason` that it lies there, and `points`: rows of the distance from
    the optimum, the root and its slope. If a point beats the optimum, the result has only that, as `better`.
    """

    def __init__(
        self, objective: Objective, optimum: End, information: dict[str, Any], trials: int, tasks: Tasks
    ) -> None:
        self._objective, self._optimum, self._trials, self._tasks = objective, optimum, trials, tasks
        self._centre = np.array(optimum["x"])
        self._curvature, self._covariance = (np.array(information[name]) for name in ("curvature", "covariance"))

    def side(self, index: int, sign: int) -> dict[str, Any]:
        scale, centre = self._objective.scale, self._centre
        bound = (scale.lower, scale.upper)[sign > 0][index]
        room, sd = min(abs(bound - centre[index]), _FARTHEST), math.sqrt(self._covariance[index, index])
        tangent = self._covariance[index] / sd**2 if sd else np.eye(len(centre))[index]
        # `inner` is the farthest point inside the interval, and `outer` the least distance known to be outside it.
        state = self._tasks.state or {
            "inner": 0.0,
            "x": centre,
            "tangent": tangent,
            "outer": math.inf,
            "next": Z * sd or _FIRST_STEP,
            "points": [],
            "sure": True,
        }

        def ending(distance: float, reason: str) -> dict[str, Any]:
            end = bound if reason == "bound" else centre[index] + sign * distance
            return {
                "end": float(end),
                "reason": reason if state["sure"] else "unsure",
                "points": sorted(state["points"]),
            }

        while len(state["points"]) < _MOST_POINTS:
            inner, outer = state["inner"], state["outer"]
            if inner >= room - 1e-9:
                return ending(room, "bound")
            if outer - inner < 1e-3 * inner + 1e-12:
                return ending(inner, "failure" if state.get("failed") == outer else "rise")
            distance = min(state["next"], room, inner + max(_FIRST_STEP, inner))
            distance = distance if inner < distance < outer else (inner + min(outer, room)) / 2
            guess = np.array(state["x"]) + sign * (distance - inner) * np.array(state["tangent"])
            guess[index] = bound if distance == abs(bound - centre[index]) else centre[index] + sign * distance
            try:
                x, rise, slope, tangent, converged = self._best(index, guess, np.array(state["x"]))
            except ComputationError:
                state = state | {"outer": distance, "failed": distance, "next": (inner + distance) / 2}
                continue
            if rise < -0.01 * min(self._optimum["dispersion"], 1) and np.abs(x - centre).max() > 1e-3:
                return {"better": x.tolist(), "rise": rise}
            root = math.sqrt(2 * max(rise, 0))
            slope = sign * slope / root if root else 0.0
            ahead = distance + (Z - root) / slope if slope > 0 else math.inf
            state = state | {"next": ahead, "points": [*state["points"], [distance, root, slope]]}
            if abs(root - Z) < 0.02 and abs(ahead - distance) < 0.03 * distance and ahead < room:
                state["sure"] = converged
                return ending(ahead, "rise")
            state |= (
                {"inner": distance, "x": x, "tangent": tangent} if root < Z else {"outer": distance, "sure": converged}
            )
            self._tasks.keep(state)
        state["sure"] = False
        return ending(min(state["outer"], room), "rise")

    def _best(self, index: int, guess: Floats, known: Floats) -> tuple[Floats, float, float, Floats, bool]:
        """With the parameter held: the best point, the rise there, its slope, the path's, and whether it converged."""
        scale, free = self._objective.scale, np.arange(len(guess)) != index
        search = Search(self._objective.whole, scale, free, 1e-3, self._trials)
        try:
            outcome = search.run(np.clip(guess, scale.lower, scale.upper), self._curvature)
        except ComputationError:
            outcome = search.run(np.where(free, known, guess), self._curvature)
        trial, loose = outcome.trial, np.flatnonzero(free & ~outcome.held)
        tangent = 1.0 * ~free
        tangent[loose] = -solve(trial.curvature[np.ix_(loose, loose)], trial.curvature[loose, index], 1e-10)
        # The last Newton step is not taken, but what it would give is.
        rest = outcome.converged and outcome.decrement < 0.1
        rise = trial.value - rest * outcome.decrement / 2 - self._optimum["value"]
        slope = trial.gradient @ tangent if rest else trial.gradient[index]
        return trial.x, float(rise), float(slope), tangent, outcome.converged
