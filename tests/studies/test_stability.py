"""Equilibria and thresholds against those known in closed form, and predictions against runs."""

import numpy as np
import pytest

import ecofem
from support import POINT, example, grid, make, state


def schnakenberg(mesh, order=None, **more):
    def spread(coefficient):
        return {"coefficient": coefficient, "order": order, "edge": "reflecting"} if order else coefficient

    species = {
        "u": {"diffusion": spread(1), "reaction": "a - u + u^2*v", "initial": "normal(1, 1e-3)"},
        "v": {"diffusion": spread("d"), "reaction": "b - u^2*v", "initial": 0.9},
    }
    return make(species, mesh, parameters={"a": 0.1, "b": 0.9, "d": 12}, **more)


def test_rosenzweig_macarthur(tmp_path):
    scan = {"stability": {"parameter": "alpha", "range": [0.3, 3], "points": 10}}
    findings = ecofem.stability(example("lake", {"mesh": POINT} | scan), tmp_path)
    states = [list(one["state"].values()) for one in findings["equilibria"]]
    np.testing.assert_allclose(states, [[0, 0], [1, 0], [6 / 35, 116 / 245]], atol=1e-13)
    assert [one["type"] for one in findings["equilibria"]] == ["saddle", "saddle", "unstable focus"]
    assert [one["hopf"] for one in findings["equilibria"]] == [False, False, True]
    thresholds = {one["kind"]: one["value"] for one in findings["scan"]["thresholds"]}
    assert thresholds == pytest.approx({"hopf": 1.4 / 2.6, "transcritical": 1.4 / 0.6}, rel=1e-6)


def test_a_fold(tmp_path):
    scan = {"parameter": "h", "range": [0.1, 0.4], "points": 6}
    case = make({"u": {"reaction": "u*(1 - u) - h", "initial": 1}}, parameters={"h": 0.16}, stability=scan)
    findings = ecofem.stability(case, tmp_path)
    assert [(one["state"]["u"], one["stable"]) for one in findings["equilibria"]] == [
        (pytest.approx(0.2), False),
        (pytest.approx(0.8), True),
    ]
    assert [(one["kind"], one["value"]) for one in findings["scan"]["thresholds"]] == [
        ("fold", pytest.approx(0.25, rel=1e-6))
    ]


@pytest.mark.parametrize("order", [None, 1.5])
def test_turing_threshold_and_fastest_mode(order, tmp_path):
    findings = ecofem.stability(
        schnakenberg(grid(20, 100), order, stability={"parameter": "d", "range": [5, 12], "points": 4}), tmp_path
    )
    (found,), (fu, fv, gu, gv), d = findings["equilibria"], (0.8, 1, -1.8, -1), 12
    fastest = ((d + 1) * np.sqrt(-fv * gu / d) - fu + gv) / (d - 1)
    assert found["turing"]
    assert found["wavenumber"] == pytest.approx(fastest ** (1 / (order or 2)), rel=1e-6)
    assert found["growth_rate"] == pytest.approx(
        np.linalg.eigvals([[fu - fastest, fv], [gu, gv - d * fastest]]).real.max()
    )
    critical = np.roots([fu**2, 2 * fu * gv - 4 * (fu * gv - fv * gu), gv**2]).max()
    assert [(one["kind"], one["value"]) for one in findings["scan"]["thresholds"]] == [
        ("turing", pytest.approx(critical, rel=1e-6))
    ]
    assert "cannot resolve" in findings["warnings"][-1]


def test_patterns_from_noise_have_the_predicted_wavelength(tmp_path):
    case = schnakenberg(grid(3000, 1500, periodic="x"), end=100)
    (found,) = ecofem.stability(case, tmp_path / "analysis")["equilibria"]
    u = ecofem.run(case, tmp_path / "run").field("u")[:-1]
    power, numbers = abs(np.fft.rfft(u - u.mean())) ** 2, 2 * np.pi * np.fft.rfftfreq(3000, 0.5)
    assert np.ptp(u) > 0.5
    assert power**2 @ numbers / (power**2).sum() == pytest.approx(found["wavenumber"], rel=0.04)


@pytest.mark.parametrize("scheme", ["imex", "imsp2", "dbdf2", "expp2", "gbbks", "implicit-euler"])
def test_the_amplification_is_that_of_a_run(scheme, tmp_path):
    start = {"species.P.initial": "P0*uniform(1, 1 + 1e-11)", "species.Z.initial": "Z0", "species.P.velocity": [0.05]}
    case = example(
        "plankton",
        start | {"mesh": grid(8, 4, periodic="x"), "time.scheme": scheme, "time.step": 0.5, "solver.tolerance": 1e-14},
    )
    found = ecofem.stability(case, tmp_path)["equilibria"][-1]
    with ecofem.Simulation(case) as simulation:
        sizes = []
        for t in (100, 120):
            simulation.advance(t)
            sizes.append(state(simulation)[0].std())
    assert (sizes[1] / sizes[0]) ** (1 / 40) == pytest.approx(found["amplification"], abs=2e-5)


def test_a_line_of_equilibria_is_reported_as_one(tmp_path):
    (line,) = ecofem.stability(example("linear-exchange"), tmp_path)["equilibria"]
    assert line["line"]
    assert "line of equilibria" in line["type"]
    assert line["state"]["u"] == pytest.approx(0.5 * line["state"]["v"])


def test_three_species_and_what_was_frozen(tmp_path):
    findings = ecofem.stability(example("competition-harvesting", {"mesh.cells": 2}), tmp_path)
    K = (1.2 + 2.5 * np.pi**2) * 1.3
    expected = [[0, 0, 0], [K, 0, 0], [0, 0.999 * K, 0], [0, 0, 0.998 * K]]
    np.testing.assert_allclose([list(one["state"].values()) for one in findings["equilibria"]], expected, rtol=1e-12)
    assert [one["stable"] for one in findings["equilibria"]] == [False, True, False, False]
    assert "t = 0" in findings["frozen"][0]
    assert "(0.5, 0.5)" in findings["frozen"][1]
