"""The functions and the logic of expressions, against Python's own: as numbers, in NumPy, in C and as bounds."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecofem
from ecofem.models.equilibria.rounding import Formulas
from ecofem.models.evaluation import evaluate
from ecofem.models.intervals import enclose
from ecofem.models.parser import parse, parse_number
from ecofem.models.symbols import Constant
from ecofem.plotting.mathml import typeset
from support import ended, final, grid, make

A, B = Constant("a", real=True), Constant("b", real=True)
PYTHON = {
    "mod(a, b)": lambda a, b: a % b,
    "floor(a/b)": lambda a, b: math.floor(a / b),
    "ceil(a)": lambda a, b: math.ceil(a),
    "sign(a)": lambda a, b: (a > 0) - (a < 0),
    "log10(abs(b))": lambda a, b: math.log10(abs(b)),
    "asin(a/64)": lambda a, b: math.asin(a / 64),
    "acos(a/64)": lambda a, b: math.acos(a / 64),
    "atan(a)": lambda a, b: math.atan(a),
    "atan2(a, b)": lambda a, b: math.atan2(a + 0.0, b),
    "sinh(a)": lambda a, b: math.sinh(a),
    "cosh(a)": lambda a, b: math.cosh(a),
    "erf(a)": lambda a, b: math.erf(a),
    "not a < b": lambda a, b: float(not a < b),
}
PARSED = {text: parse(text, {"a": A, "b": B}) for text in PYTHON}
NUMBERS = st.floats(-50, 50, allow_subnormal=False) | st.integers(-50, 50).map(float)
DIVISORS = NUMBERS.filter(lambda b: abs(b) > 1e-3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-7 % 4 + 7 % -4", 0),
        ("2*7 % 4", 2),
        ("2*7 %% 4", 6),
        ("7 % 4*2 + 7 %% 4*2", 12),
        ("-7 %% 4 + 2^3 %% 5", 4),
        ("mod(1, 0.1)", 1 % 0.1),
        ("mod(7, 2*pi)", 7 % (2 * math.pi)),
        ("floor(-pi) + ceiling(pi) + sign(-pi) + abs(-pi)", math.pi - 1),
        ("floor(log10(1000)) + log10(2)", 3 + math.log10(2)),
        ("atan2(0, -1) + atan2(0, 0) + atan2(-1, 0)", math.pi / 2),
        ("sinh(1) + cosh(1) + erf(1) + acos(0.3)", math.e + math.erf(1) + math.acos(0.3)),
        ("not 1 > 2 and not not 3", 1),
        ("not 1 or 1", 1),
        ("not 2 - 2", 1),
        ("1 < 2 & 3 < 2 | 5 > 4", 1),
        ("1 || 1 && 0", 1),
        ("!1 == 2", 1),
        ("3*!0 - 1 & 1", 0),
        ("ifelse(pi > 3 & !0, 5, 6)", 5),
        ("floor(2,5) + 1", 3),
    ],
)
def test_numbers_and_precedence(text, expected):
    assert parse_number(text) == pytest.approx(expected, rel=1e-15)
    assert typeset(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mod(1, 0)", "not finite"),
        ("x % 0", "not finite"),
        ("asin(2)", "not real"),
        ("log10(0)", "not finite"),
        ("log10(-1)", "not real"),
        ("sinh(1000)", "not finite"),
        ("mod(t, 0,5)", "decimals with a point"),
        ("runif(1)", "uniform"),
        ("rnorm(1)", "normal"),
        ("2*not 1", "unexpected 'not'"),
        ("!" * 100 + "1", "limit"),
        ("distance(x, 1)", "varies in place"),
        ("distance(1,5, 2,5)", "decimals with a point"),
        ("year", "time.start"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ecofem.InputError, match=cause):
        parse(text, {})


WORDS = ["x", "2", "0", "pi", "'a'", "%%", "not", "and", *"()(),%&|!*/-<^"]
WORDS += [f"{name}(" for name in ("floor", "mod", "atan2", "sinh", "log10", "asin", "distance")]


@given(st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join))
def test_any_text_is_refused_or_can_be_typeset(text):
    try:
        parse(text, {})
    except ecofem.InputError:
        return
    assert typeset(text)


def test_typesetting_keeps_the_precedence():
    assert typeset("a*b %% c") == typeset("a*mod(b, c)")
    assert typeset("(a*b) %% c") == typeset("a*b % c") == typeset("mod(a*b, c)")
    assert typeset("!a > 1 & b | c") == typeset("((not a > 1) and b) or c")
    assert "<mi>not</mi>" in typeset("not - 1")


@given(NUMBERS, DIVISORS)
def test_numpy_agrees_with_python(a, b):
    values, _ = Formulas(list(PARSED.values())).at({A: a, B: b}, 1)
    for (text, function), rounded in zip(PYTHON.items(), values[0], strict=True):
        found = evaluate(PARSED[text], {A: a, B: b}.__getitem__)
        assert [found, rounded] == pytest.approx([function(a, b)] * 2, rel=1e-14, abs=0), text


@given(NUMBERS, DIVISORS, st.sampled_from([0, 1e-6, 0.3, 10]), st.floats(0, 1), st.floats(0, 1))
def test_bounds_hold(a, b, width, left, below):
    box = {A: (a - left * width, a + (1 - left) * width), B: (b - below * width, b + (1 - below) * width)}
    for text, function in PYTHON.items():
        (lower, upper), value = enclose(PARSED[text], box.__getitem__), function(a, b)
        slack = 1e-14 * abs(value)
        assert lower - slack <= value <= upper + slack, text
        assert width or upper - lower <= slack, text


@pytest.mark.parametrize(("a", "b"), [(0.7, 0.3), (-2.3, -1.4), (5.2, -2.1)])
def test_derivatives(a, b):
    for text, f in PYTHON.items():
        found = [evaluate(PARSED[text].diff(one), {A: a, B: b}.__getitem__) for one in (A, B)]
        slopes = [(f(a + 1e-6, b) - f(a - 1e-6, b)) / 2e-6, (f(a, b + 1e-6) - f(a, b - 1e-6)) / 2e-6]
        assert found == pytest.approx(slopes, rel=1e-7, abs=1e-8), text


@pytest.mark.parametrize("factor", ["1", "exp(900 + b)/(1 + exp(900 + b))"], ids=["plain", "extended"])
def test_compiled_code_agrees_with_python(factor):
    species = {f"f{i}": {"reaction": f"({text})*{factor}", "initial": 0} for i, text in enumerate(PYTHON)}
    species |= {"a": {"initial": "x - 49"}, "b": {"initial": "where(mod(x, 1) == 0, 49, 7*cos(x))"}}
    simulation = ended(make(species, grid(392, 98), 1, "explicit-euler", 1))
    known = {A: simulation.values("a"), B: simulation.values("b")}
    for i, (text, function) in enumerate(PYTHON.items()):
        expected = [float(function(a, b)) for a, b in zip(*(one.tolist() for one in known.values()), strict=True)]
        in_numpy = evaluate(parse(f"({text})*{factor}", {"a": A, "b": B}), known.__getitem__)
        np.testing.assert_allclose([simulation.values(f"f{i}"), in_numpy], [expected] * 2, 1e-12, 1e-15, err_msg=text)


def test_overflow_inside_a_function_does_no_harm():
    for text, expected in (
        ("sinh(a)/cosh(a)", 1),
        ("log10(exp(a))", 800 / math.log(10)),
        ("atan2(exp(a), exp(a + 1))", math.atan2(1, math.e)),
        ("erf(exp(-a))*exp(a)", 2 / math.sqrt(math.pi)),
    ):
        assert evaluate(parse(text, {"a": A}), {A: 800.0}.__getitem__) == pytest.approx(expected, rel=1e-12)


def test_a_whole_quotient_is_not_rounded_down():
    assert (
        evaluate(parse("floor(a/49) + ceil((a + 49)/49) + floor(log10(b))", {"a": A, "b": B}), {A: 49, B: 1000}.get)
        == 6
    )


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("mod(t, 365) < 0.01", 0.03),
        ("t % 365 > 200 & t % 365 < 200.01", 0.03),
        ("mod(t, 365)", 365**2 + 270**2 / 2),
        ("floor(t/365) + ceil(t/400)", 365 + 2 * 270 + 400 + 800 + 600),
        ("floor(t/7) == 100", 7),
        ("exp(-((mod(t, 365) - 100)/0.01)^2)", 0.03 * math.sqrt(math.pi)),
    ],
)
def test_auto_meets_every_jump_in_time(source, total):
    assert final(make({"u": {"source": source, "initial": 0}}, end=1000))[0, 0] == pytest.approx(total, rel=2e-6)


def test_a_reaction_that_rounds_the_density_down():
    """From n to n + 1 takes the time 1/n."""
    end = sum(1 / n for n in range(1, 6)) + 0.05
    found = final(make({"u": {"reaction": "floor(u)", "initial": "1 + x/2"}}, grid(4), end))[0]
    expected = []
    for start in np.linspace(1, 1.5, 5):
        n, left = 2, end - (2 - start)
        while left > 1 / n:
            n, left = n + 1, left - 1 / n
        expected.append(n + n * left)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_density_comes_to_rest_on_a_step():
    simulation = ended(make({"u": {"reaction": "2.5 - floor(u)", "initial": 0}}, end=100))
    assert simulation.values("u")[0] == pytest.approx(3, rel=1e-9)
    assert simulation.steps < 200
