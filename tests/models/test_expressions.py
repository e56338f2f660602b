"""The parser, the symbolic rates, and the two ways to evaluate an expression."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecofem
from ecofem.models.evaluation import evaluate
from ecofem.models.parser import parse, parse_number
from ecofem.models.rates import per_capita
from ecofem.models.symbols import Field
from support import final, grid, make

U, V = Field("u", real=True), Field("v", real=True)


def value(expr, u, v):
    return evaluate(expr, {U: u, V: v}.__getitem__)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3", 0.001),
        ("1/24", 1 / 24),
        ("-2^2", -4),
        ("2**3^2", 512),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1 < 2 < 3", 1),
        ("3*(1 > 2 or 2 >= 2 and 1 != 1)", 0),
        ("where(0, 1, 2) + min(3, 1, 2) + max(1,5)", 8),
        ("tanh(log(2)) + abs(-cos(pi))", 1.6),
        ("2\u00a0×\u202f10⁻³ − 3·2²", -11.998),
        ("0,25", 0.25),
        ("½", 0.5),
    ],
)
def test_values(text, expected):
    assert parse_number(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "unknown function"),
        ("u.real", "unexpected '.'"),
        ("2 u", "Write '\\*'"),
        ("u(1 - u)", "Write 'u\\*\\('"),
        ("(u", "ends too early"),
        ("", "ends too early"),
        ("sine(u)", "Did you mean 'sin'"),
        ("where(u, 1)", "takes 3"),
        ("1/0", "not finite"),
        ("sqrt(-1)", "not real"),
        ("1,000", "ambiguous"),
        ("9^9^9", "limit of 1000"),
        ("(u^1000)^1000", "limit of 1000"),
        ("exp(exp(exp(99)))", "limit"),
        ("(" * 100 + "u" + ")" * 100, "limit of 40"),
        ("u+" * 6000 + "u", "limit is 10,000"),
        ("min(" * 20 + "u" + ", v)" * 20, "limit of 20,000"),
        ("normal(0, 1)", "initial values only"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ecofem.InputError, match=cause):
        parse(text, {"u": U, "v": V})


@given(st.text("uv019.e+-*/^()<=, andorxpi²", max_size=25))
def test_any_text_is_parsed_or_refused(text):
    try:
        expr = parse(text, {"u": U, "v": V})
    except ecofem.InputError:
        return
    assert {symbol.name for symbol in expr.free_symbols} <= {"u", "v", "@x"}


def combined(parts):
    binary = {
        "({} + {})": lambda a, b: a + b,
        "({} - {})": lambda a, b: a - b,
        "{}*{}": lambda a, b: a * b,
        "({}/(2 + sin({})))": lambda a, b: a / (2 + math.sin(b)),
        "tanh({} - {})^2": lambda a, b: math.tanh(a - b) ** 2,
        "(exp(cos({})) - 1)*log(1 + {}^2)": lambda a, b: (math.exp(math.cos(a)) - 1) * math.log(1 + b**2),
    }

    def join(form, a, b):
        return form.format(f"({a[0]})", f"({b[0]})"), lambda u, v: binary[form](a[1](u, v), b[1](u, v))

    return st.builds(join, st.sampled_from(list(binary)), parts, parts)


LEAVES = st.sampled_from([("u", lambda u, v: u), ("v", lambda u, v: v), ("1.5", lambda u, v: 1.5)])


@given(st.recursive(LEAVES, combined, max_leaves=6), st.floats(0.1, 2), st.floats(0.1, 2))
def test_values_and_derivatives_match_plain_python(formula, u, v):
    expr, function = parse(formula[0], {"u": U, "v": V}), formula[1]
    assert value(expr, u, v) == pytest.approx(function(u, v), abs=1e-12)
    slope = (function(u + 1e-6, v) - function(u - 1e-6, v)) / 2e-6
    assert value(expr.diff(U), u, v) == pytest.approx(slope, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "at_zero"),
    [
        ("u*(1 - u) - u*v/(u + 0.4)", 1 - 2 / 0.4),
        ("u - v*(1 - exp(-5*u))", -9),
        ("where(v > 1, u^2, sin(u)) + tanh(3*u)", 3),
        ("v*log(1 + 2*u)", 4),
        ("(u + 1)^2 - 1", 2),
    ],
)
def test_per_capita_rates_are_finite_at_zero(text, at_zero):
    reaction = parse(text, {"u": U, "v": V})
    rate = per_capita(reaction, U)
    assert value(rate, 0.0, 2.0) == pytest.approx(at_zero)
    assert value(rate, 0.3, 2.0) == pytest.approx(value(reaction, 0.3, 2.0) / 0.3)


def test_a_reaction_that_does_not_vanish_has_no_rate():
    assert per_capita(parse("v - u", {"u": U, "v": V}), U) is None


def test_a_compiled_kernel_computes_every_function():
    reaction = "tan(u/3) + sqrt(u)^3 + u^p + abs(u - x)/u^2 + min(u, x, 0.7)"
    reaction += " + where(u > 1 or x <= 0.2, log(u), exp(-u))*(u != 1)"
    case = make(
        {"u": {"reaction": reaction, "initial": "0.5 + x"}}, grid(600), 1, "explicit-euler", 1, parameters={"p": 1.3}
    )
    x = np.linspace(0, 1, 601)
    u = 0.5 + x
    switched = np.where((u > 1) | (x <= 0.2), np.log(u), np.exp(-u)) * (u != 1)
    expected = u + np.tan(u / 3) + u**1.5 + u**1.3 + abs(u - x) / u**2 + np.minimum(x, 0.7) + switched
    np.testing.assert_allclose(final(case)[0], expected, rtol=1e-14)


def test_changing_a_parameter_compiles_nothing():
    from ecofem.codegen.compiler import compile_c

    def run(a, D):
        u = {"diffusion": "D", "reaction": "a*u*(1 - u/K)", "initial": 0.1}
        return final(make({"u": u}, grid(4), 1, "imex", 1, parameters={"a": a, "D": D, "K": "2*a + 1"}))[0, 0]

    run(1, 1)
    before = compile_c.cache_info().misses
    assert run(0.25, 0.3) == pytest.approx(0.1 + 0.025 * (1 - 0.1 / 1.5))
    assert compile_c.cache_info().misses == before


def test_a_name_is_always_the_users():
    names = ["beta", "gamma", "lambda", "E", "I", "S", "on", "no", "α", "pi", "t", "exp"]
    parameters = {name: i + 1 for i, name in enumerate(names)}
    case = make({"N": {"reaction": " + ".join(names), "initial": "exp(0)"}}, parameters=parameters, step=1)
    assert final(case)[0, 0] == 1 + sum(parameters.values())
