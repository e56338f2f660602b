"""Whether a finer mesh or tolerance would move the estimates. One Newton step on the finer case tells."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.errors import ComputationError, InputError
from ecofem.forms.space import Space

from ..setup import space_of
from .likelihood import Objective


def finer_settings(case: Case) -> Iterator[tuple[str, dict[str, Any]]]:
    """What is refined, and the changes of the case."""
    time, absolute = case.spec.time, case.spec.time.absolute_tolerance
    if case.spec.mesh.type != "point":
        yield "mesh", {"mesh.refine": case.spec.mesh.refine + 1}
    # Predictions take adaptive steps, whatever the case's scheme.
    less = {name: one / 30 for name, one in absolute.items()} if isinstance(absolute, dict) else absolute / 30
    yield "tolerance", {"time.tolerance": max(time.tolerance / 30, 1e-14), "time.absolute_tolerance": less}


def shift(
    case: Case,
    changes: dict[str, Any],
    space: Space,
    build: Callable[[Case, Space], Objective],
    x: Any,
    information: dict[str, Any],
) -> dict[str, Any]:
    """The move of the optimum in the coordinates as `shift`, or the `fault` of the finer case."""
    try:
        finer = case.replace(changes)
        with build(finer, space_of(finer, space.comm) if "mesh.refine" in changes else space) as objective:
            gradient = objective.trial(np.array(x), curvature=np.array(information["curvature"])).gradient
    except (InputError, ComputationError) as error:
        return {"fault": error.cause if isinstance(error, InputError) else str(error)}
    step = np.array(information["covariance"]) @ (information["gradient"] - gradient)
    return {"shift": (np.clip(x + step, objective.scale.lower, objective.scale.upper) - x).tolist()}
