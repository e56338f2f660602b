"""A step of the reactions, followed on a mesh by a step of the transport."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from ecofem.models.symbols import Expr

from .notation import Equation, Group, Step
from .scheme import Scheme


class ReactionScheme(Scheme):
    order = 1
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {"transport": ("implicit", "exact")}

    @classmethod
    def react(cls, s: Step, w: Group, W: Group, k: Expr, t: Expr) -> Iterator[Equation]:
        """The equations that take the reactions and sources from `w` to `W`."""
        raise NotImplementedError

    def equations(self, s: Step) -> Iterator[Equation]:
        if not s.system.space.dimension:
            yield from self.react(s, s.old, s.new, s.k, s.t0)
            return
        reacted = s.stage(s.old)
        yield from self.react(s, s.old, reacted, s.k, s.t0)
        if self.options["transport"] == "exact":
            yield Equation(s.new, s.flow(reacted, s.k, s.t1))
        else:
            yield Equation(s.new, reacted + s.k * s.L(s.new, s.t1))


def sourced(s: Step, w: Group, span: Expr, t: Expr) -> tuple[list[Equation], Group]:
    """`w` after the sources alone have acted on it, and the equation for that if one is needed."""
    if all(source == 0 for source in s.source(t).values()):
        return [], w
    fed = s.stage(w)
    return [Equation(fed, w + span * s.source(t))], fed
