"""Standard errors from the observed information, and the directions that the data leave open."""

from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError

from .likelihood import Objective, Trial

# A direction is open if its curvature is below this share of what its parameters have alone.
_SINGULAR = 1e-9
# A parameter takes part in a direction if its component is above this.
_INVOLVED = 1e-3


def at_bounds(objective: Objective, x: Floats) -> Any:
    return np.minimum(x - objective.scale.lower, objective.scale.upper - x) < 1e-6


def information(objective: Objective, x: Floats) -> dict[str, Any]:
    """The `gradient`, `curvature` and `covariance` in the coordinates, and the groups of parameters that are `open`.

    The covariance leaves the open directions out. For a parameter at a bound it is that of Fisher's information, and
    the others' is that with this parameter held.
    """
    trial = objective.trial(np.array(x))
    inside = np.flatnonzero(~at_bounds(objective, trial.x))
    block = np.ix_(inside, inside)
    directions, _ = _directions(trial.curvature[block])
    everywhere, all_flat = _directions(trial.curvature)
    covariance = np.diag((everywhere**2).sum(axis=1))
    observed = _observed(objective, trial, inside, directions)
    is_observed = observed is not None
    observed = np.eye(directions.shape[1]) if observed is None else observed
    covariance[block] = directions @ np.linalg.solve(observed, directions.T)
    theta, from_priors = objective.scale.values(trial.x), np.zeros(len(trial.x))
    for i, prior in objective.unknowns.priors.items():
        from_priors[i] = prior.curvature(theta[i]) * objective.scale.slopes(trial.x)[i] ** 2
    return {
        "gradient": trial.gradient.tolist(),
        "curvature": trial.curvature.tolist(),
        "covariance": covariance.tolist(),
        "open": _groups(all_flat),
        "open_but_for_priors": _groups(_directions(trial.curvature - np.diag(from_priors))[1]),
        "observed": is_observed,
    }


def _directions(curvature: Floats) -> tuple[Floats, Floats]:
    """Columns along which the curvature is 1, with none between them; and the open ones, in scaled parameters."""
    sizes = np.sqrt(np.abs(curvature.diagonal()))
    # A parameter that changes nothing still has derivatives of the size of round-off.
    sizes = np.where(sizes > 1e-10 * sizes.max(initial=0), sizes, np.inf)
    values, vectors = np.linalg.eigh(curvature / sizes / sizes[:, None])
    firm = values > _SINGULAR
    return vectors[:, firm] / np.sqrt(values[firm]) / sizes[:, None], vectors[:, ~firm]


def _groups(flat: Floats) -> list[list[int]]:
    from scipy.sparse.csgraph import connected_components

    links = np.abs(flat @ flat.T) > _INVOLVED**2
    involved = np.flatnonzero(links.diagonal())
    if not len(involved):
        return []
    count, labels = connected_components(np.abs(flat @ flat.T)[np.ix_(involved, involved)] > _INVOLVED)
    return [involved[labels == label].tolist() for label in range(count)]


def _observed(objective: Objective, trial: Trial, inside: Any, directions: Floats) -> Floats | None:
    """The second derivatives along `directions`, from central differences of the gradient. None if it is no minimum."""
    scale, rows = objective.scale, []
    room = np.minimum(trial.x - scale.lower, scale.upper - trial.x)[inside]
    for direction in directions.T:
        length = min(0.05, float((np.minimum(room, 0.003) / np.maximum(np.abs(direction), 1e-300)).min()))
        step = np.zeros(len(trial.x))
        step[inside] = length * direction
        try:
            ahead, behind = (objective.trial(trial.x + one, curvature=trial.curvature) for one in (step, -step))
        except ComputationError:
            return None
        rows.append((ahead.gradient - behind.gradient)[inside] @ directions / (2 * length))
    matrix = np.reshape(rows, (len(rows), len(rows)))
    matrix = (matrix + matrix.T) / 2
    return matrix if np.linalg.eigvalsh(matrix).min(initial=1) > 0 else None
