"""Distributions of neighbour correlations."""

import numpy as np
import pytest
import scipy.stats

import anynoise as an


@pytest.mark.parametrize("kind", ["fisher", "normal", "gamma"])
@pytest.mark.parametrize(("mean", "spread"), [(-0.3, 0.15), (0.0, 0.2), (0.7, 0.07), (0.4, 0.0)])
def test_distributions_have_their_moments(kind, mean, spread):
    found = an.Correlations.from_moments(mean, spread, kind=kind)
    assert (found.mean, found.spread) == pytest.approx((mean, spread), abs=5e-4)


@pytest.mark.parametrize("kind", ["empirical", "histogram", "gamma"])
@pytest.mark.parametrize("conditional", ["copula", "histogram"])
def test_fitted_distributions_overall_and_conditional(kind, conditional):
    truth, scores = (
        scipy.stats.gamma(6, scale=0.04),
        an.Autoregressive(an.Exponential(2.0), 500, order=1).sample(40, rng=0),
    )
    measured = 1 - truth.isf(scipy.stats.norm.cdf(scores))
    fitted = an.Correlations.fit(measured, kind, conditional)
    values = np.linspace(0.3, 0.95, 20)
    np.testing.assert_allclose(fitted.cdf(values), truth.sf(1 - values), atol=0.015)
    following = measured[:, 1:][abs(measured[:, :-1] - 0.82) < 0.02]
    assert (fitted.given(0.82).mean, fitted.given(0.82).spread) == pytest.approx(
        (following.mean(), following.std()), abs=0.01
    )
