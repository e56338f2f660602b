"""Refuses a fixed step that could not work."""

import math

import numpy as np

from ecofem.core.errors import InputError

from ..stepping.scheme import Scheme

MAX_STEPS = 10**10


def explicit_limit(scheme: Scheme, end: float) -> float:
    """The longest step for which the scheme's explicit transport is stable."""
    system, radius = scheme.system, 0.0
    for part in scheme.explicit_parts():
        for i in range(len(system.model.species)):
            if transport := system.operators.of(i, part):
                for t in np.linspace(0, end, 25 if transport.varies else 1):
                    radius = max(radius, system.radius_of(transport, t))
    if system.motions and "all" in scheme.explicit_parts():
        radius = max(radius, scheme.rhs.stiffness(0.0)[0])
    return 2 / radius if radius else math.inf


def require_stable(scheme: Scheme, step: float | None, end: float) -> None:
    if step is None:
        return
    if end / step > MAX_STEPS:
        raise InputError(f"the run would take {end / step:.3g} steps; the limit is {MAX_STEPS:.0e}", ("time", "step"))
    if min(step, end) > (limit := explicit_limit(scheme, end)) * (1 + 1e-9):
        raise InputError(
            f"{step:.6g} is past the stability limit of {scheme.name} on this mesh, which is {limit:.6g}. "
            "Use a smaller step, or an implicit scheme such as imex or auto",
            ("time", "step"),
        )
