"""Draws from the posterior with emcee, and stores the draws for ArviZ."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, require_extra
from ecofem.core.version import VERSION

from .likelihood import Objective
from .tasks import Tasks

CHAINS, MAX_DRAWS, POSTERIOR_FORMAT = 4, 100_000, 1
# The warm-up has these rounds of steps, or fewer for few draws. After each, the proposal is fitted to its later part.
_ROUNDS = (20, 40, 80, 120)
# Draws are about independent up to this many in a chain. Beyond it they are thinned less.
_INDEPENDENT, _MOST_THINNING = 1000, 30
_DEGREES = 6  # of freedom of the proposal, whose tails must be wider than the posterior's


def require_libraries() -> None:
    for module in ("emcee", "arviz_stats", "netCDF4"):
        require_extra(module, "posterior", "--sample")


class _Unbounded:
    """Coordinates `z` that carry each bound of the coordinates `x` to infinity."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        low, high = np.isfinite(lower), np.isfinite(upper)
        self._both, self._one = low & high, low ^ high
        self._base = np.where(low, lower, np.where(high, upper, 0.0))
        self._width, self._sign = np.where(self._both, upper - lower, 1.0), np.where(low, 1.0, -1.0)

    def bounded(self, z: Floats) -> tuple[Floats, Floats]:
        """`x`, and the logarithm of its derivative but for a constant."""
        rising, falling = log_expit(z), log_expit(-z)
        x = self._base + np.where(self._both, self._width * expit(z), np.where(self._one, -self._sign * falling, z))
        return x, (self._both | self._one) * rising + self._both * falling

    def of(self, x: Floats) -> Floats:
        gap = np.maximum(np.abs(x - self._base) / self._width, 1e-12)
        share = np.minimum(gap, 1 - 1e-12)
        return np.where(self._both, np.log(share / (1 - share)), np.where(self._one, gap + np.log(-np.expm1(-gap)), x))


class Chains:
    """Each chain is an ensemble of its own, so that chains are independent. Its draws are its walkers' paths in turn.

    Walkers move by differential evolution, and by draws from a Student distribution that the warm-up has fitted.
    Without a prior, a parameter is uniform between its bounds.
    """

    def __init__(self, objective: Objective, x: Floats, information: dict[str, Any], seed: int, tasks: Tasks) -> None:
        self._objective, self._x, self._seed, self._tasks = objective, np.array(x), seed, tasks
        self._curvature, self._gradient = np.array(information["curvature"]), np.array(information["gradient"])
        self._space, self._walkers = _Unbounded(objective.scale.lower, objective.scale.upper), 2 * len(x) + 6

    def _log_densities(self, z: Floats) -> Floats:
        scale = self._objective.scale
        with np.errstate(all="ignore"):
            x, logs = self._space.bounded(z)
            found, values = (logs + np.log(scale.slopes(x))).sum(axis=1), scale.values(x)
        for n, theta in enumerate(values):
            try:
                found[n] = found[n] - self._objective.value(theta) if np.isfinite(found[n]) else -np.inf
            except ComputationError:
                found[n] = -np.inf
        return found

    def _first(self, random: np.random.Generator) -> Floats:
        """From the normal approximation, mirrored at the bounds. A walker at which the model fails is drawn again."""
        scale, count = self._objective.scale, len(self._x)
        root = np.linalg.cholesky(
            np.linalg.inv(self._curvature + np.diag(4 + self._gradient**2 + 1e-9 * self._curvature.diagonal()))
        )
        z, bad = np.zeros((self._walkers, count)), np.ones(self._walkers, bool)
        for attempt in range(40):
            x = self._x + 0.8**attempt * random.standard_normal((bad.sum(), count)) @ root.T
            x = np.where(x < scale.lower, 2 * scale.lower - x, np.where(x > scale.upper, 2 * scale.upper - x, x))
            z[bad] = self._space.of(np.clip(x, scale.lower, scale.upper))
            bad[bad] = ~(self._log_densities(z[bad]) > self._peak - 10 * count - 30)
            if not bad.any():
                return z
        raise ComputationError("the model fails all round the estimates, so no sampler can start there")

    def _advance(self, state: dict[str, Any], steps: int, thinning: int, number: int) -> Floats:
        """Steps by walkers by coordinates. Its random numbers depend on the number of the round alone."""
        import emcee

        centre, root = np.array(state["centre"]), np.array(state["root"])
        inverse = np.linalg.inv(root)

        def log_density(z: Floats) -> Floats:
            return -(_DEGREES + len(centre)) / 2 * np.log1p((((z - centre) @ inverse.T) ** 2).sum(axis=1) / _DEGREES)

        def propose(z: Floats, random: Any) -> tuple[Floats, Floats]:
            stretch = np.sqrt(_DEGREES / random.chisquare(_DEGREES, (len(z), 1)))
            new = centre + stretch * random.standard_normal(z.shape) @ root.T
            return new, log_density(z) - log_density(new)

        share = 0.6 if state["round"] else 0.3
        moves = [(emcee.moves.MHMove(propose), share), (emcee.moves.DEMove(), 1 - share)]
        sampler = emcee.EnsembleSampler(self._walkers, len(centre), self._log_densities, moves=moves, vectorize=True)
        random = np.random.RandomState(np.random.MT19937([self._seed, number, state["round"]]))
        start = emcee.State(np.array(state["z"]), random_state=random.get_state())
        sampler.run_mcmc(start, steps, thin_by=thinning, skip_initial_state_check=True)
        return np.asarray(sampler.get_chain())

    def chain(self, number: int, draws: int) -> list[Any]:
        """A row of parameters for each draw."""
        import emcee

        if (state := self._tasks.state) is None:
            self._peak = float(np.log(self._objective.scale.slopes(self._x)).sum()) - self._objective.value(
                self._objective.scale.values(self._x)
            )
            z = self._first(np.random.default_rng([self._seed, number, 1]))
            state = {"round": 0, "z": z, "kept": [], "thinning": 1} | _fitted(z)
        wanted = math.ceil(draws / self._walkers)
        rounds = _ROUNDS[: 2 + (draws >= 100) + (draws >= 400)]
        while len(state["kept"]) < wanted:
            if state["round"] < len(rounds):
                path = self._advance(state, rounds[state["round"]], 1, number)
                with np.errstate(all="ignore"):
                    memory = np.nan_to_num(emcee.autocorr.integrated_time(path, tol=0), nan=_MOST_THINNING).max()
                thinning = int(np.clip(math.ceil(1.5 * memory * min(1, _INDEPENDENT / draws)), 1, _MOST_THINNING))
                changes: dict[str, Any] = _fitted(np.concatenate(path[len(path) // 3 :])) | {"thinning": thinning}
            else:
                steps = min(wanted - len(state["kept"]), math.ceil(60 / state["thinning"]))
                path = self._advance(state, steps, state["thinning"], number)
                changes = {"kept": [*state["kept"], *path]}
            state = state | changes | {"round": state["round"] + 1, "z": path[-1]}
            self._tasks.keep(state)
            self._tasks.share = 0.3 * min(state["round"] / len(rounds), 1) + 0.7 * len(state["kept"]) / wanted
        z = np.concatenate(np.swapaxes(state["kept"], 0, 1))[:draws]
        return list(self._objective.scale.values(self._space.bounded(z)[0]).tolist())


def _fitted(z: Floats) -> dict[str, Any]:
    covariance = np.atleast_2d(np.cov(z.T))
    return {
        "centre": z.mean(axis=0),
        "root": np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-30)),
    }


def statistics(draws: Floats) -> dict[str, float]:
    """Of one parameter, from chains by draws. `rhat` and `ess` are rank-normalised, as Stan's are."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from arviz_stats.base import array_stats

        rhat, ess = float(array_stats.rhat(draws)), float(array_stats.ess(draws))
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
    moments = {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1))}
    return moments | {"rhat": rhat, "ess": ess, "median": median, "lower": lower, "upper": upper}


def write_posterior(path: Path, names: list[str], draws: Floats) -> None:
    """`draws` are chains by draws by parameters."""
    import emcee
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        group = file.createGroup("posterior")
        about = {"inference_library": "emcee", "inference_library_version": emcee.__version__}
        group.setncatts(about | {"ecofem_version": VERSION, "format": POSTERIOR_FORMAT})
        for axis, count in zip(("chain", "draw"), draws.shape, strict=False):
            group.createDimension(axis, count)
            group.createVariable(axis, "i8", (axis,))[:] = np.arange(count)
        for i, name in enumerate(names):
            # ArviZ needs these two names for its axes.
            group.createVariable(name + "_" * (name in ("chain", "draw")), "f8", ("chain", "draw"))[:] = draws[..., i]
