"""`space.positive` on meshes with wrong-signed edges: no negative density, and still the right diffusion."""

import numpy as np
import pytest

import ecofem
from rough_meshes import shaken, tables
from support import ended, final, grid, make, state, totals

POSITIVE = {"positive": True}
RELEASE = "where(x < 0.5, cos(pi*x)^2, 0)"


def lowest_on_the_way(simulation):
    lowest = 0.0
    while simulation.time < simulation.case.spec.time.end:
        simulation.step()
        lowest = min(lowest, state(simulation).min())
    return lowest


@pytest.mark.parametrize(("scheme", "step"), [("auto", None), ("expp", 0.002), ("expp", 0.02)])
def test_a_release_converges_with_order_2(scheme, step, tmp_path):
    fine, waves = (np.arange(4000) + 0.5) / 4000, np.pi * np.arange(20)[:, None]
    amplitudes = (np.where(waves, 2, 1) * np.cos(waves * fine) * np.cos(np.pi * fine) ** 2 * (fine < 0.5)).mean(axis=1)
    species, errors = {name: {"diffusion": 1, "initial": RELEASE} for name in "uv"}, []
    for n in (8, 16):
        case = make(species, tables(tmp_path, n, *shaken([n] * 3)), 0.02, scheme, step, space=POSITIVE)
        with ecofem.Simulation(case) as simulation:
            before = totals(simulation)
            assert lowest_on_the_way(simulation) == 0
            assert totals(simulation) == pytest.approx(before, rel=1e-12)
            assert not simulation.warnings
            exact = amplitudes @ (np.exp(-0.02 * waves**2) * np.cos(waves * simulation.points[:, 0]))
            errors.append(np.sqrt((simulation.values("u") - exact) ** 2 @ simulation.system.space.weights))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_a_resolved_density_is_not_limited(tmp_path):
    u = {"diffusion": "1 + x", "velocity": [1, 0, "t"], "initial": "2 + cos(pi*x)"}
    case = make({"u": u}, tables(tmp_path, "cube", *shaken([5] * 3)), 0.1, "imex", 0.01)
    np.testing.assert_allclose(final(case.replace({"space": POSITIVE})), final(case), rtol=1e-11)


def test_a_front_keeps_its_speed(tmp_path):
    points, cells = shaken([60, 3, 3])
    u = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "where(x < 3, cos(pi*x/6)^2, 0)"}
    bar = ended(
        make({"u": u}, tables(tmp_path, "bar", points * [30, 1.5, 1.5], cells), 10, "imex", 0.05, space=POSITIVE)
    )
    assert not bar._loop.negative
    assert totals(bar) / 1.5**2 == pytest.approx(
        totals(ended(make({"u": u}, grid(300, 30), 10, "imex", 0.05))), rel=0.01
    )


@pytest.mark.parametrize("counts", [[10, 10], [5, 5, 5]], ids=["obtuse", "tetrahedra"])
@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        ("imex", 1e-4),
        ("imex", 3e-3),
        ("expp2", 1e-3),
        ("expp2", 1e-2),
        ("adr-poisson", 1e-4),
        ("auto", None),
        ("rodas4", None),
    ],
)
def test_scattered_releases_stay_non_negative(scheme, step, counts, tmp_path):
    scattered = "(uniform(0, 1) < 0.1)*10^uniform(-6, 0)"
    species = {
        "u": {"diffusion": 1, "initial": scattered},
        "v": {"diffusion": 1, "initial": scattered},
        "w": {"diffusion": "1 + sin(9*x + 99*t)/2", "velocity": ["y", 1, 0][: len(counts)], "initial": scattered},
    }
    case = make(species, tables(tmp_path, "mesh", *shaken(counts)), 5 * (step or 1e-4), scheme, step)
    with ecofem.Simulation(case.replace({"space": POSITIVE, "time.tolerance": 1e-3})) as simulation:
        before = totals(simulation)
        assert lowest_on_the_way(simulation) == 0
        assert totals(simulation) == pytest.approx(before, rel=1e-9)
        assert not simulation.system.operators.notes
    if step == 1e-3:
        with ecofem.Simulation(case) as unlimited:
            assert lowest_on_the_way(unlimited) < 0


def test_a_quantity_of_both_signs_is_not_limited(tmp_path):
    u = {"diffusion": 1, "initial": "where(x < 0.3, -1, where(x > 0.8, 1, 0))"}
    case = make({"u": u}, tables(tmp_path, "cube", *shaken([4] * 3)), 0.01, "imex", 0.002)
    np.testing.assert_allclose(final(case.replace({"space": POSITIVE})), final(case), atol=1e-11)


def test_the_limits_follow_from_the_state_alone(tmp_path):
    """So a run that is resumed from a checkpoint goes on as it would have. The steps are long enough to factorise."""
    u = {"diffusion": 1, "initial": "where(x < 0.1, 1, 0)"}
    points, cells = shaken([40, 4, 4])
    case = make({"u": u}, tables(tmp_path, "bar", points * [10, 1, 1], cells), 1, "imex", 0.02, space=POSITIVE)
    with ecofem.Simulation(case) as whole, ecofem.Simulation(case) as resumed:
        whole.advance(0.1)
        resumed.system.state.values[:] = state(whole)
        for simulation in (whole, resumed):
            simulation.step()
        np.testing.assert_allclose(state(resumed), state(whole), rtol=1e-8, atol=1e-30)
        assert "factorisation" in whole.scheme.settings.methods


def test_spectral_diffusion_says_what_positivity_adds(tmp_path):
    u = {"diffusion": {"coefficient": 1, "order": 1.5, "operator": "spectral"}, "initial": "where(x < 0.1, 1, 0)"}
    end = ended(make({"u": u}, tables(tmp_path, "cube", *shaken([4] * 3)), 0.01, "imex", 0.01, space=POSITIVE))
    assert end.values("u").min() >= 0
    assert any("% to the diffusion of u" in warning for warning in end.warnings)
