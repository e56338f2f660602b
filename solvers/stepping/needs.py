"""What schemes need of a model and a space."""

from collections.abc import Callable
from dataclasses import dataclass

from ecofem.core.errors import listing
from ecofem.models.model import Model


@dataclass(frozen=True)
class Problem:
    model: Model
    degree: int = 1
    lumped: bool = True
    # Whether the case tells an adaptive method to take fixed steps.
    fixed_steps: bool = False


@dataclass(frozen=True)
class Need:
    """`unmet` gives the reason why a problem lacks what `label` names, or None."""

    label: str
    unmet: Callable[[Problem], str | None]


def need(label: str, holds: Callable[[Problem], object], reason: str = "") -> Need:
    return Need(label, lambda problem: None if holds(problem) else f"it needs {label}{reason and ', '}{reason}")


def _without_rate(problem: Problem) -> str | None:
    names = [species.name for species in problem.model.species if species.rate is None]
    return f"it needs reactions of the form density * rate, and that of {listing(names)} is not" if names else None


TWO_GROUPS = need(
    "prey and predators",
    lambda problem: problem.model.prey and problem.model.predators,
    "which is at least one species in `time.predators` (by default the last) and one outside it",
)
PER_CAPITA = Need("reactions of the form density * rate", _without_rate)
LUMPED = need("lumped mass", lambda problem: problem.lumped, "because it acts node by node")
LUMPED_P1 = need(
    "lumped mass at degree 1",
    lambda problem: problem.lumped and problem.degree == 1,
    "because it upwinds along edges",
)
