"""A fixed step that cannot be right says so, with a step that does better. The audit does not share its blind spots."""

import re

import numpy as np
import pytest

import ecofem
from support import ended, example, final, grid, make, predator_and_prey, schemes, state


def released(source):
    return {"u": {"reaction": "-0.1*u", "source": source, "initial": 1}}


def logistic(rate, initial, diffusion=0):
    return {"u": {"diffusion": diffusion, "reaction": f"{rate}*u*(1 - u)", "initial": initial}}


def rippled(cells, diffusion):
    ripple = f"0.3 + 0.1*cos({cells // 2}*pi*x)"
    species = {"u": {"diffusion": diffusion, "initial": ripple}, "v": {"diffusion": diffusion, "initial": 0.3}}
    return make(species, grid(cells), 1, "imsp2", 0.1, model="rosenzweig-macarthur")


FOCUS = {"u": {"initial": 0.3}, "v": {"initial": 0.6}}
GATE = {"u": {"diffusion": 0.01, "initial": 1, "boundary": {"left": {"flux": "3*exp(-((t - 5.25)/0.04)^2)"}}}}
HARVEST = {"u": {"reaction": "u*(1 - u) - where(u > 0.5, 0.6, 0)", "initial": 1}}
BAD = {
    "skipped": (make(released("10*(t > 5.2 and t < 5.3)"), end=10, scheme="lawson-heun", step=0.5), r"t = 5\.2.*pulse"),
    "inflated": (make(released("10*(t > 4.95 and t < 5.05)"), end=10, scheme="imex", step=0.5), r"t = 4\.95.*pulse"),
    "aliased": (make(released("1 + cos(4*pi*t)"), end=10, scheme="dbdf2", step=0.5), "species.u.source"),
    "flux": (make(GATE, grid(4), 10, "dbe", 0.5), r"boundary\.left.* t = 5"),
    "ripple": (rippled(20, 0.5), r"t = 0\.8, imsp2 leaves a fine ripple in u"),
    "overshoot": (make(logistic(1, "x < 0.5", 1), grid(20), 1, "lawson-heun", 0.1), "ripple|keep it below 1"),
    "capacity": (make(logistic(3, 0.3), end=20, scheme="imex", step=0.5), r"u to 1\.0\d+, although .* below 1"),
    "two-cycle": (make(logistic(2.2, 0.99), end=60, scheme="explicit-euler", step=1), "cycle"),
    "false rest": (make(logistic(25, 0.5), end=5, scheme="lawson-heun", step=0.1), "does not follow"),
    "chatter": (make(HARVEST, end=10, scheme="imex", step=0.2), "cycle"),
    "limit cycle": (
        make(FOCUS, end=600, scheme="imex", step=0.25, model="rosenzweig-macarthur", parameters={"alpha": 0.6}),
        "The cycle is the scheme's own",
    ),
    "negative": (
        make({"u": {"reaction": "-3*u", "initial": 1}}, end=1, scheme="imex", step=0.5),
        r"negative at t = 0\.5",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_the_step_that_a_warning_names_will_do(name):
    case, pattern = BAD[name]
    warnings = ended(case).warnings
    assert any(re.search(pattern, warning) for warning in warnings), warnings
    step = min(float(found) for found in re.findall(r"step of at most ([-e\d.]+\d)", " ".join(warnings)))
    better = ended(case.replace({"time.step": step}))
    assert not better.warnings
    np.testing.assert_allclose(state(better), final(case.replace({"time": {"end": case.spec.time.end}})), atol=0.03)


@pytest.mark.parametrize(
    "case",
    [
        make(released("where(t > 3.03 and t < 7, 1, 0)"), end=10, scheme="imex", step=0.05),
        make(released("where(t > 0, 1, 0) + 0.5*sin(2*pi*t)"), end=10, scheme="dbdf2", step=0.05),
        make(logistic(1, "x < 0.5", 1), grid(100), 1, "dbdf2", 0.01),
        make(logistic(1, "x < 0.5", 0.01), grid(100), 1, "lawson-heun", 0.01),
        make(logistic(1, 1, 100) | {"v": {"diffusion": 50, "source": "x", "initial": "x^2"}}, grid(50), 3, "imex", 0.1),
        example("lotka-volterra", {"time": {"scheme": "symplectic-euler", "step": 0.1, "end": 100}}),
        example("limit-cycle", {"time": {"scheme": "imsp2", "step": 0.25, "end": 100}}),
    ],
)
def test_a_good_run_gets_no_warning(case):
    assert not ended(case).warnings


def test_the_checks_leave_the_result_as_it_was():
    for case in (BAD["ripple"][0], BAD["two-cycle"][0], rippled(20, 0.5).replace({"time.scheme": "three-level"})):
        with ecofem.Simulation(case) as unwatched:
            unwatched._loop.observers.clear()
            unwatched.advance(case.spec.time.end)
        np.testing.assert_array_equal(final(case), state(unwatched))


def test_a_warning_survives_a_restart(tmp_path):
    case = BAD["capacity"][0]
    ecofem.run(case.replace({"time.end": 5}), tmp_path)
    assert ecofem.run(case, tmp_path, resume=True).summary["warnings"] == ended(case).warnings != []


@pytest.mark.parametrize(
    ("reaction", "cost", "told"),
    [
        ("25*weed*(1 - weed)", "weed", "does not follow"),
        ("weed*(1 - weed)", "weed*(1 + 50*(t > 1.02 and t < 1.04))", "control.running_cost"),
        ("weed*(1 - weed)", "weed", None),
    ],
)
def test_control_checks_its_step(reaction, cost, told, tmp_path):
    control = {"effort": "E", "bounds": [0, 2], "running_cost": f"{cost} + E^2"}
    case = make({"weed": {"reaction": f"{reaction} - E*weed", "initial": 0.5}}, end=2, step=0.1, control=control)
    warnings = ecofem.control(case.replace({"time.scheme": "lawson-heun"}), tmp_path).summary["warnings"]
    assert [told in warning for warning in warnings] == [True] * bool(told)


@pytest.mark.parametrize(
    "case",
    [
        rippled(100, 100),
        make(released("100*(t > 5.21 and t < 5.22)"), end=10, scheme="lawson-heun", step=0.5),
        make({"u": {"diffusion": 1, "source": "100*(abs(x - 0.52) < 0.001)", "initial": 0.1}}, grid(10)),
    ],
    ids=["ripple", "pulse", "release"],
)
def test_the_audit_fails_what_a_finer_run_of_the_same_kind_would_pass(case, tmp_path):
    summary = ecofem.run(case, tmp_path, audit=True).summary
    assert not summary["audit"]["passed"]
    assert "does not vouch" in summary["warnings"][-1]


def test_the_audit_has_its_own_view_of_time(tmp_path):
    """A pulse that is timed by a species is hidden from the search for forcing."""
    species = {"age": {"reaction": 1, "initial": 1}, "u": {"reaction": "-u*exp(-((age - 93.7)/0.1)^2)*9", "initial": 1}}
    summary = ecofem.run(make(species, end=100), tmp_path, audit=True).summary
    is_right = summary["species"]["u"]["mean"] == pytest.approx(np.exp(-0.9 * np.sqrt(np.pi)), rel=1e-3)
    assert summary["audit"]["passed"] == is_right


def test_the_audit_passes_good_runs(tmp_path):
    for name in ("auto", "rodas4", "imsp2", "explicit-euler"):
        case = predator_and_prey(scheme=name, step=None if schemes()[name].adaptive else 0.02)
        assert ecofem.run(case, tmp_path / name, audit=True).summary["audit"]["passed"]
