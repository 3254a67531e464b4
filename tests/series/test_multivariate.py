import re

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
import xarray as xr

import anynoise as an
from helpers import LAG0, LAG1, exact_covariance

MIX = np.array([[1.0, 0, 0], [0, 1, 0], [2, -1, 0], [0, 0, 0], [0, 0, 1e-4]])


def assert_delivers(generator, lag0, lag1, tolerance=1e-10, on=None):
    n, p = generator.shape
    covariance = exact_covariance(generator, on).reshape(n, p, n, p)
    for t in range(1, n):
        for got, expected in [(covariance[t - 1, :, t - 1], lag0), (covariance[t, :, t - 1], lag1)]:
            np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("lag0", "lag1"),
    [(LAG0, LAG1), (MIX @ LAG0 @ MIX.T, MIX @ LAG1 @ MIX.T), (LAG0, LAG0)],
    ids=["plain", "singular", "frozen"],
)
def test_both_matrices_from_the_first_step(on, lag0, lag1):
    assert_delivers(an.Multivariate(lag0, lag1, 4), lag0, lag1, on.tolerance(2e-5, 1e-10), on)


def test_many_nearly_dependent_variables():
    lag0 = np.exp(-((np.subtract.outer(*[np.arange(40)] * 2) / 6) ** 2))
    assert_delivers(an.Multivariate(lag0, 0.99 * lag0, 3), lag0, 0.99 * lag0)


def test_an_unattainable_pair_gives_the_largest_factor_that_works():
    with pytest.raises(ValueError, match=r"unattainable.*correlation of 2\.3") as refusal:
        an.Multivariate.parametric(9, 0.2, 0.5, 1.0, 10)
    factor = float(re.search(r"would work is (\S+)", str(refusal.value))[1])
    an.Multivariate.parametric(9, 0.2, 0.5 * factor, 1.0, 10)
    with pytest.raises(ValueError, match="unattainable"):
        an.Multivariate.parametric(9, 0.2, 0.5 * factor * 1.0001, 1.0, 10)


def test_the_papers_construction_reports_its_error():
    with pytest.warns(an.AccuracyWarning, match="miss lag1 by up to 0.073"):
        generator = an.Multivariate.parametric(9, 0.5, 0.5, 0.25, 2, method="principal_components")
    covariance = exact_covariance(generator)
    np.testing.assert_allclose(covariance[:9, :9], generator.lag0, atol=1e-12)
    assert abs(covariance[9:, :9] - generator.lag1).max() == pytest.approx(generator.lag1_error)
    assert an.Multivariate(LAG0, 0.5 * LAG0, 2, method="principal_components").lag1_error < 1e-14


def test_one_rho_for_each_mode():
    values, vectors = np.linalg.eigh(LAG0)
    assert_delivers(
        an.Multivariate.from_modes(LAG0, [0.9, 0.1, -0.5], 3), LAG0, vectors * values * [-0.5, 0.1, 0.9] @ vectors.T
    )


def test_appendix_b_with_signs():
    signs = np.outer(*[[1, -1, 1]] * 2)
    expected = [
        signs * scipy.linalg.toeplitz(scale * np.exp(-rate * np.arange(3))) for scale, rate in [(1, 0.7), (0.4, 0.6)]
    ]
    for given in (signs, [1, -1, 1]):
        assert_delivers(an.Multivariate.parametric(3, 0.7, 0.4, 0.6, 3, signs=given), *expected)


@pytest.mark.parametrize("p", [1, 2, 8, 9])
def test_the_ring_for_odd_and_even_p(p):
    distance = np.minimum(np.arange(p), p - np.arange(p))
    signs = (-1.0) ** np.arange(p // 2 + 1)
    rows = [signs[distance] * scale * np.exp(-rate * distance) for scale, rate in [(1, 1.0), (0.4, 0.9)]]
    assert_delivers(an.Ring.parametric(p, 1.0, 0.4, 0.9, 3, signs=signs), *map(scipy.linalg.circulant, rows))


def test_a_ring_of_a_hundred_thousand():
    z = an.Ring.parametric(100_000, 0.5, 0.5, 0.25, 12).sample(rng=0)
    found = [
        (z * z).mean(),
        (z * np.roll(z, 1, 1)).mean(),
        (z[1:] * z[:-1]).mean(),
        (z[1:] * np.roll(z[:-1], 2, 1)).mean(),
    ]
    assert found == pytest.approx([1, np.exp(-0.5), 0.5, 0.5 * np.exp(-0.5)], abs=0.02)


def test_the_fit_with_missing_cells_and_gaps_in_the_dates():
    z = an.Multivariate(LAG0, LAG1, 60_000, mean=[1, 2, 3]).sample(rng=0)
    random = np.random.default_rng(0)
    z[random.random(z.shape) < 0.1] = np.nan
    table = pd.DataFrame(z, pd.date_range("1900", periods=len(z), freq="D"), list("abc"))[random.random(len(z)) < 0.7]
    fitted = an.Multivariate.fit(table, 7)
    assert (fitted.shape, fitted.names) == ((7, 3), ("a", "b", "c"))
    np.testing.assert_allclose([fitted.lag0, fitted.lag1], [LAG0, LAG1], atol=0.04)
    np.testing.assert_allclose(an.Multivariate.fit(xr.DataArray(table).T).lag1, fitted.lag1)
    np.testing.assert_allclose(fitted.mean, [1, 2, 3], atol=0.04)


@pytest.mark.filterwarnings("ignore::anynoise.DataWarning")
@pytest.mark.parametrize("seed", range(20))
def test_the_fit_is_always_attainable(seed):
    random = np.random.default_rng(seed)
    z = random.normal(size=(30, 2)).cumsum(0) @ random.normal(size=(2, 6))
    z[random.random(z.shape) < 0.1 * (seed % 3)] = np.nan
    fitted = an.Multivariate.fit(z, 2)
    assert_delivers(fitted, fitted.lag0, fitted.lag1, 1e-9 * fitted.lag0.max())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: an.Multivariate(LAG1, LAG1, 5), r"lag0 must be symmetric; \[1, 2\] is -0.2"),
        (
            lambda: an.Multivariate([[1, 2], [2, 1]], np.zeros((2, 2)), 5),
            "positive semidefinite; it has the eigenvalue -1",
        ),
        (lambda: an.Multivariate(np.ones((2, 2)), np.eye(2) / 2, 5), "no variance.*would work is 0"),
        (lambda: an.Multivariate(LAG0, np.eye(2), 5), "lag0 has 3 variables but lag1 has 2"),
        (lambda: an.Multivariate(LAG0, LAG1, 5, mean=[1, 2]), "mean has 2"),
        (lambda: an.Multivariate(LAG0, [LAG1, 3 * LAG1], 5), "at index 1 are unattainable"),
        (lambda: an.Multivariate([1, 2], LAG1, 5), "square matrix"),
        (lambda: an.Multivariate.fit(np.c_[np.arange(9), np.ones(9)]), "variable 1 is constant"),
        (lambda: an.Multivariate.fit(np.eye(2)), "too few steps"),
        (lambda: an.Ring([1, 0.5, 0.1], [0, 0, 0], 5), r"lag0\[d\] - lag0\[p - d\]"),
        (lambda: an.Ring.parametric(9, 0.2, 0.5, 1.0, 5), "largest factor"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
