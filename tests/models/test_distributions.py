"""Priors and error models against SciPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ecofem import InputError
from ecofem.models.distributions import parse_distribution
from ecofem.models.error_models import ERROR_MODELS

PRIORS = {
    "normal(-1, 1/2)": stats.norm(-1, 0.5),
    "Log-Normal(log(10), max(0.3, 0.1))": stats.lognorm(0.3, scale=10),
    "uniform(-2,5)": stats.uniform(-2, 7),
    "gamma(3, 4)": stats.gamma(3, scale=1 / 4),
    "beta(2,5; 0,5)": stats.beta(2.5, 0.5),
}


@pytest.mark.parametrize(("text", "peer"), PRIORS.items())
def test_distribution_is_scipys(text, peer):
    ours, p = parse_distribution(text), np.array([0.01, 0.3, 0.8])
    x = peer.ppf(p)
    assert ours.support == peer.support()
    np.testing.assert_allclose(ours.quantile(p), x, rtol=1e-10)
    np.testing.assert_allclose(ours.log_density(x), peer.logpdf(x), rtol=1e-12)
    np.testing.assert_allclose(ours.slope(x), (peer.logpdf(x + 1e-7) - peer.logpdf(x - 1e-7)) / 2e-7, rtol=1e-5)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(-1e9, 1e9).map(lambda x: round(x, 6)), st.floats(1e-9, 1e9))
def test_numbers_are_read_back(mean, sd):
    found = parse_distribution(f"normal({mean!r}, {sd!r})")
    assert (found.mean, found.sd) == pytest.approx((mean, sd), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("normal(1, 0)", "must be positive"),
        ("uniform(2, 1)", "lower end first"),
        ("normal(1, 0,5)", "takes 2 numbers, not 3"),
        ("nromal(0, 1)", "Did you mean 'normal'"),
        ("normal(1", "in quotes"),
        ("gamma(t, 1)", "plain number"),
    ],
)
def test_bad_distribution_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_distribution(text)


@pytest.mark.parametrize(
    ("name", "y", "s", "peer"),
    [
        ("normal", [-1, 0, 2.5], 0.7, lambda y, m, s: stats.norm.logpdf(y, m, s)),
        ("lognormal", [0.1, 1, 25], 0.7, lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m)),
        ("poisson", [0, 1, 40], None, lambda y, m, s: stats.poisson.logpmf(y, m)),
        ("negative-binomial", [0, 1, 40], 0.7, lambda y, m, s: stats.nbinom.logpmf(y, s, s / (s + m))),
        ("negative-binomial", [0, 3, 40], 2e3, lambda y, m, s: stats.nbinom.logpmf(y, s, s / (s + m))),
        ("bernoulli", [0, 1, 1], None, lambda y, m, s: stats.bernoulli.logpmf(y, m)),
    ],
)
def test_error_model_is_scipys(name, y, s, peer):
    model, y, m = ERROR_MODELS[name], np.array(y, dtype=float), np.array([0.2, 0.5, 0.9])
    np.testing.assert_allclose(model.misfit(y, m, s) + model.normaliser(y, s), -peer(y, m, s), rtol=1e-9)
    slope = (peer(y, m - 1e-5, s) - peer(y, m + 1e-5, s)) / 2e-5
    np.testing.assert_allclose(model.along_mean(y, m, s)[0], slope, rtol=1e-5)
    if s:
        slope = (peer(y, m, s * 0.999) - peer(y, m, s * 1.001)) / (0.002 * s)
        np.testing.assert_allclose(model.along_spread(y, m, s)[0], slope, rtol=1e-3)
