"""Arithmetic with an exponent that cannot overflow. codegen/c/extended.c is the same in C.

A number is a pair `(m, e)`, which stands for `m * 2**e`. It keeps `exp(z)/(1 + exp(z))` finite for any `z`.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

type Extended = tuple[Any, Any]

# `m` takes up factors until it leaves this many binary orders, since a very large `e` would round them away.
_ROOM = 256


def extended(m: Any, e: Any = 0.0) -> Extended:
    fraction, shift = np.frexp(m)
    far = np.abs(shift) > _ROOM
    return np.where(far, fraction, m), np.where(m == 0, 0.0, e + far * shift)


def _scaled(m: Any, shift: Any) -> Any:
    return np.ldexp(m, np.clip(np.nan_to_num(shift), -3000, 3000).astype(np.int32))


def plain(a: Extended) -> Any:
    return _scaled(*a)


def _common_exponent(a: Extended, b: Extended) -> Any:
    return np.where(a[0] == 0, b[1], np.where(b[0] == 0, a[1], np.maximum(a[1], b[1])))


def add(*terms: Extended) -> Extended:
    def pair(a: Extended, b: Extended) -> Extended:
        e = _common_exponent(a, b)
        return extended(_scaled(a[0], a[1] - e) + _scaled(b[0], b[1] - e), e)

    return reduce(pair, terms)


def multiply(*factors: Extended) -> Extended:
    return reduce(lambda a, b: extended(a[0] * b[0], a[1] + b[1]), factors)


def choose(condition: Any, a: Extended, b: Extended) -> Extended:
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def difference(a: Extended, b: Extended) -> Any:
    """A number with the sign of `a - b`."""
    return add(a, (-b[0], b[1]))[0]


def _power_of_two(y: Any) -> Extended:
    y = np.clip(y, -1e300, 1e300)
    return np.exp2(y - np.floor(y)), np.floor(y)


def exp(a: Extended) -> Extended:
    z = plain(a)
    return choose(np.abs(z) < 700, extended(np.exp(z)), _power_of_two(z * np.log2(np.e)))


def log(a: Extended) -> Extended:
    return extended(np.log(a[0]) + a[1] * np.log(2))


def power(a: Extended, exponent: Extended) -> Extended:
    p = plain(exponent)
    orders = p * np.log2(np.abs(a[0]))
    far = multiply((np.power(np.sign(a[0]), p), 0.0), _power_of_two(orders))
    return multiply(
        choose((np.abs(orders) < 900) | (a[0] == 0), extended(np.power(a[0], p)), far), _power_of_two(p * a[1])
    )


def like_identity(function: Callable[[Any], Any], if_huge: Callable[[Extended], Extended] | None = None) -> Any:
    """The extended form of a function that is its argument near zero, and `if_huge` where it would overflow."""

    def rule(a: Extended) -> Extended:
        value = function(plain(a))
        result = choose(np.abs(plain(a)) < 1e-100, a, extended(value))
        return choose(value == np.inf, if_huge(a), result) if if_huge else result

    return rule


def of_plain(function: Callable[..., Any]) -> Any:
    """The extended form of a function whose arguments and value need no exponent."""
    return lambda *args: extended(function(*map(plain, args)))


def ratio_of(function: Callable[[Any, Any], Any]) -> Any:
    """That of a function which depends on the ratio and the signs of its two arguments alone."""

    def rule(a: Extended, b: Extended) -> Extended:
        e = _common_exponent(a, b)
        return extended(function(_scaled(a[0], a[1] - e), _scaled(b[0], b[1] - e)))

    return rule
