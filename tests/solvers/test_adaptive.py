"""`auto`: its error, its choice of method, and what it must not step over."""

import numpy as np
import pytest

import ecofem
from support import SPACES, ended, example, final, grid, make, predator_and_prey, state


def stiff_reactions():
    species = {
        "u": {"diffusion": 0.01, "reaction": "1e5*(v - u^2) - u", "initial": "1 + cos(pi*x)/2"},
        "v": {"diffusion": 0.02, "reaction": "sin(t) + 1 - u*v", "initial": "(1 + cos(pi*x)/2)^2"},
    }
    return make(species, grid(20), 3)


CASES = {
    "lake": (example("lake", {"mesh.size": 30, "time": {"end": 20}}), "dopri5"),
    "spiral": (example("spiral", {"mesh.cells": 30, "time.end": 20}), "dopri5"),
    "stiff diffusion": (predator_and_prey(grid([40, 40], 2), end=2, changes={"species.v.diffusion": 2}), "chebyshev3"),
    "stiff reactions": (stiff_reactions(), "rodas4"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_follows_the_tolerance(name):
    case, method = CASES[name]
    exact = final(case.replace({"time.tolerance": 1e-11}))
    tolerances = np.array([1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
    runs = [ended(case.replace({"time.tolerance": tolerance})) for tolerance in tolerances]
    errors = np.array([(abs(state(run) - exact).max(axis=1) / exact.max(axis=1)).max() for run in runs])
    assert (errors < 100 * tolerances).all()
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(1, abs=0.25)
    counts = runs[2].scheme.settings.counts
    assert runs[2].scheme.report()["choices"][-1]["method"] == method
    assert counts["rejected_steps"] < 0.2 * runs[2].steps + 5


def test_the_method_changes_when_the_stiffness_does():
    species = {"u": {"reaction": "where(t > 5 and t < 10, 1e6, 1)*(2 + sin(3*t) - u)", "initial": 1}}
    choices = ended(make(species, end=40)).scheme.report()["choices"]
    assert [choice["method"] for choice in choices if not 5 <= choice["time"] < 10][-1] == "dopri5"
    assert any(choice["method"] == "rodas4" and 5 <= choice["time"] < 5.1 for choice in choices)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("scheme", ["auto", "chebyshev3", "rodas4"])
def test_every_space_and_boundary_condition(scheme, space):
    """The solution is linear in space, so every element holds it exactly."""
    boundary = {"left": {"value": "exact"}, "right": {"robin": {"rate": 2, "value": "exact + (2 + sin(3*t))/2"}}}
    u = {"diffusion": 1, "reaction": "-u", "exact": "(1 + x)*(2 + sin(3*t))", "boundary": boundary}
    simulation = ended(make({"u": u}, grid([4, 3], periodic=["y"]), 1, scheme, space=SPACES[space]))
    np.testing.assert_allclose(simulation.values("u"), (1 + simulation.points[:, 0]) * (2 + np.sin(3)), rtol=1e-5)


@pytest.mark.parametrize(
    ("pulse", "amount"),
    [
        ("where(t > 61.3 and t < 61.3001, 1e4, 0)", 1),
        ("where(abs(t - 61.3) < 1e-5, 1e4, 0)", 0.2),
        ("where((t - 61.3)^2 <= 1e-10, 1e4, 0)", 0.2),
        ("where(sin(t) > cos(1e-3), 1, 0)", 16 * 2e-3),
        ("exp(-((t - 61.3)/1e-2)^2)", 1e-2 * np.sqrt(np.pi)),
        ("season", 0.5),
    ],
)
def test_a_short_pulse_is_not_stepped_over(pulse, amount, tmp_path):
    (tmp_path / "s.csv").write_text("t,value\n0,0\n61.3,0\n61.301,500\n61.302,0\n100,0\n")
    parameters = {"season": {"table": tmp_path / "s.csv"}} if pulse == "season" else {}
    found = final(make({"u": {"source": pulse, "initial": 1}}, end=100, parameters=parameters))
    assert found[0, 0] - 1 == pytest.approx(amount, rel=1e-3)


def test_a_jump_in_a_boundary_value_is_met():
    u = {"diffusion": 1, "initial": 0, "boundary": {"left": {"value": "where(t > 5, 1, 0)"}}}
    late = final(make({"u": u}, grid(10), 5.1))
    assert late == pytest.approx(final(make({"u": u | {"boundary": {"left": {"value": 1}}}}, grid(10), 0.1)), abs=1e-5)


def test_densities_stay_non_negative_only_where_the_equations_keep_them_so():
    fast = {
        "u": {"diffusion": 1, "reaction": "v - 50*u/(1e-3 + u)", "initial": "x < 0.3"},
        "v": {"reaction": "-v", "initial": 1e-9},
    }
    simulation = ended(make(fast, grid(30), 1, changes={"time.tolerance": 0.1}))
    assert not simulation.warnings
    falling = ended(make({"u": {"source": -1, "initial": 0.5}}, end=1))
    assert falling.values("u") == pytest.approx(-0.5)
    assert "turned negative" in falling.warnings[0]


def test_a_blow_up_ends_at_its_time(tmp_path):
    with pytest.raises(ecofem.ComputationError, match=r"u blew up .* t = (2|1\.99999|2\.0000\d):"):
        ecofem.run(make({"u": {"diffusion": 1, "reaction": "u^2", "initial": 0.5}}, grid(4), 3), tmp_path)
    assert ecofem.load(tmp_path).summary["time"] == pytest.approx(2, abs=1e-4)


def test_the_default_is_auto_unless_a_step_is_given(tmp_path):
    def scheme(case):
        return ecofem.run(case, tmp_path, overwrite=True).summary["scheme"]

    assert scheme(predator_and_prey()) == "auto"
    assert scheme(predator_and_prey(step=0.5)) == "imsp2"
    assert scheme(make({"u": {"initial": 1}}, step=0.5)) == "imex"


@pytest.mark.parametrize("dimension", [2, 3])
def test_iterations_stay_bounded_as_the_mesh_is_refined(dimension):
    def iterations(cells):
        u = {"diffusion": 1, "initial": "2 + sin(9*x*y)"}
        simulation = ended(make({"u": u}, grid([cells] * dimension), 0.2, "imex", 0.2))
        assert simulation.scheme.settings.methods == {"factorisation" if dimension == 2 else "multigrid"}
        return simulation.scheme.settings.counts["linear_iterations"]

    assert iterations(48) <= 1.5 * iterations(25) < 60


def test_the_audit_flags_the_spurious_spiral_and_passes_auto(tmp_path):
    """On a corner of the paper's square; `make verify` audits the whole."""
    case = example("spurious-spiral", {"mesh": grid([30, 30], [200, 130], lower=[170, 100])})
    spurious = ecofem.run(case, tmp_path / "imex", audit=True).summary
    assert spurious["audit"]["trusted_until"] < 60
    assert "mostly from the step" in spurious["warnings"][-1]
    assert ecofem.run(case.replace({"time": {"end": 120}}), tmp_path / "auto", audit=True).summary["audit"]["passed"]


def test_the_audit_blames_a_coarse_mesh(tmp_path):
    front = {"u": {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "exp(-x^2/20)"}}
    audit = ecofem.run(make(front, grid(25, 100), 30), tmp_path, audit=True).summary["audit"]
    assert "mostly from the mesh" in audit["verdict"]
    assert max(audit["step_error"]) < 1e-3
