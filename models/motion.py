"""Movement that responds to species or to gradients, or that has a direction: all of a species' own, as one flux."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from .fluxes import gradient
from .rates import per_capita
from .symbols import Expr, Field, maximum

# What a species responds to, and how strongly.
type Responses = tuple[tuple[Expr, Expr], ...]


@dataclass(frozen=True)
class Motion:
    """The keys of these names. The `diffusion` is the same in all directions, and adds to the `tensor`."""

    diffusion: Expr = sp.S.Zero
    tensor: tuple[tuple[Expr, ...], ...] = ()
    velocity: tuple[Expr, ...] = ()
    motility: Expr = sp.S.Zero
    taxis: Responses = ()
    cross_diffusion: Responses = ()

    def expressions(self) -> Iterator[tuple[str, Expr]]:
        """Each with its key."""
        yield from (("diffusion", one) for one in (self.diffusion, *sum(self.tensor, ())) if one != 0)
        yield from (("velocity", one) for one in self.velocity)
        yield from [("motility", self.motility)] if self.motility != 0 else ()
        for key in ("taxis", "cross_diffusion"):
            yield from ((key, one) for pair in getattr(self, key) for one in pair)

    @property
    def parts(self) -> Expr:
        return sp.Tuple(*(one for _, one in self.expressions()))

    @property
    def kinds(self) -> list[str]:
        """In words, what sets it apart from linear transport."""
        found = ["tensor diffusion"] * bool(self.tensor)
        for key, expr in self.expressions():
            is_plain = key in ("diffusion", "velocity")
            found += [f"{key} that depends on species"] * expr.has(Field) if is_plain else [key]
        return list(dict.fromkeys(found))

    @property
    def only_spreads(self) -> bool:
        """Whether it is diffusion alone, which makes no new peak."""
        return all(key == "diffusion" for key, _ in self.expressions())

    @property
    def spreading(self) -> Expr:
        """Diffusion and motility together. A tensor counts with its mean over all directions."""
        return self.diffusion + self.motility + sum(row[n] / len(row) for n, row in enumerate(self.tensor))

    @property
    def is_upwinded(self) -> bool:
        """Whether it has taxis or drift, and nothing that spreads. Along edges it then has order 1."""
        return self.spreading == 0 and bool(self.taxis or self.velocity)

    def diffusivity(self, u: Expr, v: Expr) -> Expr:
        """The factor of `-grad v` in the flux of the density `u`, from all terms. An integral has no part in it."""
        found = u * self.motility.diff(v) + (self.spreading if u == v else 0)
        found -= sum(c * u * target.diff(v) for target, c in self.taxis)
        return found + sum(c * target.diff(v) for target, c in self.cross_diffusion)

    def responses(self, u: Expr) -> tuple[Responses, Responses]:
        """The taxis, with all cross-diffusion that vanishes with the density `u`; and the other cross-diffusion."""
        divided = [(target, c, per_capita(c, u)) for target, c in self.cross_diffusion]
        as_taxis = tuple((target, -rate) for target, _, rate in divided if rate is not None)
        return self.taxis + as_taxis, tuple((target, c) for target, c, rate in divided if rate is None)

    def flux(self, u: Expr) -> Expr:
        """A vector of three components, for the density `u`."""
        flux = -self.diffusion * gradient(u) - gradient(self.motility * u) + u * _padded(self.velocity)
        for axis, row in enumerate(self.tensor):
            flux[axis] -= _padded(row).dot(gradient(u))
        flux = sum((c * u * gradient(target) for target, c in self.taxis), flux)
        return sum((-c * gradient(target) for target, c in self.cross_diffusion), flux)


def never_negative(coefficient: Expr) -> Expr:
    """A density that a solver leaves slightly below zero must not make diffusion run backwards."""
    return maximum(coefficient, sp.S.Zero) if coefficient.has(Field) else coefficient


def _padded(components: tuple[Expr, ...]) -> Expr:
    return sp.Matrix([*components, 0, 0, 0][:3])
