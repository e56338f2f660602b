"""Arrays that formulas know by their symbols."""

import ctypes
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ecofem.meshes.data import Floats
from ecofem.models.evaluation import evaluate
from ecofem.models.symbols import Expr, Field, Moment

from .native import CombinationData, address, native
from .transport import Operator

_STAGGER = itertools.count()


class Variable:
    """Rows of values, usually one for each species. Row i is `symbols[i]` in formulas."""

    def __init__(self, symbols: Sequence[Expr], length: int, nodal: bool = True) -> None:
        self.symbols, self.nodal = list(symbols), nodal
        # Large arrays all start at the same place in a page, and a pass over many would fight for one cache set.
        size, room = len(symbols) * length, np.zeros(len(symbols) * length + 512 * (length > 4096))
        start = (next(_STAGGER) * 320 - address(room)) % 4096 // 8 if length > 4096 else 0
        self.bind(room[start : start + size].reshape(len(symbols), length))

    def bind(self, values: Floats) -> None:
        """Stand for the contiguous array `values` from now on."""
        self.values, self.address = values, address(values)

    def follow(self, other: "Variable") -> None:
        self.values, self.address = other.values, other.address

    def swap(self, other: "Variable") -> None:
        self.values, self.address, other.values, other.address = (
            other.values,
            other.address,
            self.values,
            self.address,
        )


class Scalar:
    """The present value of an expression that does not vary in place."""

    def __init__(self, expr: Expr, values: Mapping[Expr, Any], now: Mapping[Expr, float]) -> None:
        self.expr = sp.sympify(expr, strict=True)
        self._values, self._now, self._moments = values, now, list(self.expr.atoms(Moment))
        self._key: list[float] | None = None

    def __call__(self) -> float:
        key = [self._now[moment] for moment in self._moments]
        if isinstance(self.expr, Moment):
            return key[0]
        if key != self._key:
            self._key = key
            self._value = float(evaluate(self.expr, lambda s: (self._now if s in self._now else self._values)[s]))
        return self._value


class Term(Field):
    """A part of a transport, with a value at each node that is already in weak form."""


@dataclass(frozen=True)
class Applied:
    """The meaning of a term: `operator` at `time`, applied to the field `argument`."""

    operator: Operator
    argument: Expr
    time: Scalar


@dataclass(frozen=True)
class Supplied:
    """The meaning of a term whose values `fill` writes, given the time."""

    fill: Callable[[float, Floats], None]
    time: Scalar


class Combination:
    """`out = sum(factor * variable)`, which a kernel can do in its own pass. `out` may be one of the terms."""

    def __init__(self, rows: int, length: int, most_terms: int = 20) -> None:
        self._inputs, self._factors = (ctypes.c_void_p * most_terms)(), (ctypes.c_double * most_terms)()
        self._data = CombinationData(length, rows, 0, None, *map(ctypes.addressof, (self._inputs, self._factors)))  # type: ignore[arg-type]
        self.address = ctypes.addressof(self._data)

    def of(self, out: Variable, terms: Sequence[tuple[float, Variable]]) -> "Combination":
        count = 0
        for factor, variable in terms:
            if factor:
                self._factors[count], self._inputs[count] = factor, variable.address
                count += 1
        self._data.out, self._data.terms = out.address, count
        return self

    def __call__(self) -> None:
        native().combine(self.address)
