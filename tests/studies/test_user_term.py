"""One class with one key makes a term that `auto`, fixed steps, `stability`, `converge` and `control` all take."""

import sys

import numpy as np
import pytest

import ecofem
import user_term
from support import SPACES, TWO_AND_THREE, ended, final, grid, launch, make, totals


@pytest.fixture(autouse=True)
def climbing():
    with user_term.registered():
        yield


def keller_segel(chi=6, cells=40, **more):
    """A wave on (1, 1) has the matrix [[-k², chi k²], [1, -1 - k²]]. It grows at sqrt(1/4 + chi k²) - k² - 1/2."""
    species = {
        "u": {"diffusion": 1, "reaction": "r*u*(1 - u)", "climbing": {"s": "chi"}, "initial": "1 + A*cos(x)"},
        "s": {"diffusion": 1, "reaction": "u - s", "initial": "1 + A*cos(x)/3"},
    }
    return make(species, grid(cells, np.pi), parameters={"chi": chi, "r": 0, "A": 1e-6}, **more)


@pytest.mark.parametrize(
    ("scheme", "space"), [("auto", "lumped-1"), ("rodas4", "lumped-1"), ("rodas4", "consistent-2")]
)
def test_a_wave_grows_at_its_rate(scheme, space):
    changes = {"parameters.A": 1e-3, "time.tolerance": 1e-8}
    simulation = ended(keller_segel(scheme=scheme, space=SPACES[space], changes=changes))
    assert np.ptp(simulation.values("u")) == pytest.approx(2e-3 * np.e, rel=2e-3)
    assert totals(simulation)[0] == pytest.approx(np.pi, rel=1e-12)


@pytest.mark.parametrize(("scheme", "order"), [("imex", 1), ("implicit-euler", 1), ("lawson-heun", 2), ("rodas4", 4)])
def test_fixed_steps_keep_their_order(scheme, order):
    case = keller_segel(2, 6, changes={"parameters.A": 0.5, "parameters.r": 1})
    exact, options = (
        final(case.replace({"time.tolerance": 1e-12})),
        {"time.options.steps": "fixed"} if order > 2 else {},
    )
    errors = [
        abs(final(case.replace({"time.scheme": scheme, "time.step": k} | options)) - exact).max()
        for k in (1 / 64, 1 / 128)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_a_scheme_without_a_place_for_it_refuses():
    with pytest.raises(ecofem.InputError, match=r"dbdf2 does not fit: it has no place for the term climbing. .*imex"):
        ecofem.Simulation(keller_segel(scheme="dbdf2", step=0.1))
    with pytest.raises(ecofem.InputError, match=r"species.u.climbing: unknown name 'z9'"):
        keller_segel(changes={"species.u.climbing": {"z9": 1}})


def test_stability_has_it_in_the_dispersion_relation(tmp_path):
    """With growth at the rate r, waves grow from chi = (1 + sqrt(r))² on."""
    scan = {"parameter": "chi", "range": [1, 9], "points": 5}
    case = keller_segel(scheme="imex", step=1e-3, stability=scan, changes={"parameters.r": 1})
    findings = ecofem.stability(case, tmp_path)
    found = findings["equilibria"][-1]
    assert (found["growth_rate"], found["wavenumber"]) == pytest.approx((0.5, 1.5**0.5), rel=1e-6)
    assert np.log(found["amplification"]) / 1e-3 == pytest.approx(6**0.5 - 2, rel=0.01)  # the mesh's wave of k = 1
    assert [(one["kind"], one["value"]) for one in findings["scan"]["thresholds"]] == [("turing", pytest.approx(4))]


def test_converge_manufactures_its_source(tmp_path):
    species = {
        "u": {"diffusion": 1, "climbing": {"s": "1 + u"}, "exact": "(1 + t)*(2 + cos(2*x))"},
        "s": {"diffusion": 1, "exact": "sin(x + t)"},
    }
    case = make(species, grid(4), 0.2, convergence={"vary": "cells", "values": [8, 16]})
    assert ecofem.converge(case, tmp_path)[-1]["orders"]["u"]["l2"] == pytest.approx(2, abs=0.1)


def controlled():
    control = {"effort": "E", "bounds": [0, 1], "running_cost": "x*u^2 + E^2", "final_cost": "s*cos(x)"}
    changes = {"parameters.A": 0.5, "species.s.reaction": "u - s - E*s", "control": control}
    return keller_segel(2, 8, scheme="lawson-heun", step=0.05, end=0.5, changes=changes)


def test_control_has_it_in_the_gradient():
    from ecofem.studies.control import ControlProblem, prepared
    from ecofem.studies.setup import space_of

    case, random = prepared(controlled()), np.random.default_rng(0)
    trajectory = ControlProblem(case, space_of(case, ecofem.stack.require_dolfinx())).trajectory
    effort, direction, gradient = (random.uniform(0, 1, trajectory.shape) for _ in range(3))
    trajectory.gradient(effort, gradient)
    ahead, behind = (trajectory.costs(effort + step * direction).sum() for step in (1e-5, -1e-5))
    assert trajectory.dot(gradient, direction) == pytest.approx((ahead - behind) / 2e-5, rel=1e-7)


def on_any_ranks(folder):
    plane = keller_segel(3, changes={"mesh": grid([5, 4], 3), "parameters.A": 0.5}, scheme="rodas4", end=0.3)
    mean = ecofem.run(plane, f"{folder}/run").summary["species"]["s"]["max"]
    return [mean, ecofem.control(controlled(), f"{folder}/control").summary["objective"]]


@pytest.mark.parametrize("ranks", TWO_AND_THREE)
@pytest.mark.ranks
def test_ranks_change_nothing(ranks, tmp_path):
    status, out, errors = launch(tmp_path / "many", program=(__file__,), ranks=ranks)
    assert status == 0, errors
    assert [float(one) for one in out.split()] == pytest.approx(on_any_ranks(tmp_path / "one"), rel=1e-6)


def test_the_report_states_it(tmp_path):
    result = ecofem.run(keller_segel(cells=8, end=0.1, changes={"output.pictures": True}), tmp_path)
    assert not result.summary["warnings"]
    assert "climbing" in (tmp_path / "report.html").read_text(encoding="utf-8").split("<math", 1)[1].split("</math>")[0]


if __name__ == "__main__":
    with user_term.registered():
        results = on_any_ranks(sys.argv[1])
    if ecofem.stack.require_dolfinx().rank == 0:
        print(*results)
