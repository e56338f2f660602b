"""What the control of the steps needs of a method."""

import math
from typing import ClassVar

from ecofem.forms.system import System
from ecofem.forms.variables import Variable

from ..needs import Need
from .rates import Rates


class Method:
    name: ClassVar[str]
    order: ClassVar[int]
    summary: ClassVar[str]
    # The power of the step that the error estimate goes with.
    power: ClassVar[int]
    # Its step at a given tolerance, roughly, as a multiple of that of the others.
    stride: ClassVar[float]
    needs: ClassVar[tuple[Need, ...]] = ()
    transforms: ClassVar[bool] = False

    def __init__(self, rates: Rates, tolerance: float) -> None:
        self.rates, self.system, self.tolerance = rates, rates.system, tolerance

    @classmethod
    def serves(cls, system: System) -> bool:
        return True

    @classmethod
    def follows_thresholds(cls, system: System) -> bool:
        """Whether it can step with `Rates.thresholds`."""
        return True

    def longest(self, stiffness: float) -> float:
        """The longest stable step."""
        return math.inf

    def work(self, k: float, stiffness: float) -> float:
        """The cost of a step, in evaluations of the rate."""
        raise NotImplementedError

    def attempt(self, t: float, k: float, stiffness: float, result: Variable) -> Variable:
        """Set `result` to the state at `t + k`, and return the estimate of its error."""
        raise NotImplementedError

    def accepted(self, unchanged: bool) -> None:
        """Called after an accepted step. If `unchanged` is false, as at a jump, discard the cached derivative."""

    def forget(self) -> None:
        """Drop what was kept from earlier steps."""
