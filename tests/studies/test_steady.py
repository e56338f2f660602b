"""`ecofem steady`, against exact states, eigenvalues and bifurcations."""

import csv
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ecofem
from support import SPACES, call, final, grid, make, read_json, save

HOSTILE = {"all": {"value": 0}}


@pytest.fixture
def found(tmp_path):
    return lambda case: ecofem.steady(case, tmp_path, overwrite=True)


def scan(name, *limits):
    return {"steady.parameter": name, "steady.range": list(limits)}


def values(findings, kind):
    return [one["value"] for one in findings["bifurcations"] if one["kind"] == kind]


def rows(folder):
    with (folder / "branch.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def bratu(mesh, changes=None):
    species = {"u": {"diffusion": 1, "reaction": "lam*exp(u)", "initial": 0, "boundary": HOSTILE}}
    return make(species, mesh, parameters={"lam": 1.0}, changes=changes)


def brusselator(mesh, changes=None, **parameters):
    species = {
        "u": {"diffusion": "Du", "reaction": "a - (b + 1)*u + u^2*v", "initial": "1.1*a"},
        "v": {"diffusion": "Dv", "reaction": "b*u - u^2*v", "initial": "b/a"},
    }
    return make(species, mesh, parameters={"a": 2.0, "b": 2.0, "Du": 1.0, "Dv": 8.0} | parameters, changes=changes)


def test_bratu_on_a_line(found, tmp_path):
    findings = found(bratu(grid(400), scan("lam", 0, 4)))
    theta = brentq(lambda theta: theta - math.sqrt(2) * math.cosh(theta / 4), 0, 4)
    assert findings["stable"]
    assert findings["species"]["u"]["max"] == pytest.approx(2 * math.log(math.cosh(theta / 4)), rel=1e-5)
    assert [one["kind"] for one in findings["bifurcations"]] == ["fold"]
    assert values(findings, "fold") == pytest.approx([3.513830719], abs=2e-5)
    ordinary = [row for row in rows(tmp_path) if not row["bifurcation"]]
    assert all((row["stable"] == "1") == (float(row["u_max"]) < 1.18684) for row in ordinary)
    assert float(ordinary[-1]["u_max"]) > 8


@pytest.mark.long
def test_bratu_on_a_square(found):
    findings = found(bratu(grid([10, 10]), scan("lam", 6, 8) | {"space": SPACES["consistent-2"], "parameters.lam": 9}))
    assert values(findings, "fold") == pytest.approx([6.808124], abs=1e-3)
    assert "that at lam = 6" in findings["warnings"][-1]


def test_no_steady_state_is_status_1_with_the_residual(tmp_path):
    status, _, errors = call(
        "steady", save(bratu(grid(20), {"parameters.lam": 4}), tmp_path / "a.yaml"), "-o", tmp_path
    )
    assert status == 1
    assert "no steady state was found" in errors
    assert f"was {read_json(tmp_path / 'steady.json')['residual']:.3g}" in errors


@pytest.mark.parametrize(("start", "end"), [(0.29, 0), (0.31, 1), (0.66, 1), (0.3, 0.3), (40, 1)])
@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_state_is_the_one_that_a_run_reaches(found, start, end, unit):
    species = {"u": {"reaction": "u*(1 - u/K)*(u/K - 0.3)/K", "initial": start * unit}}
    findings = found(make(species, parameters={"K": unit}))
    assert findings["species"]["u"]["mean"] == pytest.approx(end * unit, rel=1e-10, abs=0)
    assert findings["stable"] == (end != 0.3)
    assert findings["eigenvalues"] == [[pytest.approx({0: -0.3, 1: -0.7, 0.3: 0.21}[end] / unit), 0]]


def test_conserved_totals_keep_their_amounts(found):
    spread = found(make({"u": {"diffusion": 3, "initial": "x^2"}}, grid(200, 2)))
    assert spread["stable"]
    assert spread["species"]["u"]["min"] == pytest.approx(4 / 3, rel=1e-4)
    assert [real for real, _ in spread["eigenvalues"][:2]] == pytest.approx(
        -3 * (np.pi / 2 * np.array([1, 2])) ** 2, rel=1e-3
    )
    species = {
        "a": {"diffusion": 1, "reaction": "2*(b - a^2)", "initial": "6*x"},
        "b": {"diffusion": 0.1, "reaction": "a^2 - b", "initial": 0},
    }
    pairs = found(make(species, grid(60)))
    assert (pairs["stable"], pairs["warnings"]) == (True, [])
    assert pairs["conserved"] == [{"of": "a + 2*b", "total": pytest.approx(3)}]
    assert [one["max"] for one in pairs["species"].values()] == pytest.approx([1, 1], rel=1e-10)


@pytest.mark.long
def test_the_final_size_of_an_epidemic(found):
    species = {"S": {"reaction": "-2*S*I", "initial": 0.99}, "I": {"reaction": "2*S*I - I", "initial": 0.01}}
    findings = found(make(species | {"R": {"reaction": "I", "initial": 0}}))
    assert findings["stable"]
    assert findings["species"]["S"]["mean"] == pytest.approx(
        brentq(lambda s: s - 0.99 * math.exp(2 * s - 2), 0, 0.5), rel=1e-5
    )


@pytest.mark.long
def test_a_complex_pair_is_found_behind_many_real_eigenvalues(found):
    case = brusselator(
        grid(300, 100), {"species.w": {"diffusion": 0.01, "reaction": "0.01*(1 - w)", "initial": 1}}, b=5.1, Dv=1.0
    )
    findings = found(case.replace({"species.u.initial": "a"}))
    assert not findings["stable"]
    assert findings["eigenvalues"][0] == pytest.approx([0.05, math.sqrt(4 - 0.05**2)])
    cycling = found(brusselator({"type": "point"}, b=6))
    assert (cycling["stable"], cycling["reached"]) == (False, False)
    assert cycling["species"]["v"]["mean"] == pytest.approx(3)


def test_hopf_point_and_exchange_of_stability(found, tmp_path):
    species = {
        "u": {"reaction": "u*(1 - u/K) - u*v/(1 + u)", "initial": 0.3},
        "v": {"reaction": "v*(u/(1 + u) - 0.4)", "initial": 0.2},
    }
    findings = found(make(species, parameters={"K": 1.5}, changes=scan("K", 0.2, 4)))
    assert values(findings, "branch") == pytest.approx([2 / 3], rel=1e-7)
    assert values(findings, "hopf") == pytest.approx([7 / 3], rel=1e-8)
    assert min(float(row["v_min"]) for row in rows(tmp_path)) > -1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "mesh", [grid(40, 4), grid(40, 8, periodic=["x"]), grid([10, 10], 4)], ids=["line", "ring", "square"]
)
def test_the_patterned_branch_at_a_turing_point(found, tmp_path, mesh):
    findings = found(brusselator(mesh, scan("b", 2, 3.05) | {"steady.branches": 1}))
    cells, length = mesh["cells"][0], mesh["upper"]
    square = (2 * cells / length * math.sin(math.pi / 4 * length / cells / 2)) ** 2
    assert values(findings, "branch")[0] == pytest.approx((1 + square) * (1 + 0.5 / square), rel=1e-7)
    assert max(float(row["u_max"]) - float(row["u_min"]) for row in rows(tmp_path)) > 0.5


@pytest.mark.long
def test_a_pattern_grows_from_a_ripple_as_in_a_run(found, tmp_path):
    case = brusselator(grid(40, 4), {"species.u.initial": "a - 0.001*cos(pi*x/4)", "time.end": 600}, b=3.3)
    assert found(case)["stable"]
    np.testing.assert_allclose(ecofem.load(tmp_path).field("u"), final(case)[0], atol=1e-5)


@pytest.mark.long
def test_a_scan_of_the_habitat_s_size(found):
    species = {"u": {"diffusion": 1, "reaction": "u*(1 - u)", "initial": 0.5, "boundary": HOSTILE}}
    findings = found(
        make(species, grid(30, "L"), parameters={"L": 5}, changes=scan("L", 4, 3) | {"steady.branches": 0})
    )
    assert values(findings, "branch") == pytest.approx([60 * math.sin(math.pi / 60)], rel=1e-6)


def test_a_negative_state_is_not_passed_off(found):
    findings = found(make({"u": {"reaction": "-1 - u", "initial": 1}}))
    assert "negative" in findings["finding"]
    assert "u is negative" in findings["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.lam": "1 + sin(t)"}, "species.u.reaction: this depends on time, through parameters.lam"),
        ({"species.u.boundary": {"left": {"value": "t"}}}, "species.u.boundary.left: this depends on time"),
        ({"events": {"at": 0.5, "set": {"u": "u/2"}}}, "events.0"),
    ],
)
def test_a_case_that_depends_on_time_is_refused(tmp_path, changes, words):
    status, _, errors = call("steady", save(bratu(grid(8), changes), tmp_path / "a.yaml"), "-o", tmp_path / "out")
    assert status == 2
    assert words in errors


@pytest.mark.long
@pytest.mark.parametrize("mesh", [{"type": "point"}, grid(10)])
def test_a_density_that_rises_for_ever_has_no_steady_state(found, mesh):
    with pytest.raises(ecofem.ComputationError, match="no steady state was found"):
        found(make({"u": {"diffusion": 1, "reaction": 1e-3, "initial": 1}}, mesh))


@pytest.mark.long
def test_two_states_may_bifurcate_at_the_same_value(found, tmp_path):
    """Neither species feels the other, so `v` invades at `r = 2` with `u` and without it."""
    species = {"u": {"reaction": "u*(r - 1 - u)", "initial": 1}, "v": {"reaction": "v*(r - 2 - v)", "initial": 1}}
    findings = found(make(species, {"type": "point"}, parameters={"r": 0.5}, changes=scan("r", 0, 3)))
    at_two = [one["means"]["u"] for one in findings["bifurcations"] if abs(one["value"] - 2) < 1e-6]
    assert sorted(at_two) == pytest.approx([0, 1], abs=1e-6)
    last = [row for row in rows(tmp_path) if row["stable"] == "1" and float(row["r"]) > 3 - 1e-9]
    assert [float(row[key]) for row in last for key in ("u_mean", "v_mean")] == pytest.approx([2, 1])
