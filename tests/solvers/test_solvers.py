"""Whichever method the policy picks, the answer is the same and small densities are safe."""

import numpy as np
import pytest

from support import SPACES, ended, final, grid, make, state


def forcing(monkeypatch, method):
    monkeypatch.setattr("ecofem.solvers.algebra.policy.choose", lambda *_: method)
    monkeypatch.setattr("ecofem.solvers.algebra.policy.SWEEP_CONTRACTION", 0)
    monkeypatch.setattr("ecofem.solvers.algebra.policy.refactorising_is_cheap", lambda *_: False)


@pytest.mark.parametrize("method", ["jacobi", "factorisation", "multigrid"])
@pytest.mark.parametrize("space", ["lumped-1", "consistent-2"])
@pytest.mark.parametrize("scheme", ["imsp2", "dbdf2", "rodas4"])
def test_every_method_gives_the_same_answer(scheme, space, method, monkeypatch):
    edges = {"left": {"value": "0.5 + t"}, "top": {"robin": {"rate": 1, "value": 1}}}
    species = {
        "u": {"diffusion": "1 + x", "reaction": "u*(1 - u - v)", "initial": "0.5 + x*y", "boundary": edges},
        "v": {
            "diffusion": 0.3,
            "velocity": [1, 0],
            "reaction": "v*(u - v)",
            "initial": 0.4,
            "boundary": {"bottom": {"value": 0.4}},
        },
    }
    options = {"time.options.steps": "fixed"} if scheme == "rodas4" else {}
    case = make(species, grid([14, 14]), 0.25, scheme, 0.1, options, space=SPACES[space])
    expected = final(case.replace({"solver.petsc": {"ksp_type": "preonly", "pc_type": "lu"}}))
    forcing(monkeypatch, method)
    simulation = ended(case)
    assert simulation.scheme.settings.methods == {method}
    np.testing.assert_allclose(state(simulation), expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["jacobi", "factorisation", "multigrid"])
@pytest.mark.parametrize("scheme", ["imex", "imsp2", "dbdf2"])
def test_no_method_seeds_or_freezes_small_densities(scheme, method, monkeypatch):
    species = {
        "u": {"diffusion": 1, "reaction": "u*(1 - u) - u*v", "initial": "where(x < 5, 1, 0) + 1e-14*exp(-(x - 140)^2)"},
        "v": {"diffusion": 1, "reaction": "v*(u - 2)", "initial": 0},
    }
    case = make(species, grid([300, 2], [150, 1]), 2, scheme, 0.05)
    expected = final(case)
    forcing(monkeypatch, method)
    found = final(case)
    assert found.min() >= 0
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-36)
