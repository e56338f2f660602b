"""Zero is no blow-up: changes of sign, extinction in finite time, sliding along thresholds, and true failures."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import ecofem
from support import SPACES, ended, final, grid, make, state, totals

ADAPTIVE = ["auto", "chebyshev3", "rodas4"]


def one(reaction, initial, **more):
    return {"reaction": reaction, "initial": initial, **more}


def test_quantities_may_change_sign():
    assert final(make({"a": one(-1, 1), "b": one("a - b", 0)}, end=5))[:, 0] == pytest.approx([-4, -3 - 2 * np.exp(-5)])
    assert final(make({"a": one(-1, 0), "b": one("a", 0)}, end=4))[:, 0] == pytest.approx([-4, -8])
    species = {"v": one("v - v^3/3 - w + 0.5", 1), "w": one("0.08*(v + 0.7 - 0.8*w)", 0.5)}
    rate = lambda _, y: (y[0] - y[0] ** 3 / 3 - y[1] + 0.5, 0.08 * (y[0] + 0.7 - 0.8 * y[1]))  # noqa: E731
    expected = solve_ivp(rate, (0, 100), [1, 0.5], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    assert final(make(species, end=100))[:, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("scheme", ADAPTIVE)
@pytest.mark.parametrize("K", [1e-9, 1e9])
def test_a_quota_empties_the_stock_for_good(K, scheme):
    """The quota is lifted later, so the least remainder would grow back."""
    catch = "where(u/K > 0 and t < 20, 0.3*K, 0)"
    species = {"u": one(f"u*(1 - u/K) - {catch}", "K"), "landed": one(catch, 0)}
    simulation = ended(make(species, end=200, scheme=scheme, parameters={"K": K}))
    lasts = quad(lambda u: 1 / (0.3 - u * (1 - u)), 0, 1)[0]
    assert state(simulation)[:, 0] / K == pytest.approx([0, 0.3 * lasts], rel=1e-5, abs=0)
    assert simulation.steps < 300
    assert not simulation.warnings


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_predation_by_a_root_ends_in_finite_time(scheme):
    """In the variable `r = sqrt(u)` the equations are smooth up to the extinction."""
    species = {"u": one("u*(1 - u) - sqrt(u)*v", 0.1), "v": one("0.5*sqrt(u)*v - 0.2*v", 1)}
    gone = lambda _, y: y[0]  # noqa: E731
    gone.terminal = True
    rate = lambda _, y: ((y[0] * (1 - y[0] ** 2) - y[1]) / 2, (0.5 * y[0] - 0.2) * y[1])  # noqa: E731
    run = solve_ivp(rate, (0, 5), [0.1**0.5, 1], rtol=1e-11, atol=1e-13, events=gone)
    expected = [0, run.y[1, -1] * np.exp(-0.2 * (5 - run.t[-1]))]
    assert final(make(species, end=5, scheme=scheme))[:, 0] == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_a_state_slides_along_a_threshold_and_leaves_it(scheme):
    """The harvest holds the stock at 1/2 until t = 5, where it becomes too weak. What it takes is the growth."""
    catch = "where(u > 0.5, 0.5 - t/20, 0)"
    species = {"u": one(f"0.25 - {catch}", 0.4), "landed": one(catch, 0)}
    simulation = ended(make(species, end=9, scheme=scheme))
    u = 0.5 + 4**2 / 40
    assert state(simulation)[:, 0] == pytest.approx([u, 0.4 + 0.25 * 9 - u], rel=1e-5)
    assert simulation.steps < 100


@pytest.mark.parametrize(
    ("species", "end", "expected"),
    [
        ({"u": one("u*(1 - u) - where(u > 0.5, 0.4, 0)", 1)}, 200, [0.5]),
        ({"u": one("u*(1 - u) - 0.6*(u >= 0.5 + 0.1*sin(t))", 1)}, 50, [0.5 + 0.1 * np.sin(50)]),
        ({"u": one("where(u < 2, u, 0)", 1)}, 5, [2]),
        ({"u": one("sqrt(1 - u)", 0)}, 5, [1]),
        ({"u": one("0.5*sin(t) - u/abs(u)", 1)}, 10, [0]),
        ({"u": one("-u/(1e-18 + u)", 1)}, 10, [0]),
        ({"u": one("0.2 - (u > 1) + 0.2*(v > 2)", 3), "v": one("0.1 + 0.3*(u > 1) - (v > 2)", 3)}, 50, [1, 2]),
        ({"a": one(1, 0), "c": one("abs(a - 1) < 1e-4", 0)}, 3, [3, 2e-4]),
        ({"a": one(1, 0), "b": one("max(0, a - 1)", 0), "c": one("b", 0)}, 3, [3, 2, 4 / 3]),
        (
            {"a": one("cos(t)", 2), "c": one("1e-3*(a > 2.999)", 1e-3)},
            3,
            [2 + np.sin(3), 1e-3 + 2e-3 * np.arccos(0.999)],
        ),
        ({"u": one("where(u > 0, u*where(t < 57.5, -1, 1), 0)", 1)}, 115, [1]),
    ],
    ids=["harvest", "moving", "cap", "root", "sign", "saturating", "coupled", "band", "kink", "grazing", "trough"],
)
def test_thresholds_of_other_shapes(species, end, expected):
    simulation = ended(make(species, end=end))
    assert state(simulation)[:, 0] == pytest.approx(expected, rel=1e-4, abs=1e-12)
    assert simulation.steps < 600


def test_a_trough_under_a_root_recovers():
    """The prey falls to 1e-25, where the predator is too rare to finish it."""
    species = {"u": one("u*where(t < 57.5, -1, 1) - sqrt(u)*v", 1), "v": one(0, 1e-20)}
    assert final(make(species, end=115))[0] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("sink", "total"), [("where(u > 0, 8, 0)", 1 / 6), ("48*sqrt(u)", 1 / 10)])
def test_a_dead_zone_forms_where_it_should(sink, total, space):
    """The steady states are `(1 - 2 x)^2` and `(1 - 2 x)^4` up to x = 1/2, and nothing beyond."""
    u = one(f"-{sink}", "(1 - x)^2", diffusion=1, boundary={"left": {"value": 1}})
    simulation = ended(make({"u": u}, grid(32 // SPACES[space]["degree"]), 0.8, space=SPACES[space]))
    assert totals(simulation) == pytest.approx(total, rel=0.02)
    assert not simulation.values("u")[simulation.points[:, 0] > 0.65].any()
    assert simulation.values("u").min() == 0


@pytest.mark.parametrize(
    ("reaction", "initial", "message"),
    [
        ("u^2", 1, r"u blew up at t = 1:"),
        ("-u^2", -1, r"u blew up at t = 1:"),
        ("exp(u)", 0, r"u blew up at t = 1:"),
        ("1/(2 - t)", 0, r"u blew up at t = 2:"),
        ("-1/u", 1, r"u met a singularity at t = 0\.5"),
        ("sqrt(2 - t)", 0, r"reaction of u is undefined or not finite from t = 2 "),
        ("log(u) - 1", 1, r"reaction of u is undefined from about t = 0\.59|u met a singularity at t = 0\.59"),
    ],
)
def test_a_true_failure_has_its_species_time_and_cause(reaction, initial, message):
    with pytest.raises(ecofem.ComputationError, match=message):
        final(make({"u": one(reaction, initial)}, end=3))


@pytest.mark.parametrize("time", [{}, {"scheme": "imex", "step": 0.01}], ids=str)
def test_a_root_of_what_the_equations_take_below_zero_is_an_error(time):
    with pytest.raises(ecofem.ComputationError, match=r"reaction of b is undefined from about t = (1|0\.99).* of a,"):
        final(make({"a": one(-1, 1), "b": one("sqrt(a)", 0)}, end=3, **time))
    with pytest.raises(ecofem.ComputationError, match=r"value on left of u is undefined .* t = 2"):
        final(make({"u": one(0, 1, diffusion=1, boundary={"left": {"value": "sqrt(2 - t)"}})}, grid(4), 3, **time))


@pytest.mark.parametrize("reaction", ["sqrt(u - 2)", "log(x - u)", "1/(u - 1)", "log(u - 1)", "(-2)^(u/3)"])
def test_a_reaction_that_is_undefined_at_the_start_is_bad_input(reaction):
    with pytest.raises(ecofem.InputError, match=r"species.u.reaction: is undefined or not finite at t = 0 .*u = 1"):
        ecofem.Simulation(make({"u": one(reaction, 1)}, grid(3)))


def test_formulas_with_a_limit_at_the_start_are_accepted():
    species = {"u": one("-u*log(u) + where(u > 2, sqrt(u - 2), 0)", 0), "v": one("sin(t)/t", 0)}
    assert final(make(species))[:, 0] == pytest.approx([0, quad(np.sinc, 0, 1 / np.pi)[0] * np.pi])


@pytest.mark.parametrize("end", [1, 2, 7])
@pytest.mark.parametrize(("reaction", "initial"), [("-1/u", 1), ("-1/u", -1), ("-1/(u - 1)", 2), ("1/(5 - u)", 4)])
def test_no_step_passes_a_pole(reaction, initial, end):
    """Whether a step would jump it depends on round-off, and so on the end."""
    with pytest.raises(ecofem.ComputationError, match=r"u (met a singularity|blew up) at t = 0\.(5|4999)"):
        final(make({"u": one(reaction, initial)}, end=end))


def test_a_fixed_step_over_a_pole_gets_a_warning_and_a_zero_that_cancels_gets_none():
    jumped = ended(make({"u": one("1/(5 - u)", 4)}, scheme="imex", step=0.07))
    assert any("divides by 5 - u, which passes through zero" in warning for warning in jumped.warnings)
    smooth = ended(make({"u": one("-2 - sin(u)/u", 1)}))
    assert (smooth.values("u")[0] < -1, any("singularity" in warning for warning in smooth.warnings)) == (True, False)
