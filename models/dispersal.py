"""A dispersal kernel as a function of the distance: its mass, its moments and its Fourier transform."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError

from .evaluation import evaluate
from .integrals import DISTANCE, Kernel
from .symbols import Expr, plain_name

# The named kernels, of the distance over their width.
NAMED: dict[str, Callable[[Floats], Floats]] = {
    "laplace": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-r * r / 2),
    "top_hat": np.ones_like,
}
# A kernel ends where no more than this share of it lies further out.
NEGLIGIBLE = 1e-18
# The size of the ball of radius 1, by dimension.
BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}
# Distances are searched over so many doublings, each in so many panels.
_OCTAVES, _PANELS = 260, 8
# If the mass of an octave is more than this share of the last, the integral has no end.
_ENDLESS = 0.98
_MOST_PANELS = 20_000
_GAUSS = legendre.leggauss(10)
# Lobatto's rule has the ends and the middle of a panel among its points, so no jump can hide from it.
_ENDS = np.array([-1, *legendre.Legendre.basis(10).deriv().roots().real, 1])
_LOBATTO = _ENDS * (1 - 1e-13), 2 / (110 * legendre.Legendre.basis(10)(_ENDS) ** 2)


def profile_of(kernel: Kernel, values: Mapping[Expr, Any], dimension: int) -> "Profile":
    """That of `kernel` with the present `values` of its parameters."""
    return _profile(kernel, tuple(float(values[one]) for one in kernel.parameters), dimension)


@lru_cache(32)
def _profile(kernel: Kernel, numbers: tuple[float, ...], dimension: int) -> "Profile":
    return Profile(kernel, dict(zip(kernel.parameters, numbers, strict=True)), dimension)


def transform(operator: Expr, values: Mapping[Expr, Any], waves: Floats) -> Floats:
    """What an integral multiplies each wave by, over what it does to a uniform field. A total sees no other wave."""
    numbers = np.linalg.norm(waves, axis=1)
    if isinstance(operator, Kernel):
        return profile_of(operator, values, waves.shape[1]).transform(numbers)
    return np.where(numbers == 0, 1.0, 0.0)


def length_of(kernel: Kernel, values: Mapping[Expr, Any]) -> float:
    """Its width or its radius, which must be positive."""
    length = float(evaluate(kernel.length, values.__getitem__))
    if not (0 < length < math.inf or (length > 0 and kernel.length.is_infinite)):
        key = "kernels", plain_name(kernel), "radius" if kernel.kind == "shape" else kernel.kind
        raise InputError(f"must be positive and finite, not {length:g}", key)
    return length


class Profile:
    """A kernel whose integral over unbounded space is 1.

    `variance` is that along one axis, `reach` the distance at which it ends, and `width` the length that a mesh must
    resolve: that of a named kernel, and else the distance within which 63% of it lies.
    """

    def __init__(self, kernel: Kernel, values: Mapping[Expr, float], dimension: int) -> None:
        self._kernel, self._values, self.dimension = kernel, values, dimension
        self._length = length = length_of(kernel, values)
        bounded = kernel.kind == "top_hat" or (kernel.kind == "shape" and length < math.inf)
        last = length if bounded else 2.0 ** (_OCTAVES // 2) if kernel.kind == "shape" else 2.0**40 * length
        edges = last * 2.0 ** (np.arange(-_OCTAVES * _PANELS, 1) / _PANELS)
        masses = self._checked(edges)
        self._beyond = 0.0 if bounded else self._rest(masses, "far away", "Give it a `radius`, or a steeper tail")
        within = self._rest(masses[::-1], "at r = 0", "Give it a weaker pole")
        self._edges = edges = self._refined(edges, masses.sum())
        masses = self._integral(edges[:-1], edges[1:])
        self._total = within + masses.sum() + self._beyond
        self._tails = np.cumsum([self._beyond, *masses[::-1]])[::-1] / self._total
        self.reach = float(edges[min(int(np.searchsorted(-self._tails, -NEGLIGIBLE)), len(edges) - 1)])
        self.variance = float(self._integral(edges[:-1], edges[1:], power=2).sum() / self._total / dimension)
        self.width = length if kernel.kind in NAMED else float(np.interp(-1 / math.e, -self._tails, edges))

    def _shape(self, r: Floats) -> Floats:
        if self._kernel.kind in NAMED:
            return NAMED[self._kernel.kind](r / self._length)
        return np.broadcast_to(evaluate(self._kernel.shape, {**self._values, DISTANCE: r}.__getitem__), r.shape)

    def _integral(self, inner: Floats, outer: Floats, rule: tuple[Floats, Floats] = _GAUSS, power: int = 0) -> Floats:
        """That of the shape, times a power of the distance, over each shell."""
        half, d = (outer - inner) / 2, self.dimension
        r = (inner + half)[:, None] + half[:, None] * rule[0]
        with np.errstate(all="ignore"):
            return np.asarray((np.maximum(self._shape(r), 0) * r ** (d - 1 + power)) @ rule[1] * half * d * BALL[d])

    def _refusal(self, cause: str) -> InputError:
        return InputError(cause, ("kernels", plain_name(self._kernel), self._kernel.kind))

    def _checked(self, edges: Floats) -> Floats:
        """The mass of each panel, if the shape is fit for a kernel."""
        r = np.geomspace(edges[0], edges[-1], 10 * len(edges))[:-1]
        shape, masses = self._shape(r), self._integral(edges[:-1], edges[1:])
        shown = np.abs(np.log(r)).argsort()  # name a distance of an ordinary size
        if len(bad := shown[np.isnan(shape[shown])]):
            raise self._refusal(f"it is undefined at r = {r[bad[0]]:.4g}. Mend the shape, or give a smaller `radius`")
        with np.errstate(all="ignore"):
            negative = shape * r**self.dimension < -1e-13 * masses[np.isfinite(masses)].max(initial=0)
        if len(bad := shown[negative[shown]]):
            raise self._refusal(f"a kernel must not be negative, but is {shape[bad[0]]:.4g} at r = {r[bad[0]]:.4g}")
        if not masses.sum() < math.inf:
            raise self._refusal("it has no finite integral. Give it a `radius`, or a shape that falls with r")
        if not masses.any():
            raise self._refusal("it is zero at every distance. If it is a thin ring, give a `radius` just beyond it")
        return masses

    def _rest(self, masses: Floats, where: str, remedy: str) -> float:
        """The mass past the last panel, where the shape goes on as a power of the distance."""
        before, last = masses[-16 * _PANELS :].reshape(2, -1).sum(axis=1)
        if last <= NEGLIGIBLE * masses.sum():
            return 0.0
        if last > _ENDLESS**8 * before:
            space = f"{self.dimension} dimension{'s' * (self.dimension > 1)}"
            raise self._refusal(f"in {space} it has no finite integral, since it grows without end {where}. {remedy}")
        return float(last * last / (before - last))

    def _refined(self, edges: Floats, total: float) -> Floats:
        """Halve the panels that hold a jump, a corner or a narrow peak."""
        inner, outer, found = edges[:-1], edges[1:], [edges]
        for _ in range(44):
            masses = self._integral(inner, outer)
            rough = np.abs(masses - self._integral(inner, outer, _LOBATTO)) > 1e-13 * total + 1e-10 * masses
            if not rough.any() or sum(map(len, found)) > _MOST_PANELS:
                break
            found.append(middle := (inner[rough] + outer[rough]) / 2)
            inner, outer = np.append(inner[rough], middle), np.append(middle, outer[rough])
        thin = outer - inner < 1e-6 * outer
        if not self._integral(inner[thin], outer[thin]).sum() <= 1e-3 * total:
            raise self._refusal(f"no finite integral can be found, since it has a pole at r = {inner[thin][0]:.4g}")
        return np.unique(np.concatenate(found))

    def tail(self, r: Floats) -> Floats:
        """The share that lies further away than each distance."""
        inside = np.clip(r, self._edges[0], self._edges[-1])
        after = np.searchsorted(self._edges, inside)
        return np.where(r > 0, self._tails[after] + self._integral(inside, self._edges[after]) / self._total, 1.0)

    def mean_density(self, inner: Floats, outer: Floats) -> Floats:
        """That of each shell."""
        sizes = BALL[self.dimension] * (outer**self.dimension - inner**self.dimension)
        return np.asarray(np.maximum(self.tail(inner) - self.tail(outer), 0) / sizes)

    def transform(self, numbers: Floats) -> Floats:
        """What the kernel multiplies a wave of each wavenumber by."""
        kind, scaled = self._kernel.kind, numbers * self.width
        if kind == "shape":
            first, last = np.exp(self._spline.x[[0, -1]])
            inside = self._spline(np.log(np.clip(scaled, first, last)))
            return np.asarray(1 - (1 - inside) * np.minimum(scaled / first, 1) ** 2)
        if kind == "laplace":
            return np.asarray((1 + scaled**2) ** (-(self.dimension + 1) / 2))
        return NAMED[kind](scaled) if kind == "gaussian" else _of_a_ball(scaled, self.dimension)

    @cached_property
    def _spline(self) -> Any:
        """The transform over the logarithm of the wavenumber. The kernel is taken as a stack of top hats."""
        from scipy.interpolate import CubicSpline

        last = min(self.reach, 1e5 * self.width)
        radii = np.unique(
            [*np.geomspace(1e-4 * self.width, last, 800), *np.linspace(0, min(last, 8 * self.width), 800)]
        )
        radii = radii[np.append(np.diff(radii) > 1e-6 * radii[1:], True)]
        heights = -np.diff(self.mean_density(radii[:-1], radii[1:]), append=0)
        masses = heights * BALL[self.dimension] * radii[1:] ** self.dimension
        scaled = np.concatenate([np.geomspace(1e-3, 0.9, 100), np.arange(1, 30, 0.1), np.geomspace(30, 300, 100)])
        return CubicSpline(
            np.log(scaled), _of_a_ball(np.outer(scaled / self.width, radii[1:]), self.dimension) @ masses
        )


def _of_a_ball(x: Floats, dimension: int) -> Floats:
    """The transform of the top hat of radius 1."""
    from scipy.special import j1

    with np.errstate(all="ignore"):
        value = 2 * j1(x) / x if dimension == 2 else np.sin(x) / x
        value = 3 * (value - np.cos(x)) / x**2 if dimension == 3 else value
    return np.where(x < 1e-2, 1 - x**2 / (2 * dimension + 4) * (1 - x**2 / (4 * dimension + 16)), value)
