"""Predictions and their gradients, against exact solutions and differences. As a script, it checks them on ranks."""

import numpy as np
from varied import CASES, numbers, on

import ecofem
from ecofem.configs.equations import build_model, parameters_of
from ecofem.models.observed import observable
from ecofem.studies.prediction import Observations, Predictor
from ecofem.studies.setup import space_of
from support import SPACES

TIMES = np.array([1.3, 0.0, 2.0, 0.55, 1.3])


def predictor(case, *sets, names=None):
    """Each set is a formula, its times, and perhaps its points."""
    model, scope = build_model(case.spec, parameters_of(case.spec))
    known = observable(model.measures, scope.has_space)
    observations = [
        Observations(scope.read(text, True, known), np.array(times, dtype=float), np.array(*points) if points else None)
        for text, times, *points in sets
    ]
    space = space_of(case, ecofem.stack.require_dolfinx())
    return Predictor(case, space, names or list(numbers(case)), observations)


def check(name, space="lumped-1", scheme="auto"):
    """Forward sensitivities agree with differences of the values, and the adjoint with them."""
    case = on(space, CASES[name]).replace({"time.scheme": scheme, "time.tolerance": 1e-9})
    theta, first = 1.05 * np.array(list(numbers(case).values())), next(iter(numbers(case)))
    sets = [(f"total(u^2)*(1 + {first}*t)", TIMES)]
    if dimension := len(getattr(case.spec.mesh, "cells", ())):
        sets += [(f"u*exp({first}*x)", TIMES, np.outer([0.1, 0.5, 1.9, 1.23, 0.77], [1, 0.6][:dimension]))]
    with predictor(case, *sets) as one:
        values, jacobian = one.jacobian(theta)
        differences = (
            np.transpose([one.values(theta + h) - one.values(theta - h) for h in np.diag(2e-4 * theta)]) / 4e-4
        )
        assert np.abs(differences).max(axis=0).min() > 1e-4
        error = (np.abs(jacobian * theta - differences) / np.abs(differences).max(axis=0)).max(axis=0)
        assert error.max() < (2e-4 if name == "thresholds" else 2e-5), (name, space, scheme, error)
        np.testing.assert_allclose(values, one.values(theta), rtol=1e-12)
        if "lumped" in space:
            np.testing.assert_allclose(one.adjoint(theta, np.cos)[1], np.cos(values) @ jacobian, rtol=1e-6)
        assert bool(one.notes) == (name == "thresholds" and "consistent" in space), one.notes
    return error.max()


def combinations():
    for name, case in CASES.items():
        for space in SPACES if case.spec.mesh.type != "point" and name != "fractional" else ["lumped-1"]:
            for scheme in ("auto", "rodas4", "chebyshev3"):
                yield name, space, scheme
