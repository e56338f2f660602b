"""Loops printed as C, compiled, and called on plain arrays."""

import ctypes

import numpy as np
import pytest
import sympy as sp

from ecofem.codegen.compiler import compile_c
from ecofem.codegen.printing import Program
from ecofem.models.symbols import Constant, Expm1, Field, Log1p

a, b, c = (Field(name, real=True) for name in "abc")
p = Constant("p", real=True)


def run(groups, arrays):
    program = Program(groups)
    used = [arrays[field] for field in (*(key for group in groups for key in group), *program.arrays)]
    scalars = [float(one.subs(p, 3)) for one in program.scalars]
    pointers, numbers = (
        (ctypes.c_void_p * len(used))(*(one.ctypes.data for one in used)),
        (ctypes.c_double * len(scalars))(*scalars),
    )
    compile_c(program.source).formula(ctypes.c_long(len(used[0])), pointers, numbers)


@pytest.mark.parametrize("switch", [a / 2, sp.exp(a) / (1 + sp.exp(a))], ids=["plain", "overflowing"])
def test_a_later_group_sees_the_values_of_an_earlier_one(switch):
    start = np.array([-2.0, 1.0, 900.0])
    arrays = {a: start.copy(), b: np.zeros(3), c: np.zeros(3)}
    run([{b: p * switch, a: a + 1}, {c: p * switch + b}], arrays)
    value = lambda x: np.array([float(3 * switch.subs(a, one).evalf(30)) for one in x])  # noqa: E731
    np.testing.assert_allclose(
        [arrays[a], arrays[b], arrays[c]], [start + 1, value(start), value(start + 1) + value(start)]
    )


def test_what_is_shared_is_printed_once_and_numbers_are_inputs():
    source = Program([{b: sp.sin(a) * p + sp.Rational(1, 7), c: sp.sin(a) ** 2}]).source
    assert source.count("= sin(") == 1
    assert source == Program([{b: sp.sin(a) * p + sp.Rational(2, 9), c: sp.sin(a) ** 2}]).source


@pytest.mark.parametrize(("function", "exact"), [(Expm1, np.expm1), (Log1p, np.log1p), (sp.tanh, np.tanh)])
def test_the_vector_forms_of_functions_keep_their_digits(function, exact):
    x = Field("x", real=True)
    sizes = np.logspace(-300, 2.5, 4000)
    points = np.concatenate([sizes, -sizes[sizes < 1], np.linspace(-0.99, 1, 999), [0.0]])
    found, program = np.empty_like(points), Program([{0: function(x)}])
    arrays = (ctypes.c_void_p * 2)(found.ctypes.data, points.ctypes.data)
    compile_c(program.source).formula(ctypes.c_long(len(points)), arrays, None)
    np.testing.assert_allclose(found, exact(points), rtol=4e-15)
