"""The fits of tables check themselves."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import anynoise as an
from anynoise.series import lag_pair

FITS = pytest.mark.parametrize("fit", [an.Multivariate.fit, an.NonGaussian.fit], ids=["Gaussian", "mapped"])


def series(random, steps, p, rho):
    """Correlated first-order autoregressions, made without the package."""
    white = random.normal(size=(steps, p)) @ np.triu(np.ones((p, p)))
    white[0] /= np.sqrt(1 - rho**2)
    return scipy.signal.lfilter([1], [1, -rho], white, axis=0)


@FITS
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_a_seasonal_cycle_is_named(fit, scale):
    table = series(np.random.default_rng(0), 3650, 2, 0.5)
    table[:, 1] += 4 * np.sin(np.arange(3650) * 2 * np.pi / 365)
    with pytest.warns(an.DataWarning, match=r"not fit variable 'heat':.*\d dB.*seasonal cycle"):
        fit(table * scale, 10, names=["wind", "heat"])


@pytest.mark.parametrize(
    ("fit", "draws"), [(an.Multivariate.fit, 100), (an.NonGaussian.fit, 4)], ids=["Gaussian", "mapped"]
)
@pytest.mark.parametrize(("steps", "p", "rho", "missing"), [(40, 1, 0.5, 0), (365, 5, 0.7, 0.05), (500, 2, 0.998, 0)])
def test_quiet_on_its_own_model(fit, draws, steps, p, rho, missing):
    random, alarms = np.random.default_rng(1), 0
    for _ in range(draws):
        table = series(random, steps, p, rho)
        table[random.random(table.shape) < missing] = np.nan
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit(table)
        alarms += any("does not fit" in str(warning.message) for warning in caught)
    assert alarms <= draws / 100


@pytest.mark.filterwarnings("ignore:missing cells")
@pytest.mark.parametrize(("p", "missing"), [(3, 0), (3, 0.1), (8, 0.3)])
def test_a_slow_series_keeps_its_steps(p, missing):
    random = np.random.default_rng(2)
    table = series(random, 1000, p, 0.999)
    table[random.random(table.shape) < missing] = np.nan
    fitted = an.Multivariate.fit(table)
    steps = 2 * (fitted.lag0 - fitted.lag1).diagonal()
    np.testing.assert_allclose(steps, np.nanmean(np.diff(table, axis=0) ** 2, axis=0), rtol=0.1)
    np.testing.assert_allclose(fitted.lag0.diagonal(), np.nanvar(table, axis=0))


def test_correlations_that_no_mapped_process_has_are_said(tmp_path):
    # Exactly one of three flags is set, which thresholds on normal variables cannot arrange.
    flags = np.eye(3)[np.random.default_rng(0).integers(3, size=5000)]
    with pytest.warns(an.DataWarning, match=r"nearest is off by 0\.2"):
        fitted = an.NonGaussian.fit(flags)
    z = fitted.sample(20, rng=0) - flags.mean(0)
    assert abs((z[:, 2:] * z[:, :-2]).mean((0, 1)) / flags.var(0)).max() < 0.02
    fitted.save(tmp_path / "flags.json")
    np.testing.assert_array_equal(an.load(tmp_path / "flags.json").sample(rng=0), fitted.sample(rng=0))


def test_autocorrelations_are_those_of_the_matrix_powers():
    step = np.array([[0.9, 0.3, 0], [-0.3, 0.8, 0.1], [0, 0.2, -0.5]])
    lag0 = scipy.linalg.solve_discrete_lyapunov(step, np.eye(3))
    expected = [(np.linalg.matrix_power(step, lag) @ lag0).diagonal() / lag0.diagonal() for lag in range(500)]
    found = lag_pair.autocorrelations(*lag_pair.standardised(np, lag0, step @ lag0), 500)
    np.testing.assert_allclose(found.T, expected, atol=1e-12)
