"""Hairer and Wanner's Rosenbrock method RODAS, of orders 4 and 3 (Solving Ordinary Differential Equations II)."""

from collections.abc import Iterator

from ecofem.forms.system import System

from ..algebra import policy
from ..stepping.adaptive import AdaptiveScheme
from ..stepping.notation import Equation, Group, Step, combined
from ..stepping.scheme import register

GAMMA = 0.25
TIMES = (0, 0.386, 0.21, 0.63, 1, 1)
SLOPES = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1),
)
C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
# Its dense output is the straight line plus x (1 - x) (D0 + x D1), with these weights of the stages in D0 and D1.
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)


@register
class Rodas4(AdaptiveScheme):
    name = "rodas4"
    order = power = 4
    stride = 2.0
    summary = "a Rosenbrock method, for stiff reactions and very stiff diffusion"

    @classmethod
    def follows_thresholds(cls, system: System) -> bool:
        return system.space.lumped

    def work(self, k: float, stiffness: float) -> float:
        return policy.work_of_implicit_step(self.system.space, len(self.system.model.species))

    def equations(self, s: Step) -> Iterator[Equation]:
        w, k, g = s.old, s.k, GAMMA * s.k
        stages: list[Group] = []
        for a, c, time, slope in zip(A, C, TIMES, SLOPES, strict=True):
            Y, K = s.stage(w) if a else w, s.error if a is A[-1] else s.stage(w)
            if a:
                yield Equation(Y, w + combined(a, stages))
            known = g * s.rate(Y, s.t0 + time * k) + GAMMA * combined(c, stages) + g * slope * k * s.trend
            yield Equation(K, known + g * s.J(K))
            stages.append(K)
        yield Equation(s.new, Y + s.error)
        if s.model.watched or self.rhs.trail:  # in a stiff step, the rates at its ends would not do
            yield Equation(s.slopes[0], s.new - w + combined(_DENSE[0], stages))
            yield Equation(s.slopes[1], s.new - w - combined(map(sum, zip(*_DENSE, strict=True)), stages))
