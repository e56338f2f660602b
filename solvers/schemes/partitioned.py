"""Symplectic and Poisson Euler, with their explicit variants and adjoints (Diele and Marangi, 2019).

One group takes its step first, and the other then steps with the first one's new values. Poisson Euler does the
same in the logarithms of the densities.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import ClassVar

from ecofem.models.symbols import Expr

from ..stepping.needs import LUMPED, PER_CAPITA, TWO_GROUPS
from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register
from ..stepping.splitting import ReactionScheme, sourced


class PartitionedEuler(ReactionScheme):
    poisson: ClassVar[bool]
    explicit: ClassVar[bool]
    adjoint: ClassVar[bool]

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        if cls.poisson:
            feeding, w = sourced(s, w, k, t)
            yield from feeding
        yield from cls.in_turn(s, w, W, k, t)

    @classmethod
    def in_turn(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        def advance(start: Group, end: Group, state: Callable[[Group], dict[int, Expr]]) -> Iterator[Equation]:
            if cls.poisson:
                yield from s.grown(end, start, lambda trial: k * s.rho(state(trial), t))
            else:
                yield Equation(end, start + k * s.R(state(end), t))

        (u, v), (U, V) = (s.split(group)[:: -1 if cls.adjoint else 1] for group in (w, W))
        yield from advance(u, U, lambda trial: (u if cls.explicit else trial) | v)
        yield from advance(v, V, lambda _: U | v)


def _variant(poisson: bool, explicit: bool, adjoint: bool) -> type[PartitionedEuler]:
    name = ("poisson" if poisson else "symplectic") + "-euler" + "-explicit" * explicit + "-adjoint" * adjoint
    structure = "Poisson structure" if poisson and not explicit else "Poisson structure if separable"
    attributes = {
        "name": name,
        "takes_fluxes": not poisson,
        "summary": f"the {'predator' if adjoint else 'prey'} first, {'ex' if explicit else 'im'}plicitly"
        + ", in logarithms" * poisson,
        "preserves": ("positivity", structure) if poisson else (structure,),
        "needs": (TWO_GROUPS, PER_CAPITA, LUMPED) if poisson else (TWO_GROUPS,),
    }
    return register(
        type(
            name,
            (PartitionedEuler,),
            attributes | {"poisson": poisson, "explicit": explicit, "adjoint": adjoint},
        )
    )


# By (poisson, explicit, adjoint).
VARIANTS = {flags: _variant(*flags) for flags in itertools.product((False, True), repeat=3)}
POISSON, POISSON_ADJOINT = VARIANTS[True, False, False], VARIANTS[True, False, True]
