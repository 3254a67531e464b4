"""The estimators and solves at every size of value, on large offsets, on long records and from narrow types."""

import signal
import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import anynoise as an
from anynoise import ascan, estimate


def red(shape, seed=0, pole=0.7):
    return scipy.signal.lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=shape))


def less_mean(x):
    x = np.float64(x) - x[..., :1]
    return x - x.mean(-1, keepdims=True)


def pearson(a, b):
    a, b = (x / abs(x).max(-1, keepdims=True) for x in map(less_mean, (a, b)))
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def lagged(x, lags):
    x = less_mean(x)
    return np.stack([(x[..., k:] * x[..., : x.shape[-1] - k]).sum(-1) for k in range(lags)], -1) / x.shape[-1]


def welch(x, spacing, segment):
    density = scipy.signal.welch(less_mean(x), 1 / spacing, nperseg=segment, detrend=False, return_onesided=False)[1]
    return density[..., : segment // 2 + 1]


def integral_scale(acov):
    unbiased = acov / np.arange(acov.shape[-1], 0, -1)
    return unbiased[: np.argmax(unbiased <= 0)].sum() / unbiased[0] - 0.5


def extremes(on):
    """A column, so that one call meets them all."""
    return 10.0 ** np.array(on.tolerance([-25, -21, 0, 25], [-150, -21, 0, 150]))[:, None]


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


def test_measures_of_scans(on):
    late, t = np.array([0, 3, -4, 0, 7]), np.arange(60)
    x = 30 * np.exp(-(((t - 25 - late[:, None]) / 3) ** 2)) + red((5, 60)) / 9
    spectrum = abs(np.fft.rfft(x)).mean(0)
    measures = ascan.row_correlations, ascan.average_spectrum, ascan.remove_mean_signal, lambda x: ascan.align(x)[1]

    def measure(scans):
        return [[one(scans[i, ...]) for one in measures] for i in (0, 1)]

    scales = extremes(on)[[0, -1]]
    for scale, (rows, shape, rest, shifts) in zip(scales, on.run(measure, x * scales[..., None]), strict=True):
        np.testing.assert_allclose(rows, pearson(x[1:], x[:-1]), atol=on.tolerance(1e-6, 1e-13))
        np.testing.assert_allclose(shape, spectrum / np.linalg.norm(spectrum), atol=on.tolerance(1e-6, 1e-13))
        np.testing.assert_allclose(rest / scale, x - x.mean(0), atol=on.tolerance(1e-5, 1e-13))
        np.testing.assert_array_equal(shifts, late)


def test_correlate_with_a_scale_for_each_signal(on):
    x, scales = red((3, 4, 40), pole=0) + 2, extremes(on)
    solved = on.run(lambda signals: an.correlate(signals, 0.6, 0.4), x * scales) / scales
    np.testing.assert_allclose(pearson(solved[:, 1:], solved[:, :-1]), 0.6, atol=on.tolerance(1e-4, 1e-10))
    np.testing.assert_allclose(pearson(solved[1:], solved[:-1]), 0.4, atol=on.tolerance(1e-4, 1e-10))
    np.testing.assert_allclose(
        [solved.mean(-1), solved.std(-1)], [x.mean(-1), x.std(-1)], rtol=on.tolerance(1e-5, 1e-12)
    )


def test_levinson(on):
    acov, scales = lagged(red(200), 9), 10.0 ** np.array(on.tolerance([-36, 0, 38], [-300, 0, 307]))[:, None]
    coefficients, variance, _ = on.run(an.levinson, acov * scales)
    expected = -scipy.linalg.solve_toeplitz(acov[:-1], acov[1:])
    np.testing.assert_allclose(coefficients, [expected] * 3, atol=on.tolerance(2e-6, 1e-13))
    np.testing.assert_allclose(variance / scales[:, 0], acov[0] + expected @ acov[1:], rtol=on.tolerance(1e-5, 1e-12))


@pytest.mark.parametrize(("systems", "order"), [(35, 1100), (1, 10_000)])
def test_a_long_solve_is_scipys(systems, order):
    acov = (1 + np.arange(order + 1.0)) ** -np.linspace(0.5, 1, systems)[:, None]
    for row, got in zip(acov, an.levinson(acov).coefficients, strict=True):
        np.testing.assert_allclose(got, -scipy.linalg.solve_toeplitz(row[:-1], row[1:]), atol=1e-12)


@pytest.mark.parametrize("on", [("jax", "float64"), ("cupy", "float64")], ids="-".join, indirect=True)
def test_a_solve_that_goes_by_spans(on):
    acov = (1 + np.arange(6001.0)) ** -0.5
    got = on.run(lambda r: on.backend.levinson(r)[0], acov[None])[0]
    np.testing.assert_allclose(got, -scipy.linalg.solve_toeplitz(acov[:-1], acov[1:]), atol=1e-12)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("xp", ["numpy", "jax.numpy"])
def test_python_sees_signals_all_through_a_long_solve(xp):
    # The timer counts CPU time, and signals that arrive during one uninterruptible call merge into one.
    code = f"""
import os, signal, numpy as np, {xp} as xp, anynoise as an
seen = []
def count(number, frame):
    while frame and frame.f_code.co_name != "_solve_checked":
        frame = frame.f_back
    seen.extend([1] if frame else [])
    if len(seen) == 20:
        os._exit(7)
acov = xp.asarray((1 + np.arange(2.0**17 + 1)) ** -0.5)
an.levinson(acov[:2000])
signal.signal(signal.SIGVTALRM, count)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.05, 0.05)
an.levinson(acov)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 7


def test_float32_on_a_large_offset(on):
    x = np.float32(red((3, 500)) + 4e6)

    def measure(data):
        known = estimate.autocovariance(data, 0, mean=4e6 + 0.1)
        return estimate.autocovariance(data, 2), known, ascan.row_correlations(data), ascan.remove_mean_signal(data)

    acov, known, rows, rest = on.run(measure, x)
    np.testing.assert_allclose(acov, lagged(x, 3), rtol=1e-5)
    np.testing.assert_allclose(known[:, 0], ((np.float64(x) - 4e6 - 0.1) ** 2).mean(-1), rtol=1e-5)
    np.testing.assert_allclose(rows, pearson(x[1:], x[:-1]), atol=1e-6)
    np.testing.assert_allclose(rest, less_mean(x.T).T, atol=1e-5)


def test_correlate_says_when_an_offset_leaves_too_few_digits():
    solved = an.correlate(np.float32(red((9, 500)) + 3e3), 0.6)
    np.testing.assert_allclose(pearson(solved[1:], solved[:-1]), 0.6, atol=1e-4)
    with pytest.warns(an.AccuracyWarning, match="rounded too coarsely and miss by up to 0.0.*offset"):
        an.correlate(np.float32(red((9, 500)) + 1e7), 0.6)


def test_long_float32_records_in_any_layout():
    columns = np.float32(red((2, 1 << 20)).T + 100).copy()
    np.testing.assert_allclose(estimate.autocovariance(columns.T, 1), lagged(columns.T, 2), rtol=1e-5)
    np.testing.assert_allclose(ascan.row_correlations(columns.T), [pearson(*columns.T)], atol=1e-6)
    solved = an.correlate(columns.T, 0.9)
    assert (pearson(*solved), *np.float64(solved).std(-1)) == pytest.approx((0.9, *np.float64(columns).std(0)), 1e-6)
    many = columns.reshape(-1, 4)
    np.testing.assert_allclose(ascan.remove_mean_signal(many)[:9], less_mean(many.T).T[:9], atol=1e-5)


@pytest.mark.parametrize("xp", [np, jax.numpy])
@pytest.mark.parametrize("dtype", ["int8", "uint16", "float16"])
def test_narrow_types_do_not_overflow(xp, dtype):
    x = np.random.default_rng(0).uniform(0, 127 if dtype == "int8" else 60_000, (3, 400)).astype(dtype)
    np.testing.assert_allclose(estimate.psd(xp.asarray(x), segment=32).density, welch(x, 1, 32), rtol=1e-5)
    solved = an.correlate(xp.asarray(x), 0.5)
    np.testing.assert_allclose(pearson(solved[1:], solved[:-1]), 0.5, atol=1e-5)


def test_masked_values_are_not_taken_as_data():
    with pytest.raises(ValueError, match=r"NaN or infinite value at index \(1, 2\)"):
        ascan.peaks(np.ma.masked_equal([[1, 2, 3], [4, 5, -999]], -999))


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: an.levinson(np.ones(131_074)), "131,072"),
        (lambda: estimate.forward_backward(red(9000), 4097), "4,096"),
        (lambda: ascan.pulse_spectrum(1, 1, 10, 10**12), "4,194,304"),
        (lambda: an.correlate(np.broadcast_to(0.0, (2, 2**22 + 1)), 0.5), "4,194,304"),
    ],
)
def test_limits(call, limit):
    with pytest.raises(ValueError, match=f"at most {limit}"):
        call()


SIZES = {
    "seed": st.integers(0, 99),
    "decade": st.integers(-25, 25),
    "offset": st.sampled_from([0, 1, -30, 1e4]),
    "dtype": st.sampled_from(["float32", "float64"]),
}


@settings(max_examples=60)
@given(length=st.integers(8, 2000), pole=st.floats(-0.99, 0.999), spacing=st.integers(-12, 12), **SIZES)
def test_any_series_has_scipys_estimates(length, pole, spacing, seed, decade, offset, dtype):
    x, segment = ((red(length, seed, pole) + offset) * 10.0**decade).astype(dtype), min(length, 8 + seed)
    for got, expected in [
        (estimate.autocovariance(x, 5), lagged(x, 6)),
        (estimate.psd(x, 10.0**spacing, segment).density, welch(x, 10.0**spacing, segment)),
    ]:
        np.testing.assert_allclose(got, expected, rtol=0, atol=100 * np.finfo(dtype).eps * expected.max())


@settings(max_examples=60)
@given(grid=st.tuples(st.integers(1, 9), st.integers(2, 30), st.integers(4, 600)), reach=st.floats(0, 1), **SIZES)
def test_any_scan_meets_its_targets_or_warns(grid, reach, seed, decade, offset, dtype):
    x, (n, m, _) = ((red(grid, seed, 0) + offset) * 10.0**decade).astype(dtype), grid
    rows, columns = (np.random.default_rng(seed).uniform(-reach, reach, shape) for shape in [(n, m - 1), (n - 1, m)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", an.AccuracyWarning)
        solved = an.correlate(x, rows, columns)
    misses = [pearson(solved[:, 1:], solved[:, :-1]) - rows, pearson(solved[1:], solved[:-1]) - columns]
    assert caught or max(abs(miss).max(initial=0) for miss in misses) <= 1e4 * np.finfo(dtype).eps
    assert not caught or offset > 100 or (n > 1 and reach > 0.4)


@settings(max_examples=40)
@given(order=st.integers(1, 200), pole=st.floats(-0.95, 0.95), seed=SIZES["seed"], decade=st.integers(-35, 35))
def test_any_autocovariance_has_scipys_solution(order, pole, seed, decade):
    acov = np.float32(lagged(red(1000, seed, pole), order + 1) * 10.0**decade)
    expected = -scipy.linalg.solve_toeplitz(np.float64(acov[:-1]), np.float64(acov[1:]))
    np.testing.assert_allclose(an.levinson(acov).coefficients, expected, atol=1e-4)
