"""The reaction and the source of a species, which act at each place by itself."""

from collections.abc import Sequence
from typing import Any

import ufl

from ecofem.models.symbols import Expr

from ..term import Term


class Reaction(Term):
    @staticmethod
    def form(f: Any, v: Any, dx: ufl.Measure) -> ufl.Form:
        """`f` is the reaction plus the source. With lumped mass, the points of `dx` are the nodes."""
        return f * v * dx

    def formula(self, state: Sequence[Expr] | dict[int, Expr], t: Expr, reaction: Expr | None = None) -> Expr:
        """A scheme may give another form of the `reaction`."""
        local = (self.species.reaction if reaction is None else reaction) + self.species.source
        return self.fields.at(local, [state[j] for j in range(len(self.fields.model.species))], t)
