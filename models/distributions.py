"""Probability distributions as a case writes them, such as `lognormal(log(10), 1)`.

Their arguments are those of R and Stan.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ecofem.core.errors import InputError, canonical

from .parser import parse_number
from .symbols import Expr

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _special() -> Any:
    import scipy.special

    return scipy.special


@dataclass(frozen=True)
class Distribution:
    """The methods take a number or an array. Those of the density need it to lie inside the `support`."""

    # The arguments that must be above 0.
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in self.positive:
            if not getattr(self, name) > 0:
                raise InputError(f"the {name} of {self.form()} must be positive, not {getattr(self, name):g}")

    @classmethod
    def form(cls) -> str:
        return f"{cls.__name__.lower()}({', '.join(one.name for one in fields(cls))})"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, x: Any) -> Any:
        raise NotImplementedError

    def slope(self, x: Any) -> Any:
        """The derivative of the log density."""
        raise NotImplementedError

    def curvature(self, x: Any) -> Any:
        """Minus the second derivative of the log density near its mode. It is nowhere negative."""
        raise NotImplementedError

    def quantile(self, p: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float
    positive = ("sd",)

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Any) -> Any:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd) - LOG_ROOT_2PI

    def slope(self, x: Any) -> Any:
        return (self.mean - x) / self.sd**2

    def curvature(self, x: Any) -> Any:
        return 0 * x + self.sd**-2

    def quantile(self, p: Any) -> Any:
        return self.mean + self.sd * _special().ndtri(p)


@dataclass(frozen=True)
class Lognormal(Distribution):
    meanlog: float
    sdlog: float
    positive = ("sdlog",)

    def log_density(self, x: Any) -> Any:
        log = np.log(x)
        return -0.5 * ((log - self.meanlog) / self.sdlog) ** 2 - log - math.log(self.sdlog) - LOG_ROOT_2PI

    def slope(self, x: Any) -> Any:
        return ((self.meanlog - np.log(x)) / self.sdlog**2 - 1) / x

    def curvature(self, x: Any) -> Any:
        return 1 / (self.sdlog * x) ** 2

    def quantile(self, p: Any) -> Any:
        return np.exp(self.meanlog + self.sdlog * _special().ndtri(p))


@dataclass(frozen=True)
class Uniform(Distribution):
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise InputError("{} needs the lower end first, not {:g} and {:g}".format(self.form(), *astuple(self)))

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def log_density(self, x: Any) -> Any:
        return 0 * x - math.log(self.upper - self.lower)

    def slope(self, x: Any) -> Any:
        return 0.0 * x

    def curvature(self, x: Any) -> Any:
        return 0.0 * x

    def quantile(self, p: Any) -> Any:
        return self.lower + (self.upper - self.lower) * p


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    rate: float
    positive = ("shape", "rate")

    def log_density(self, x: Any) -> Any:
        return (self.shape - 1) * np.log(x) - self.rate * x + self.shape * math.log(self.rate) - math.lgamma(self.shape)

    def slope(self, x: Any) -> Any:
        return (self.shape - 1) / x - self.rate

    def curvature(self, x: Any) -> Any:
        return max(self.shape - 1, 0) / x**2

    def quantile(self, p: Any) -> Any:
        return _special().gammaincinv(self.shape, p) / self.rate


@dataclass(frozen=True)
class Beta(Distribution):
    a: float
    b: float
    positive = ("a", "b")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def log_density(self, x: Any) -> Any:
        constant = math.lgamma(self.a + self.b) - math.lgamma(self.a) - math.lgamma(self.b)
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x) + constant

    def slope(self, x: Any) -> Any:
        return (self.a - 1) / x - (self.b - 1) / (1 - x)

    def curvature(self, x: Any) -> Any:
        return max(self.a - 1, 0) / x**2 + max(self.b - 1, 0) / (1 - x) ** 2

    def quantile(self, p: Any) -> Any:
        return _special().betaincinv(self.a, self.b, p)


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    kind.__name__.lower(): kind for kind in (Normal, Lognormal, Uniform, Gamma, Beta)
}


def parse_distribution(text: str, numbers: Mapping[str, Expr] | None = None) -> Distribution:
    """The arguments are plain numbers, or expressions of the named `numbers`."""
    if not (match := re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text, re.DOTALL)):
        forms = ", ".join(kind.form() for kind in DISTRIBUTIONS.values())
        raise InputError(f"expected a distribution in quotes, but found {text!r:.60}. There are: {forms}")
    kind = DISTRIBUTIONS[canonical(re.sub("[-_]", "", match[1]), DISTRIBUTIONS, "distribution")]
    if len(arguments := _arguments(match[2])) != 2:
        raise InputError(f"{kind.form()} takes 2 numbers, not {len(arguments)}. Write decimals with a point")
    return kind(*(parse_number(one, numbers) for one in arguments))


def _arguments(text: str) -> list[str]:
    """The parts between the commas that stand in no brackets, or between semicolons if there are any."""
    separator, depth, cuts = ";" if ";" in text else ",", 0, [-1]
    for i, sign in enumerate(text):
        depth += (sign == "(") - (sign == ")")
        if sign == separator and not depth:
            cuts.append(i)
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
