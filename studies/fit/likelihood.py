"""The objective of a fit: minus the logarithm of the likelihood times the priors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, InputError, listing
from ecofem.core.parallel import Collective
from ecofem.forms.space import Space
from ecofem.models.error_models import ERROR_MODELS
from ecofem.models.evaluation import evaluate
from ecofem.models.symbols import Expr

from ..prediction import Observations, Predictor
from .scales import Unknowns
from .surveys import Survey


@dataclass(frozen=True)
class Trial:
    """The objective at the coordinates `x`, less a constant, with its gradient and a curvature that is not negative.

    `dispersion` is the mean deviance of a row. It is near 1 if the errors are as large as their model says.
    """

    x: Floats
    value: float
    gradient: Floats
    curvature: Floats
    dispersion: float


class Term:
    """One survey's part of the objective. Its rows of the predictions are `means`, and perhaps `spreads`."""

    def __init__(self, survey: Survey, unknowns: Unknowns, first: int, predicted_spread: bool) -> None:
        self.survey, self.model, self._names = survey, ERROR_MODELS[survey.spec.error], unknowns.names
        self.means = slice(first, first + len(survey))
        self.spreads = slice(first + len(survey), first + 2 * len(survey)) if predicted_spread else None
        expr: Any = survey.spread
        symbols = sorted(expr.free_symbols - survey.known.keys(), key=str) if expr is not None else []
        if others := [one for one in symbols if one.name not in self._names]:
            cause = f"holds {listing(str(one).lstrip('@') for one in others)}. Make it a parameter, and name that here"
            raise InputError(cause)
        self._spread = None if expr is None else self._function(expr)
        self._spread_slopes = {self._names.index(one.name): self._function(expr.diff(one)) for one in symbols}
        self._varies = bool(symbols) or predicted_spread
        if self._spread:
            start = np.broadcast_to(self._spread(unknowns.start), len(survey))
            if not (start > 0).any():
                raise InputError(f"must be positive, but it starts at {start[0]:g}")
            survey.refuse(~(start > 0), lambda row: f"must be positive, but is {start[row]:g}")

    def _function(self, expr: Expr) -> Callable[[Floats], Any]:
        known, names = self.survey.known, self._names
        if expr.free_symbols <= known.keys():
            value = evaluate(expr, known.__getitem__)
            return lambda _: value
        if expr.is_Symbol:
            index = names.index(expr.name)
            return lambda theta: theta[index]
        return lambda theta: evaluate(expr, lambda one: known[one] if one in known else theta[names.index(one.name)])

    def arguments(self, theta: Floats, predicted: Floats) -> tuple[Floats, Floats, Any]:
        """Those of the error model."""
        y = self.survey.observed
        spread = predicted[self.spreads] if self.spreads else self._spread(theta) if self._spread else None
        if spread is not None and not np.min(spread) > 0:
            raise ComputationError(f"the spread of {self.survey.spec.column} is not positive")
        return y, self.model.limited(y, predicted[self.means] * self.survey.effort), spread

    def add(self, theta: Floats, predicted: Floats, until: float, sums: "_Sums") -> None:
        y, mean, spread = self.arguments(theta, predicted)
        counted = self.survey.times <= until
        misfit = float(self.model.misfit(y, mean, spread) @ counted)
        sums.misfit += misfit
        # A constant would only cost digits.
        sums.value += misfit + (float(self.model.normaliser(y, spread) @ counted) if self._varies else 0.0)
        if not sums.with_slopes:
            return
        factor = self.survey.effort * (counted & (mean == predicted[self.means] * self.survey.effort))
        slope, weight = self.model.along_mean(y, mean, spread)
        sums.slopes[self.means], sums.weights[self.means] = slope * factor, weight * factor**2
        if self._varies:
            slope, weight = self.model.along_spread(y, mean, spread)
            slope, weight = slope * counted, weight * counted
            if self.spreads:
                sums.slopes[self.spreads], sums.weights[self.spreads] = slope, weight
            factors = {i: function(theta) for i, function in self._spread_slopes.items()}
            for i, one in factors.items():
                sums.gradient[i] += (slope * one).sum()
                for j, other in factors.items():
                    sums.curvature[i, j] += (weight * (one * other)).sum()


class _Sums:
    """`slopes` and `weights` are the derivatives by the predictions. The others are those at fixed predictions."""

    def __init__(self, rows: int, count: int, with_slopes: bool) -> None:
        self.value = self.misfit = 0.0
        self.with_slopes = with_slopes
        if with_slopes:
            self.slopes, self.weights = np.zeros(rows), np.zeros(rows)
            self.gradient, self.curvature = np.zeros(count), np.zeros((count, count))


class Objective(Collective):
    """A bad trial raises a `ComputationError`. `pulse` is called before each run of the model."""

    def __init__(
        self, case: Case, space: Space, unknowns: Unknowns, surveys: list[Survey], pulse: Callable[[], None]
    ) -> None:
        self.comm, self.unknowns, self.scale, self._pulse = space.comm, unknowns, unknowns.scale, pulse
        self.terms: list[Term] = []
        self._last: tuple[tuple[bytes, float], tuple[Floats, Floats]] | None = None
        self.rows, self._dynamic = sum(map(len, surveys)), np.flatnonzero(unknowns.dynamic)
        self._block = np.ix_(self._dynamic, self._dynamic)
        observations: list[Observations] = []
        for n, survey in enumerate(surveys):
            exprs = [expr for key, expr in case.model.observed.items() if key[2] == n]
            try:
                self.terms.append(Term(survey, unknowns, sum(len(one.times) for one in observations), len(exprs) > 1))
            except InputError as error:
                assert survey.spec.spread
                raise InputError(error.cause, ("fit", "data", n, survey.spec.spread[0])) from None
            observations += [
                Observations(one, survey.times, survey.points if survey.spec.place else None) for one in exprs
            ]
        self.predictor = Predictor(case, space, [unknowns.names[i] for i in self._dynamic], observations)

    def simulate(self, theta: Floats, seed: int) -> None:
        """Draw every observation anew, from the model with these parameters."""
        predicted, random = self.predictor.values(theta[self._dynamic]), np.random.default_rng([seed, 0, 0, 1])
        for term in self.terms:
            _, mean, spread = term.arguments(theta, predicted)
            term.survey = replace(term.survey, observed=term.model.draw(mean, spread, random).astype(float))

    def predictions(self, theta: Floats) -> Floats:
        self._pulse()
        return self.predictor.values(theta[self._dynamic])

    def value(self, theta: Floats) -> float:
        """At the parameters themselves, and not at their coordinates."""
        return self._sums(theta, self.predictions(theta), np.inf, with_slopes=False).value

    def trial(self, x: Floats, until: float = np.inf, curvature: Floats | None = None) -> Trial:
        """With the rows up to the time `until`. Given a `curvature`, it does without Fisher's, which may cost more."""
        theta, found = self.scale.values(x), []

        def slopes(predicted: Floats) -> Floats:
            found.append(self._sums(theta, predicted, until, with_slopes=True))
            return found[-1].slopes

        factors = self.scale.slopes(x)
        with np.errstate(all="ignore"):
            if curvature is None:
                predicted, jacobian = self._jacobian(theta[self._dynamic])
                gradient = slopes(predicted) @ jacobian
                found[-1].curvature[self._block] += (jacobian.T * found[-1].weights) @ jacobian
                curvature = found[-1].curvature * factors * factors[:, None]
            else:
                self._pulse()
                _, gradient = self.predictor.gradient(theta[self._dynamic], slopes)
            sums = found[-1]
            sums.gradient[self._dynamic] += gradient
            if not np.isfinite(sums.gradient.sum() + curvature.sum()):
                raise ComputationError("the derivatives of the predictions are not finite")
        return Trial(x, sums.value, sums.gradient * factors, curvature, 2 * sums.misfit / self.rows)

    def whole(self, x: Floats, curvature: Floats | None) -> Trial:
        """A trial with all rows, as a search asks for it."""
        return self.trial(x, curvature=curvature)

    def _jacobian(self, values: Floats) -> tuple[Floats, Floats]:
        """A search often begins where the last one ended."""
        key = values.tobytes(), self.predictor.tolerance
        if not self._last or self._last[0] != key:
            self._pulse()
            self._last = key, self.predictor.jacobian(values)
        return self._last[1]

    def warm_up(self) -> None:
        """Make the first trial, which compiles the derivatives. If it fails, so will the first start."""
        with suppress(ComputationError), self.predictor.drafting():
            self.trial(self.scale.coordinates(self.unknowns.start))

    def _sums(self, theta: Floats, predicted: Floats, until: float, with_slopes: bool) -> _Sums:
        sums = _Sums(len(predicted), len(theta), with_slopes)
        with np.errstate(all="ignore"):
            for term in self.terms:
                term.add(theta, predicted, until, sums)
            for i, prior in self.unknowns.priors.items():
                sums.value -= prior.log_density(theta[i])
                if with_slopes:
                    sums.gradient[i] -= prior.slope(theta[i])
                    sums.curvature[i, i] += prior.curvature(theta[i])
        if not abs(sums.value) < 1e200 or not np.isfinite(predicted).all():
            raise ComputationError("the likelihood is not finite")
        return sums

    def close(self) -> None:
        self.predictor.close()
