"""Further kinds of movement, each given by its flux. A subclass of `Flux` is a new term and a new key of a species."""

from collections.abc import Mapping
from typing import ClassVar

import sympy as sp

from ecofem.core.errors import InputError, listing

from .symbols import COORDINATES, Expr, Field, Given, Place, maps_in_time


class Slope(Field):
    """The derivative of a density or a map along an axis."""

    @classmethod
    def of(cls, density: Expr, axis: int) -> "Slope":
        return cls(f"@{axis}:{density}", real=True)

    @property
    def axis(self) -> int:
        return int(self.name[1])


class Flux:
    """The term `-div(flux)` of a species that has the key `key`. No flux passes the boundary."""

    key: ClassVar[str]

    def flux(self, u: Expr, given: Expr) -> Expr:
        """A SymPy vector of three components, for the density `u`. `given` is the key's value, which may hold species.

        If the case gives a mapping, such as `{prey: 2}`, then `given` maps expressions to expressions.
        """
        raise NotImplementedError(f"the flux {self.key} defines no flux")


FLUXES: dict[str, type[Flux]] = {}


def grad(expr: Expr) -> Expr:
    """The gradient of an expression of species and coordinates, as a SymPy vector of three components."""
    expr = sp.sympify(expr, strict=True)
    if maps := expr.atoms(Place, Given) - set(COORDINATES):
        raise InputError(f"this needs the gradient of the map {listing(sorted(map(str, maps)))}, which has none")
    return gradient(expr)


def nodal_quantities(expr: Expr) -> list[Expr]:
    """What `expr` holds that is known at the nodes alone: fields and maps."""
    moving = maps_in_time(expr)
    rest = expr.xreplace(dict.fromkeys(moving, sp.Dummy())).atoms(Field, Place) - set(COORDINATES)
    return [*sorted(rest, key=str), *moving]


def gradient(expr: Expr) -> Expr:
    """The same for any expression, with a `Slope` for each of its `nodal_quantities`."""
    marks = {one: sp.Dummy(real=True) for one in nodal_quantities(expr)}
    marked = expr.xreplace(marks)
    slopes = [
        marked.diff(x) + sum(marked.diff(mark) * Slope.of(one, axis) for one, mark in marks.items())
        for axis, x in enumerate(COORDINATES)
    ]
    return sp.Matrix(slopes).xreplace({mark: one for one, mark in marks.items()})


def with_densities(expr: Expr, densities: Mapping[Expr, Expr]) -> Expr:
    """`expr` with each density, and its slopes, replaced by those of an expression of place."""
    slopes = {Slope.of(u, axis): value.diff(x) for u, value in densities.items() for axis, x in enumerate(COORDINATES)}
    return expr.xreplace({**densities, **slopes})
