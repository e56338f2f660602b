"""Formulas whose parts overflow, against mpmath: in NumPy, in compiled code, and as interval bounds."""

import random

import mpmath as mp
import numpy as np
import pytest

import ecofem
from ecofem.models.evaluation import evaluate
from ecofem.models.intervals import enclose
from ecofem.models.parser import parse, parse_number
from ecofem.models.symbols import Constant, Field
from support import SPACES, ended, final, grid, make, totals

U, P = Field("u", real=True), Constant("p", real=True)
EXPONENT = 2.5

# Each maps any real number to one of moderate size, though its parts may be far outside floating point.
BOUNDED = {
    "exp({0})/(1 + exp({0}))": lambda z: mp.exp(z) / (1 + mp.exp(z)),
    "1/(1 + exp(-{0}))": lambda z: 1 / (1 + mp.exp(-z)),
    "exp({0})/sqrt(1 + exp(2*{0}))": lambda z: mp.exp(z) / mp.sqrt(1 + mp.exp(2 * z)),
    "exp(-{0})/(exp(-{0}) + exp(3 - {0}))": lambda z: mp.exp(-z) / (mp.exp(-z) + mp.exp(3 - z)),
    "(exp({0}) - exp(-{0}))/(exp({0}) + exp(-{0}))": mp.tanh,
    "log(1 + exp({0}))/(1 + abs({0}))": lambda z: mp.log1p(mp.exp(z)) / (1 + abs(z)),
    "2^{0}/(3 + 2^{0})": lambda z: 2**z / (3 + 2**z),
    "{0}^200/(1 + {0}^200)": lambda z: z**200 / (1 + z**200),
    "abs({0})^p/(0.1 + abs({0})^p)": lambda z: abs(z) ** EXPONENT / (mp.mpf("0.1") + abs(z) ** EXPONENT),
    "tan(pi/2 - 1 - tanh({0})/2)": lambda z: mp.cot(1 + mp.tanh(z) / 2),
    "sqrt({0}^2)/(1 + sqrt({0}^2))": lambda z: abs(z) / (1 + abs(z)),
    "sin(tanh({0}))*exp(-{0}^2)": lambda z: mp.sin(mp.tanh(z)) * mp.exp(-(z**2)),
    "max(cos(tanh({0})), 0.7)": lambda z: max(mp.cos(mp.tanh(z)), mp.mpf("0.7")),
}


def random_formula(draw, depth=2):
    """Its text, and the same as a function for mpmath."""
    form, gain, shift = draw.choice(list(BOUNDED)), draw.choice([1, -1, 3, 40, -900]), draw.choice([0, 1, -7, 500])
    text, inner = random_formula(draw, depth - 1) if depth and draw.random() < 0.4 else ("u", lambda u: u)
    text, first = form.format(f"({gain}*({text}) - {shift})"), lambda u: BOUNDED[form](gain * inner(u) - shift)
    if not depth or draw.random() < 0.5:
        return text, first
    other, second = random_formula(draw, depth - 1)
    return f"({text})*(2 + {other})", lambda u: first(u) * (2 + second(u))


@pytest.mark.parametrize("seed", range(4))
def test_values_and_derivatives_agree_with_mpmath(seed):
    draw = random.Random(seed)
    formulas = [random_formula(draw, 1 + seed // 3) for _ in range(8)]
    u = np.array([draw.choice([-1, 1]) * 10 ** draw.uniform(-3, 5) for _ in range(25)])
    with mp.workdps(120):
        expected = np.array(
            [[[float(mp.diff(f, mp.mpf(x), n, h=mp.mpf(10) ** -40)) for x in u] for n in (0, 1)] for _, f in formulas]
        ).reshape(-1, len(u))
    expressions = [parse(text, {"u": U, "p": P}).diff(U, n) for text, _ in formulas for n in (0, 1)]
    system = ecofem.Simulation(make({"u": {"initial": 0}}, grid(len(u) - 1), parameters={"p": EXPONENT})).system
    system.state.values[0], out = u, system.variable(len(expressions))
    system.nodal(dict(zip(out.symbols, expressions, strict=True)))()
    in_numpy = [np.full(len(u), evaluate(expr, {U: u, P: EXPONENT}.__getitem__)) for expr in expressions]
    # The largest gain of 900, twice over, magnifies round-off.
    for found in (out.values, in_numpy):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_interval_bounds_hold_every_value(seed):
    draw = random.Random(seed)
    expr = parse(random_formula(draw, 1)[0].replace("900", "9").replace("500", "5"), {"u": U, "p": P})
    lower = np.array([draw.uniform(-0.1, 0.1) for _ in range(30)])
    upper = lower + [10 ** draw.uniform(-6, -1) for _ in lower]
    values = evaluate(expr, {U: np.linspace(lower, upper, 50), P: EXPONENT}.__getitem__)
    least, most = enclose(expr, {U: (lower, upper), P: (EXPONENT, EXPONENT)}.__getitem__)
    assert np.all((least - 1e-12 <= values) & (values <= most + 1e-12))


def test_a_switch_far_past_its_threshold():
    """The upper root of `u (1 - u/2000) = 100`. The stiff diffusion calls for the derivative."""
    for switch in ("exp(u - 500)/(1 + exp(u - 500))", "1/(1 + exp(1000 - u))"):
        u = {"diffusion": 10, "reaction": f"u*(1 - u/2000) - 100*{switch}", "initial": "10 + x"}
        assert final(make({"u": u}, grid(200), 40)) == pytest.approx(1000 * (1 + np.sqrt(0.8)), rel=1e-6)


def test_a_hill_function_of_tiny_densities():
    u = {"reaction": "-u*u^n/(K^n + u^n)", "initial": "K"}
    slope = final(make({"u": u}, end=1, scheme="explicit-euler", step=1, parameters={"K": 1e-9, "n": 20}))
    assert slope == pytest.approx(0.5e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize(("space", "power"), [("lumped-2", "2.5"), ("consistent-1", "n"), ("consistent-2", "2.5")])
def test_a_power_of_a_slight_undershoot(space, power):
    """Finite volumes on 2,000 cells give the totals."""
    species = {
        "a": {"diffusion": 0.05, "reaction": "-0.2*a", "initial": "where(x < 2, cos(pi*x/4)^2, 0)"},
        "b": {"diffusion": 0.05, "reaction": f"a^{power}/(0.1 + a^{power}) - b", "initial": 0},
    }
    simulation = ended(make(species, grid(100, 10), 3, space=SPACES[space], parameters={"n": 2.5}))
    assert totals(simulation) == pytest.approx([np.exp(-0.6), 0.682743], rel=1e-3)


def test_a_cotangent():
    with ecofem.Simulation(make({"u": {"initial": "tan(pi/2 - x)"}}, grid(4, 1.5, lower=0.5))) as simulation:
        np.testing.assert_allclose(simulation.values("u"), 1 / np.tan(simulation.points[:, 0]))


@pytest.mark.parametrize(
    ("text", "expected", "reading"),
    [
        ("log(99+1,10)", 2, "parting two arguments"),
        ("log(8, 2)", 3, None),
        ("min(0,2*9, 30)", 0, "parting two arguments"),
        ("exp(-0,5*2)", np.exp(-1), "a decimal mark, not"),
        ("log(0,5*4)", np.log(2), "a decimal mark, not"),
        ("log(1,5*4)", np.log(6), "a decimal mark, not"),
        ("0,5*max(1,4)", 2, None),
        ("where(1>0,1,0) + sqrt((0,25))", 1.5, None),
    ],
)
def test_a_comma_in_a_function(text, expected, reading):
    simulation = ecofem.Simulation(make({"u": {"initial": text}}))
    assert simulation.values("u") == pytest.approx(expected)
    assert [reading in note and "species.u.initial" in note for note in simulation.warnings] == [True] * bool(reading)


@pytest.mark.parametrize(
    ("text", "cause"), [("rnorm(50,1)", r"rnorm\(50,1\)"), ("log(5, 1)", "base"), ("where(1, 0,5, 0)", "with a point")]
)
def test_a_comma_that_fits_no_reading_is_refused(text, cause):
    with pytest.raises(ecofem.InputError, match=cause):
        parse_number(text)
