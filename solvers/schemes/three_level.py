"""A linearly implicit scheme on three time levels, from the study of fractional predator-prey systems."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from ecofem.models.symbols import Expr

from ..stepping.multistep import TwoStep
from ..stepping.needs import PER_CAPITA
from ..stepping.notation import Equation, Group, Step
from ..stepping.scheme import register


@register
class ThreeLevel(TwoStep):
    """The published form leaps over the middle level, so its odd and even steps drift apart.

    The stabilised form takes the same trapezoidal step from the last level, with extrapolated rates.
    """

    name = "three-level"
    order = 2
    summary = "the trapezoidal rule, with per-capita rates from earlier levels"
    samples = (0.5,)
    needs = (PER_CAPITA,)
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {"form": ("stabilised", "published")}

    def equations(self, s: Step) -> Iterator[Equation]:
        if self.options["form"] == "published":
            self.notes.append(
                "The published three-level scheme is unstable over long times. Prefer `form: stabilised`."
            )
            yield _trapezoid(s, self.older, s.old, 2 * s.k)
        else:
            yield _trapezoid(s, s.old, s.old + self.ratio / 2 * (s.old - self.older), s.k)

    def starting_equations(self, s: Step) -> Iterator[Equation]:
        middle, t = s.stage(s.old), s.t0 + s.k / 2
        held = s.held(s.old, t)
        yield Equation(middle, s.old + s.k / 2 * (s.rho(s.old, t) * middle + s.L(middle, t) + s.source(t)), held=held)
        yield _trapezoid(s, s.old, middle, s.k)

    def history_serves(self, ratio: float) -> bool:
        return abs(ratio - 1) < 1e-9 if self.options["form"] == "published" else ratio > 0


def _trapezoid(s: Step, w: Group, middle: Group, span: Expr) -> Equation:
    W, t = s.new, s.t1 - span / 2
    return Equation(W, w + span / 2 * (s.rho(middle, t) * (W + w) + s.L(W, t) + s.L(w, t)) + span * s.source(t))
