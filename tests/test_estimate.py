"""The estimators against SciPy's and statsmodels', at every size of value, on large offsets and from narrow types."""

import jax
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.stattools import acovf

import anynoise as an
from anynoise import estimate
from series_truth import SIZES, extremes, integral_scale, lagged, less_mean, red, welch


@pytest.fixture(scope="module")
def series():
    return an.Autoregressive(an.VonKarman(-2.5, 4.0), 600, order=4).sample(3, rng=0) + 5


def test_autocovariance_and_psd(on, series):
    def estimates(x):
        return (
            estimate.autocovariance(x, 20),
            estimate.autocovariance(x, 20, unbiased=True),
            estimate.psd(x, 0.5, 64),
        )

    (biased, unbiased, spectrum), tolerance = on.run(estimates, series), on.tolerance(1e-4, 1e-11)
    np.testing.assert_allclose(biased, [acovf(x, nlag=20) for x in series], atol=tolerance)
    np.testing.assert_allclose(unbiased, [acovf(x, adjusted=True, nlag=20) for x in series], atol=tolerance)
    centred = series - series.mean(1, keepdims=True)
    frequency, density = scipy.signal.welch(centred, 2, nperseg=64, detrend=False, return_onesided=False)
    np.testing.assert_allclose(spectrum.frequency, abs(frequency[:33]), atol=tolerance)
    np.testing.assert_allclose(spectrum.density, density[:, :33], atol=tolerance)


def test_forward_backward_minimises_the_papers_error(on, series):
    got = on.run(lambda x: estimate.forward_backward(x, 3, mean=5.0), series)
    windows = np.lib.stride_tricks.sliding_window_view(series[1] - 5, 4)
    both = np.vstack([windows[:, ::-1], windows])
    solution, error = np.linalg.lstsq(both[:, 1:], -both[:, 0])[:2]
    np.testing.assert_allclose(got.coefficients[1], solution, atol=on.tolerance(1e-4, 1e-11))
    assert got.innovation_variance[1] == pytest.approx(error[0] / (2 * 597), rel=on.tolerance(1e-4, 1e-11))


def test_correlation_length(on):
    x = an.Autoregressive(an.Exponential(2.0), 4096, 0.5, order=1).sample(40, rng=0)
    each, pooled = on.run(lambda x: (estimate.corr_length(x, 0.5), estimate.corr_length(x, 0.5, pool=True)), x)
    assert each.shape == (40,)
    assert np.median(each) == pytest.approx(2.0, rel=0.15)
    assert pooled == pytest.approx(2.0, rel=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate.forward_backward(np.ones(50), 2), "constant"),
        (lambda: estimate.forward_backward(np.sin(np.arange(50)), 4, mean=0), "lower the order"),
        (lambda: estimate.corr_length(np.ones((2, 50))), "at index 0 is constant"),
        (lambda: estimate.psd([1.0, np.nan, 2.0]), "missing or infinite value at index 1"),
        (lambda: estimate.autocovariance([1.0, 2.0], 5), "at least 6 samples"),
    ],
)
def test_bad_data(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_estimates_without_units(on):
    x = red(300)

    def measure(data):
        return estimate.corr_length(data), estimate.corr_length(data[:2, :], pool=True)

    lengths, pooled = on.run(measure, x * extremes(on))
    np.testing.assert_allclose([*lengths, pooled], integral_scale(lagged(x, 300)), rtol=on.tolerance(1e-5, 1e-12))


def test_squared_estimates_whose_sums_would_not_fit(on):
    x, scales = red(4096), 10.0 ** np.array(on.tolerance([-17, 18], [-150, 153]))[:, None]

    def measure(data):
        return estimate.autocovariance(data, 3), estimate.psd(data, segment=64)[1], *estimate.forward_backward(data, 2)

    acov, density, coefficients, variance = on.run(measure, x * scales)
    assert acov.dtype == density.dtype == variance.dtype == on.dtype
    windows = np.lib.stride_tricks.sliding_window_view(less_mean(x), 3)
    rows = np.vstack([windows, windows[:, ::-1]])
    solution, squares = np.linalg.lstsq(rows[:, 1:], -rows[:, 0])[:2]
    for got, expected in [
        (acov / scales**2, lagged(x, 4)),
        (density / scales**2, welch(x, 1, 64)),
        (variance[:, None] / scales**2, squares / len(rows)),
        (coefficients, solution),
    ]:
        np.testing.assert_allclose(got, [expected] * 2, rtol=on.tolerance(2e-5, 1e-10), atol=on.tolerance(1e-6, 0))


@pytest.mark.parametrize(("scale", "spacing"), [(1e-25, 1e30), (1e25, 1e-30)])
def test_a_density_fits_where_its_factors_do_not(on, scale, spacing):
    got = on.run(lambda data: estimate.psd(data, spacing, 64).density, red(500) * scale)
    np.testing.assert_allclose(got, welch(red(500) * scale, spacing, 64), rtol=on.tolerance(2e-5, 1e-11))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-25, 1e-23, 1e-21, 1e25])
def test_what_float32_cannot_hold_comes_in_float64_or_is_flagged(scale):
    x = np.float32(red(500) * scale)
    np.testing.assert_allclose(estimate.autocovariance(x, 3), lagged(x, 4), rtol=1e-5)
    np.testing.assert_allclose(estimate.psd(x, segment=64).density, welch(x, 1, 64), rtol=1e-5)
    with pytest.warns(
        an.AccuracyWarning, match=rf"about 1e\D{abs(round(2 * np.log10(scale)))}.*change the data's units"
    ):
        assert np.isnan(estimate.autocovariance(jax.numpy.asarray(x), 3)).all()
    assert np.isnan(jax.jit(estimate.psd)(x).density).all()


def test_what_float64_cannot_hold_is_flagged_and_zero_is_not():
    with pytest.warns(an.AccuracyWarning, match="1e-400"):
        estimate.autocovariance(red(50) * 1e-200)
    assert not estimate.autocovariance(np.full(8, 1e-30, "f4")).any()


@settings(max_examples=60)
@given(length=st.integers(8, 2000), pole=st.floats(-0.99, 0.999), spacing=st.integers(-12, 12), **SIZES)
def test_any_series_has_scipys_estimates(length, pole, spacing, seed, decade, offset, dtype):
    x, segment = ((red(length, seed, pole) + offset) * 10.0**decade).astype(dtype), min(length, 8 + seed)
    for got, expected in [
        (estimate.autocovariance(x, 5), lagged(x, 6)),
        (estimate.psd(x, 10.0**spacing, segment).density, welch(x, 10.0**spacing, segment)),
    ]:
        np.testing.assert_allclose(got, expected, rtol=0, atol=100 * np.finfo(dtype).eps * expected.max())


def test_float32_on_a_large_offset(on):
    x = np.float32(red((3, 500)) + 4e6)

    def measure(data):
        known = estimate.autocovariance(data, 0, mean=4e6 + 0.1)
        return estimate.autocovariance(data, 2), known

    acov, known = on.run(measure, x)
    np.testing.assert_allclose(acov, lagged(x, 3), rtol=1e-5)
    np.testing.assert_allclose(known[:, 0], ((np.float64(x) - 4e6 - 0.1) ** 2).mean(-1), rtol=1e-5)


def test_long_float32_records_in_any_layout():
    columns = np.float32(red((2, 1 << 20)).T + 100).copy()
    np.testing.assert_allclose(estimate.autocovariance(columns.T, 1), lagged(columns.T, 2), rtol=1e-5)


@pytest.mark.parametrize("xp", [np, pytest.param(jax.numpy, marks=pytest.mark.slow)])
@pytest.mark.parametrize("dtype", ["int8", "uint16", "float16"])
def test_narrow_types_do_not_overflow(xp, dtype):
    x = np.random.default_rng(0).uniform(0, 127 if dtype == "int8" else 60_000, (3, 400)).astype(dtype)
    np.testing.assert_allclose(estimate.psd(xp.asarray(x), segment=32).density, welch(x, 1, 32), rtol=1e-5)


def test_the_order_has_a_limit():
    with pytest.raises(ValueError, match="at most 4,096"):
        estimate.forward_backward(red(9000), 4097)
