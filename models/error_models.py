"""How an observation `y` scatters round its prediction `m`, perhaps with a spread `s`.

Minus the log density is `misfit + normaliser`. The misfit is half the deviance: it is 0 where `m` is `y`. The
normaliser does not hold `m`.
"""

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy

from ecofem.core.arrays import Floats

from .distributions import LOG_ROOT_2PI

# A mean or a probability counts as at least this, so that one survey cannot make the likelihood 0.
FLOOR = 1e-15


class ErrorModel:
    # What an observation must be, in words.
    demand = ""

    def allows(self, y: Floats) -> Any:
        return np.isfinite(y)

    def limited(self, y: Floats, m: Floats) -> Floats:
        """The predictions, moved into the range that the other methods take."""
        return m

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        raise NotImplementedError

    def normaliser(self, y: Floats, s: Any) -> Floats:
        raise NotImplementedError

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        """The derivative of minus the log density by `m`, and the expected second derivative."""
        raise NotImplementedError

    def along_spread(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        """The same by `s`. The second derivative is an estimate that is good for the sum over the rows."""
        raise NotImplementedError

    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        raise NotImplementedError


class Normal(ErrorModel):
    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        return random.normal(m, s)

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        return 0.5 * ((m - y) / s) ** 2

    def normaliser(self, y: Floats, s: Any) -> Floats:
        return np.full(len(y), LOG_ROOT_2PI) + np.log(s)

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        weight = 1 / (s * s)
        return (m - y) * weight, weight

    def along_spread(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        squares = 2 * self.misfit(y, m, s)
        # With this in place of the expected 2, one Newton step in log(s) is exact. They agree at the best s.
        mean = max(float(squares.sum()) / len(y), 1e-30)
        curvature = 2 * (mean - 1) / np.log(mean) if mean != 1 else 2.0
        return (1 - squares) / s, curvature / (s * s)


class Lognormal(Normal):
    demand = "positive. For counts with zeros, use `poisson` or `negative-binomial`; else `normal`"

    def allows(self, y: Floats) -> Any:
        return y > 0

    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        return random.lognormal(np.log(m), s)

    def limited(self, y: Floats, m: Floats) -> Floats:
        return np.maximum(m, FLOOR**2 * y)

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        return 0.5 * (np.log(m / y) / s) ** 2

    def normaliser(self, y: Floats, s: Any) -> Floats:
        return np.log(y * s) + LOG_ROOT_2PI

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        weight = 1 / (s * s * m)
        return np.log(m / y) * weight, weight / m


class Poisson(ErrorModel):
    demand = "a count: a whole number that is not negative. For densities, use `normal` or `lognormal`"

    def allows(self, y: Floats) -> Any:
        return (y >= 0) & (np.abs(y - np.round(y)) <= 1e-9 * y)

    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        return random.poisson(np.minimum(m, 1e18))

    def limited(self, y: Floats, m: Floats) -> Floats:
        return np.maximum(m, FLOOR)

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        return m - y + xlogy(y, y / m)

    def normaliser(self, y: Floats, s: Any) -> Floats:
        return y - xlogy(y, y) + gammaln(y + 1)

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        return 1 - y / m, 1 / m


class NegativeBinomial(Poisson):
    """Its variance is `m + m^2/s`."""

    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        return super().draw(random.gamma(s, m / s), s, random)

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        return xlogy(y, y / m) + (y + s) * np.log1p((m - y) / (y + s))

    def normaliser(self, y: Floats, s: Any) -> Floats:
        return betaln(s, y + 1) + np.log(y + s) + s * np.log1p(y / s) - xlogy(y, y / (y + s))

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        weight = 1 / (m + m * m / s)
        return (m - y) * weight, weight

    def along_spread(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        # For a large size, the digammas cancel. Their asymptotic series does not.
        series = y / (2 * s * (y + s)) + (1 / s**2 - 1 / (y + s) ** 2) / 12
        rest = np.where(s > 1e3, series, digamma(y + s) - digamma(s) - np.log1p(y / s))
        gap = (y - m) / (m + s)
        slope = gap - np.log1p(gap) - rest
        return slope, slope**2


class Bernoulli(ErrorModel):
    demand = "0 or 1. For counts, use `poisson` or `negative-binomial`"

    def allows(self, y: Floats) -> Any:
        return (y == 0) | (y == 1)

    def draw(self, m: Floats, s: Any, random: np.random.Generator) -> Any:
        return random.binomial(1, m)

    def limited(self, y: Floats, m: Floats) -> Floats:
        return np.clip(m, FLOOR, 1 - FLOOR)

    def misfit(self, y: Floats, m: Floats, s: Any) -> Floats:
        return -np.log(np.where(y == 1, m, 1 - m))

    def normaliser(self, y: Floats, s: Any) -> Floats:
        return np.zeros(len(y))

    def along_mean(self, y: Floats, m: Floats, s: Any) -> tuple[Floats, Any]:
        weight = 1 / (m * (1 - m))
        return (m - y) * weight, weight


ERROR_MODELS: dict[str, ErrorModel] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "bernoulli": Bernoulli(),
}
