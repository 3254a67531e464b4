import jax
import numpy as np
import pytest
import scipy.stats

import anynoise as an
from anynoise import ascan


def ks(a, b):
    return scipy.stats.ks_2samp(np.ravel(a), np.ravel(b), method="asymp").statistic


def pearson(a, b):
    a, b = (x - x.mean(-1, keepdims=True) for x in (np.float64(a), np.float64(b)))
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def along_rows(x):
    return pearson(x[..., 1:, :], x[..., :-1, :])


def down_columns(x):
    return pearson(x[..., 1:, :, :], x[..., :-1, :, :])


def successive(correlations):
    return np.corrcoef(correlations[..., 1:].ravel(), correlations[..., :-1].ravel())[0, 1]


def papers_factor(fresh, neighbour, target):
    """Equation 9, with the 1/z that the paper dropped."""
    r, s, z = fresh @ neighbour, fresh @ fresh, neighbour @ neighbour
    return (-r + np.sign(target) * np.sqrt(target**2 * (s * z - r * r) / (1 - target**2))) / z


def papers_iteration(signals, rows, columns):
    x = signals - signals.mean(-1, keepdims=True)
    for i, j in np.ndindex(x.shape[:2]):
        links = [(x[i, j - 1], rows[i, j - 1])] if j else []
        links += [(x[i - 1, j], columns[i - 1, j])] if i else []
        for _ in range(2000):
            if all(abs(pearson(x[i, j], other) - target) < 1e-12 for other, target in links):
                break
            x[i, j] += sum(papers_factor(x[i, j], other, target) * other for other, target in links)
    return x


def test_the_closed_form_is_the_papers_iteration():
    random = np.random.default_rng(0)
    signals, rows, columns = (
        random.normal(size=(5, 6, 51)),
        random.uniform(-0.2, 0.6, (5, 5)),
        random.uniform(0.1, 0.6, (4, 6)),
    )
    solved = an.correlate(signals, rows, columns)
    np.testing.assert_allclose(pearson(solved, papers_iteration(signals, rows, columns)), 1, atol=1e-12)
    np.testing.assert_allclose([solved.mean(-1), solved.std(-1)], [signals.mean(-1), signals.std(-1)], atol=1e-13)


def test_line_targets_are_met(on):
    targets = np.array([0.6, 0, -0.4, 1, 1, -1, 0.999, 0.3])
    solved = on.run(an.correlate, an.normal((9, 51), 3, rng=0) + 2, targets)
    assert abs(along_rows(solved) - targets).max() <= on.tolerance(1e-4, 1e-10)


def test_raster_targets_are_met_or_the_nearest_pair_is(on):
    random = np.random.default_rng(1)
    rows, columns = (random.choice([-1, -0.5, 0, 0.3, 0.6, 0.9, 1], shape) for shape in [(4, 7, 5), (4, 6, 6)])
    solved, error = on.run(
        lambda *a: an.correlate(*a, return_error=True), random.normal(size=(4, 7, 6, 20)), rows, columns
    )
    assert max(error[:, 0].max(), error[:, :, 0].max()) <= on.tolerance(1e-4, 1e-10)
    asked = np.stack([rows[:, 1:], columns[:, :, 1:]], -1)
    got = np.stack([along_rows(solved)[:, 1:], down_columns(solved)[:, :, 1:]], -1)
    np.testing.assert_allclose(error[:, 1:, 1:], np.linalg.norm(got - asked, axis=-1), atol=1e-5)
    between = np.arccos(np.clip(pearson(solved[:, 1:, :-1], solved[:, :-1, 1:]), -1, 1))
    first, second = np.moveaxis(np.arccos(asked), -1, 0)
    attainable = (abs(first - second) <= between) & (between <= np.minimum(first + second, 2 * np.pi - first - second))
    assert 0.2 < attainable.mean() < 0.8
    assert error[:, 1:, 1:][attainable].max() <= on.tolerance(1e-4, 1e-10)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    rim = np.hypot(np.cos(angles) - asked[..., :1], np.cos(angles - between[..., None]) - asked[..., 1:])
    np.testing.assert_allclose(error[:, 1:, 1:][~attainable], rim.min(-1)[~attainable], atol=1e-3)


def test_a_miss_is_reported():
    with pytest.warns(an.AccuracyWarning, match=r"1 of 4 signals.*first at index \(1, 1\)"):
        an.correlate(an.normal((2, 2, 9), rng=0), [[1], [0.9]], [[1, -0.9]])


@pytest.mark.parametrize("target", [0.0, 0.5, 1.0])
def test_identical_neighbours(on, target):
    solved = on.run(lambda x: an.correlate(x, target, target), np.tile(an.normal(12, rng=0), (4, 5, 1)))
    assert max(abs(along_rows(solved) - target).max(), abs(down_columns(solved) - target).max()) <= on.tolerance(
        1e-4, 1e-10
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("float64", 1e-10)])
def test_a_very_long_line_neither_overflows_nor_drifts(dtype, tolerance):
    signals = an.normal((100_000, 51), rng=0, dtype=dtype)
    solved = an.correlate(signals, 0.99)
    assert abs(along_rows(solved) - 0.99).max() < tolerance
    np.testing.assert_allclose(solved.std(-1), signals.std(-1), rtol=tolerance)


def test_under_jax_the_solve_is_a_loop():
    def size(n):
        return len(jax.jit(lambda x: an.correlate(x, 0.5, 0.5)).lower(np.ones((n, n, 8), "f4")).as_text().splitlines())

    assert size(60) == size(6)


def test_measuring(on):
    scan = np.random.default_rng(0).integers(-32768, 32767, (2, 5, 6, 20)).astype(np.int16)

    def measure(x):
        return ascan.row_correlations(x, 2), ascan.column_correlations(x, 3), ascan.average_spectrum(x), ascan.peaks(x)

    spectrum = abs(np.fft.rfft(scan)).mean((0, 1, 2))
    expected = (
        pearson(scan[:, :, 2:], scan[:, :, :-2]),
        pearson(scan[:, 3:], scan[:, :-3]),
        spectrum / np.linalg.norm(spectrum),
    )
    for got in (on.run(measure, scan), measure(scan)):
        for a, b in zip(got, (*expected, abs(np.float64(scan)).max(-1)), strict=True):
            np.testing.assert_allclose(a, b, atol=on.tolerance(1e-5, 1e-12))
    assert ascan.peaks(np.array([[-32768, 5]], np.int16)) == 32768


def test_alignment_and_mean_removal_uncover_the_noise(on):
    late, t = np.array([0, 3, -4, 0, 7, -1, 0]), np.arange(120)
    echoes = 100 * np.exp(-(((t - 25 - late[:, None]) / 5) ** 2)) * np.cos(t - 25 - late[:, None])

    def prepare(x):
        aligned, shifts = ascan.align(x, (0, 50))
        return ascan.gate(ascan.remove_mean_signal(aligned), 20, 100), shifts

    rest, shifts = on.run(prepare, echoes + an.normal(120, 7, rng=0))
    np.testing.assert_array_equal(shifts, late)
    assert rest.shape == (7, 80)
    assert abs(rest).max() < 5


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


@pytest.mark.parametrize(
    ("shape", "count", "options"),
    [(None, 100, {}), ((50, 50, 51), 32, {}), (None, 100, {"kind": "histogram", "conditional": "histogram"})],
)
def test_the_liver_gate(liver, shape, count, options):
    scans = an.AScan.fit(list(liver), shape, **options).sample(count, rng=0, dtype="float32")
    assert ks(along_rows(scans), along_rows(liver)) <= 0.05
    assert ks(ascan.peaks(scans), ascan.peaks(liver)) <= 0.05
    assert np.linalg.norm(ascan.average_spectrum(scans) - ascan.average_spectrum(liver)) <= 0.03
    if shape is None:
        assert successive(along_rows(scans)) == pytest.approx(0.25, abs=0.1)
    else:
        assert ks(down_columns(scans), along_rows(liver)) <= 0.05


@pytest.mark.parametrize(("mean", "spread"), [(0.1, 0.25), (0.5, 0.2), (0.85, 0.08)])
def test_rasters_at_low_middle_and_high_correlation(mean, spread):
    peaks = scipy.stats.gumbel_r(60, 12).rvs(2000, random_state=0)
    generator = an.AScan.from_pulse(10e6, 8e6, 100e6, mean, spread, (50, 50, 51), peaks=peaks)
    scans = generator.sample(100, rng=0, dtype="float32")
    for delivered in (along_rows(scans[:8]), down_columns(scans[:8])):
        assert scipy.stats.kstest(delivered.ravel(), generator.correlations.cdf, method="asymp").statistic <= 0.05
    assert ks(ascan.peaks(scans), peaks) <= 0.05
    assert (
        np.linalg.norm(ascan.average_spectrum(scans) - generator.spectrum / np.linalg.norm(generator.spectrum)) <= 0.03
    )


def test_the_papers_chi_squared_study(liver):
    scans = an.AScan.fit(list(liver), (20, 20, 51)).sample(10, rng=0)
    measured = along_rows(liver)
    high = np.median(measured)

    def after_high(correlations):
        return correlations[..., 1:][correlations[..., :-1] > high]

    studies = [
        (ascan.peaks, ascan.peaks(liver)),
        (along_rows, measured),
        (lambda x: after_high(along_rows(x)), after_high(measured)),
    ]
    for measure, wanted in studies:
        assert np.mean([ascan.chi_squared(measure(scan), wanted).p_value for scan in scans]) > 0.05
    assert ascan.chi_squared(1.3 * ascan.peaks(scans[0]), ascan.peaks(liver)).p_value < 1e-3


def test_chi_squared_is_the_papers_sum():
    result = ascan.chi_squared([0.0] * 14 + [1.0] * 6, [0, 1] * 20, bins=2)
    assert result == pytest.approx((3.2, 1, scipy.stats.chi2.sf(3.2, 1)))


def test_the_papers_scaling_fixes_only_the_mean_peak(liver):
    peaks = ascan.peaks(an.AScan.fit(list(liver), peak_scaling="mean").sample(100, rng=0))
    assert peaks.mean() == pytest.approx(ascan.peaks(liver).mean(), rel=0.01)
    assert ks(peaks, ascan.peaks(liver)) > 0.15


def test_a_raster_keeps_its_two_directions_at_a_stride_and_leaves_out_dead_channels():
    measured = an.correlate(an.normal((40, 40, 16), rng=0), 0.7, 0.3, return_error=True)[0]
    measured[3, 4] = 7
    with pytest.warns(an.DataWarning, match=r"dead \(constant\) channel \(3, 4\)"):
        generator = an.AScan.fit(measured, (12, 12, 32), stride=2)
    scans = generator.sample(30, rng=0)
    assert along_rows(scans).mean() == pytest.approx(np.nanmean(ascan.row_correlations(measured, 2)), abs=0.02)
    assert down_columns(scans).mean() == pytest.approx(np.nanmean(ascan.column_correlations(measured, 2)), abs=0.02)


def test_conditional_histograms_on_every_backend(on):
    from helpers import CALIBRATION

    correlations = an.Correlations.fit(
        np.tanh(an.generate(an.Exponential(1.5), 300, rng=0) / 2), conditional="histogram"
    )
    generator = an.AScan(np.ones(5), correlations, (6, 8), calibration=CALIBRATION)
    np.testing.assert_allclose(
        on.run(lambda: generator.sample(2, rng=0, **on.options)), generator.sample(2, rng=0), atol=1e-4
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: an.correlate(x, [0.5, 1.2, 0, 0]), r"correlations must be in \[-1, 1\]; got 1.2 at index 1"),
        (lambda x: an.correlate(x, [0.5, 0.5]), r"must end with the axes \(4,\)"),
        (lambda x: an.correlate(x * [[1], [1], [0], [1], [1]], 0.5), "signal at index 2 is constant"),
        (lambda x: an.correlate(x * np.nan, 0.5), "signals must be finite"),
        (lambda x: an.correlate(x[:, :3], 0.5), "at least 4 samples"),
        (lambda x: ascan.gate(x, 10, 30), "within the record of 20 samples"),
        (lambda x: ascan.gate(x, 10, 13), "at least 4 samples"),
        (lambda x: an.AScan.fit(x), "too few signals to fit: 5 give 4"),
        (lambda x: an.AScan.fit([x, x * np.nan]), "100 NaN values.*of scan 1"),
        (lambda x: an.AScan([0, 1], 1.5, (4, 8)), r"mean must be in \[-1, 1\]"),
        (lambda x: an.AScan([0, 1], (0.9, 0.5), (4, 8)), "spread"),
        (lambda x: an.AScan([0, 0], 0.5, (4, 8)), "spectrum's largest value"),
        (lambda x: an.AScan.from_pulse(60, 5, 100, 0.5, 0.1, (4, 8)), "below Nyquist"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(an.normal(20, 5, rng=0))


def test_nothing_to_solve():
    signal = an.normal((1, 20), rng=0)
    np.testing.assert_allclose(an.correlate(signal, np.zeros(0)), signal)
    assert an.correlate(an.normal((4, 20), 0), 0.3).shape == (0, 4, 20)


def test_correlations_from_a_scipy_distribution():
    wanted = scipy.stats.beta(6, 3)
    delivered = along_rows(an.AScan(np.ones(5), wanted, (100, 8)).sample(20, rng=0))
    assert scipy.stats.kstest(delivered.ravel(), wanted.cdf).pvalue > 0.01
