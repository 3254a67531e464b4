import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.signal
import scipy.special
import xarray as xr
from statsmodels.tsa.stattools import acovf

import anynoise as an


@pytest.fixture(scope="module")
def series():
    return an.Autoregressive(an.VonKarman(-2.5, 4.0), 600, order=4).sample(3, rng=0) + 5


def test_autocovariance_and_psd(on, series):
    def estimates(x):
        return (
            an.estimate.autocovariance(x, 20),
            an.estimate.autocovariance(x, 20, unbiased=True),
            an.estimate.psd(x, 0.5, 64),
        )

    (biased, unbiased, spectrum), tolerance = on.run(estimates, series), on.tolerance(1e-4, 1e-11)
    np.testing.assert_allclose(biased, [acovf(x, nlag=20) for x in series], atol=tolerance)
    np.testing.assert_allclose(unbiased, [acovf(x, adjusted=True, nlag=20) for x in series], atol=tolerance)
    centred = series - series.mean(1, keepdims=True)
    frequency, density = scipy.signal.welch(centred, 2, nperseg=64, detrend=False, return_onesided=False)
    np.testing.assert_allclose(spectrum.frequency, abs(frequency[:33]), atol=tolerance)
    np.testing.assert_allclose(spectrum.density, density[:, :33], atol=tolerance)


def test_forward_backward_minimises_the_papers_error(on, series):
    got = on.run(lambda x: an.estimate.forward_backward(x, 3, mean=5.0), series)
    windows = np.lib.stride_tricks.sliding_window_view(series[1] - 5, 4)
    both = np.vstack([windows[:, ::-1], windows])
    solution, error = np.linalg.lstsq(both[:, 1:], -both[:, 0])[:2]
    np.testing.assert_allclose(got.coefficients[1], solution, atol=on.tolerance(1e-4, 1e-11))
    assert got.innovation_variance[1] == pytest.approx(error[0] / (2 * 597), rel=on.tolerance(1e-4, 1e-11))


def test_correlation_length(on):
    x = an.Autoregressive(an.Exponential(2.0), 4096, 0.5, order=1).sample(40, rng=0)
    each, pooled = on.run(lambda x: (an.estimate.corr_length(x, 0.5), an.estimate.corr_length(x, 0.5, pool=True)), x)
    assert each.shape == (40,)
    assert np.median(each) == pytest.approx(2.0, rel=0.15)
    assert pooled == pytest.approx(2.0, rel=0.05)


def test_the_fit_to_vertical_wind_is_the_whittle_optimum(shared):
    """Against a plain, untapered debiased Whittle likelihood, minimised by SciPy."""
    wind = an.read(shared("data/sonic_usda_20hz_toa5.dat"), "Uz").values
    lags, power = np.arange(len(wind)), abs(np.fft.rfft(wind)[1:]) ** 2 / len(wind)

    def cost(point):
        nu, length, variance = np.exp(point)
        x = lags[1:] * 0.05 / length * np.sqrt(np.pi) * scipy.special.poch(nu, 0.5)
        acov = variance * np.r_[1, 2 * (x / 2) ** nu * scipy.special.kv(nu, x) / scipy.special.gamma(nu)]
        expected = 2 * np.fft.rfft(acov * (1 - lags / len(wind))).real[1:] - variance
        return np.sum(np.log(expected) + power / expected)

    nu, length, variance = np.exp(scipy.optimize.minimize(cost, np.log([0.475, 1.0, 0.3]), method="Nelder-Mead").x)
    model = an.VonKarman.fit(wind, 0.05)
    assert (model.slope, model.corr_length, model.variance) == pytest.approx((-1 - 2 * nu, length, variance), rel=0.01)
    assert (model.slope, model.corr_length, model.variance) == pytest.approx((-1.95, 1.0, 0.30), rel=0.15)


def test_each_series_of_a_batch_gets_its_model():
    truth = an.VonKarman([-1.4, -5 / 3, -4.0], [3.0, 1.0, 2.0], [1.0, 1e-6, 40.0])
    model = an.VonKarman.fit(an.generate(truth, 30_000, spacing=0.2, rng=0) + 100, 0.2)
    np.testing.assert_allclose(model.slope, truth.slope, atol=0.04)
    np.testing.assert_allclose(model.corr_length, truth.corr_length, rtol=0.25)
    np.testing.assert_allclose(model.variance, truth.variance, rtol=0.1)


@pytest.mark.parametrize(("shape", "spacing"), [((160, 150), 1.0), ((128, 128), (1.0, 0.5)), ((40, 36, 32), 1.0)])
@pytest.mark.parametrize("slope", [-5 / 3, -4.0])
def test_images_and_volumes(shape, spacing, slope):
    fields = an.generate(an.VonKarman(slope, 2.5, 2.0), shape, 6, spacing=spacing, rng=1)
    assert an.VonKarman.fit(fields[0], spacing).batch_shape == ()
    model = an.VonKarman.fit(fields, spacing, pool=True)
    assert model.slope == pytest.approx(slope, abs=0.08)
    assert (model.corr_length, model.variance) == pytest.approx((2.5, 2.0), rel=0.1)


def test_pooling_short_signals():
    model = an.VonKarman.fit(an.generate(an.VonKarman(-2.5, 6.0), 64, 2000, rng=0), pool=True)
    assert (model.slope, model.corr_length, model.variance) == pytest.approx((-2.5, 6.0, 1.0), rel=0.05)


def test_gaps_are_gaps_in_arrays_pandas_and_xarray():
    x = an.generate(an.VonKarman(-3.0, 8.0), 20_000, rng=0)
    x[1:-1][np.random.default_rng(0).random(19_998) < 0.05] = np.nan
    x[5000:9000] = np.nan
    model = an.VonKarman.fit(x)
    assert (model.slope, model.corr_length) == pytest.approx((-3.0, 8.0), rel=0.15)
    dropped = pd.Series(x, pd.date_range("2020", periods=len(x), freq="s", name="time")).dropna()
    periods = dropped.set_axis(dropped.index.to_period("s"))
    for data in (
        pd.Series(x).dropna(),
        periods,
        dropped,
        dropped.to_frame("x").reset_index(),
        xr.DataArray(dropped),
        np.ma.masked_invalid(x),
    ):
        assert an.VonKarman.fit(data) == model


def test_a_fit_that_ends_at_its_limit_says_so():
    with pytest.warns(an.DataWarning, match="does not settle"):
        an.VonKarman.fit(np.diff(an.normal(500, rng=0)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: an.VonKarman.fit(np.full(100, 3.0)), r"constant \(always 3\)"),
        (lambda: an.VonKarman.fit([1.0, 2.0]), "at least 16 samples"),
        (lambda: an.VonKarman.fit([np.inf] * 99), "infinite"),
        (lambda: an.VonKarman.fit(["a"] * 99), "real numbers"),
        (lambda: an.estimate.forward_backward(np.ones(50), 2), "constant"),
        (lambda: an.estimate.forward_backward(np.sin(np.arange(50)), 4, mean=0), "lower the order"),
        (lambda: an.estimate.corr_length(np.ones((2, 50))), "at index 0 is constant"),
        (lambda: an.estimate.psd([1.0, np.nan, 2.0]), "missing or infinite value at index 1"),
        (lambda: an.estimate.autocovariance([1.0, 2.0], 5), "at least 6 samples"),
    ],
)
def test_bad_data(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
