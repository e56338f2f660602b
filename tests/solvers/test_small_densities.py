"""Ahead of a front the empty state is unstable, so solvers must neither seed it nor freeze what is there."""

import numpy as np
import pytest

import ecofem
from support import ended, final, fitting, grid, make, schemes

SPECIAL = ("hirota", "nonstandard", "etdrk4")  # they serve only models of their own


def logistic(initial, mesh, **more):
    """With a predator that is absent, so that the two-group schemes apply."""
    species = {
        "u": {"diffusion": 1, "reaction": "u*(1 - u) - u*v", "initial": initial},
        "v": {"diffusion": 1, "reaction": "v*(u - 2)", "initial": 0},
    }
    return make(species, mesh, **more)


@pytest.mark.parametrize("name", [name for name in schemes() if name not in SPECIAL])
def test_a_tiny_colony_grows_at_its_rate_beside_a_full_one(name):
    start = "where(x < 10, 1, 0) + where(x > 120, 1e-14, 0)"
    time = {"time.end": 2} | ({} if schemes()[name].adaptive else {"time.step": 0.01})
    u, v = final(fitting(name, [logistic(start, grid(160, 160))], time))
    assert u[-1] == pytest.approx(1e-14 * np.exp(2), abs=0, rel=0.011 if schemes()[name].order == 1 else 3e-4)
    assert 0 <= u[65] < 1e-35
    assert not v.any()


@pytest.mark.parametrize(
    ("scheme", "petsc", "method"),
    [
        ("imex", {}, "sweeps"),
        ("imsp2", {}, "sweeps"),
        ("dbdf2", {}, "sweeps"),
        ("expp2", {}, None),
        ("auto", {}, None),
        ("imex", {"ksp_type": "cg", "pc_type": "jacobi"}, "cg with jacobi"),
        ("imsp2", {"ksp_type": "cg", "pc_type": "sor"}, "cg with sor"),
    ],
    ids=str,
)
def test_a_front_keeps_its_speed_and_the_land_ahead_stays_empty(scheme, petsc, method):
    step = None if scheme == "auto" else 0.05 if scheme == "imex" else 0.1
    case = logistic("where(x < 5, 1, 0)", grid(800, 400), end=100, scheme=scheme, step=step, solver={"petsc": petsc})
    with ecofem.Simulation(case) as simulation:
        places = []
        for t in (60, 100):
            simulation.advance(t)
            u = simulation.values("u")
            places.append(u.sum() * 0.5)
            assert u.min() >= 0
            assert u[-1] < 1e-60
        assert (places[1] - places[0]) / 40 == pytest.approx(2, rel=0.02)
        assert method is None or method in simulation.scheme.settings.methods


@pytest.mark.parametrize("scheme", ["imsp2", "implicit-euler", "auto"])
def test_a_saturating_response_keeps_the_digits_of_a_tiny_prey(scheme):
    """`1 - exp(-gamma u)` is 0 in floating point for u = 1e-18."""
    species = {"u": {"diffusion": 1, "initial": 1e-18}, "v": {"diffusion": 1, "initial": 0.1}}
    case = make(species, grid(4), 1, scheme, None if scheme == "auto" else 1e-3, model="ivlev")
    expected = 1e-18 * np.exp(1 - 5 * 0.1 * (1 - np.exp(-1)))
    assert final(case)[0] == pytest.approx(expected, rel=1e-3, abs=0)


def test_an_invasion_from_a_trace_arrives_on_time():
    simulation = ended(make({"u": {"reaction": "u*(1 - u)", "initial": 1e-12}}, end=np.log(1e12)))
    assert simulation.values("u") == pytest.approx(0.5, abs=1e-4)
