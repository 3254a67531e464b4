"""Operators and the parts that wrap a generator, against the same arithmetic on plain signals."""

import itertools

import numpy as np
import pytest
import scipy.signal
import scipy.stats

import anynoise as an
from helpers import LAG0, LAG1, exact_covariance

SERIES = an.Autoregressive(an.Exponential(5.0, 2.0), 40)
FIELD = an.Circulant(an.Exponential(2.0), (6, 7))
TABLE = an.Multivariate(LAG0, LAG1, 50)
DEPTH = np.linspace(1, 0.1, 7)


@pytest.mark.parametrize(
    "expression",
    [
        lambda x: x + 28.5,
        lambda x: 3 - x,
        lambda x: -x / 4,
        lambda x: DEPTH * x + np.arange(6)[:, None],
        lambda x: (x - 1) * DEPTH.tolist() + 2 + 3,
        lambda x: np.float32(2) * x - DEPTH,
    ],
)
def test_arithmetic_with_numbers_is_arithmetic_on_the_signals(expression):
    combined = expression(FIELD)
    np.testing.assert_allclose(combined.sample(3, rng=1), expression(FIELD.sample(3, rng=1)), atol=1e-14)
    mean = np.broadcast_to(combined.expectation(combined.set_up_backend()), (6, 7))
    np.testing.assert_allclose(mean, expression(np.zeros((6, 7))), atol=1e-14)


@pytest.mark.parametrize("second", [SERIES, an.Circulant(an.Gaussian(3.0), 40)])
def test_the_parts_of_a_sum_are_independent(second):
    both = SERIES - 2 * second
    expected = exact_covariance(SERIES) + 4 * exact_covariance(second)
    np.testing.assert_allclose(exact_covariance(both), expected, atol=1e-12)
    np.testing.assert_allclose(both.describe().covariance(np.arange(40)), expected[0], atol=1e-12)
    assert both.streams == second.streams


def test_a_product_has_the_product_of_the_covariances_at_a_real_size():
    fast, slow = (an.Autoregressive(an.Exponential(length), 10_000) for length in (4.0, 12.0))
    x = (fast * slow).sample(200, rng=0, dtype="float32")
    np.testing.assert_allclose([(x * x).mean(), (x[:, 3:] * x[:, :-3]).mean()], [1, np.exp(-1)], atol=0.015)
    assert scipy.stats.kurtosis(x, None) == pytest.approx(6, abs=0.5)


def test_shapes_broadcast_and_resize_together():
    rows = an.Circulant(an.Exponential(1.0), (6, 1))
    assert (FIELD + rows).resized((9, 4)).sample(2, rng=0).shape == (2, 9, 4)
    x = (0 * FIELD + rows).sample(rng=0)
    np.testing.assert_array_equal(x, x[:, :1] + np.zeros(7))


def test_an_array_holds_its_last_value_beyond_its_end():
    ramp = np.arange(40.0)
    for level in (ramp, an.Profile([0, 39], 40)):
        generator = 0 * SERIES + level
        expected = np.minimum(np.arange(70), 39)
        np.testing.assert_allclose(generator.resized((70,)).sample(rng=0), expected)
        np.testing.assert_allclose(np.concatenate([*itertools.islice(generator.stream(7, rng=0), 10)]), expected)
        np.testing.assert_allclose(generator.resized((9,)).sample(rng=0), ramp[:9])


def test_a_level_that_drowns_the_noise_in_float32_warns():
    drowned = SERIES * 1e-3 + 1e5
    drowned.sample(rng=0)
    with pytest.warns(an.AccuracyWarning, match="use float64"):
        drowned.sample(rng=0, dtype="float32")


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: FIELD + np.ones(6), ValueError, "does not broadcast"),
        (lambda: FIELD + "a", TypeError, "level must be a real number"),
        (lambda: FIELD * None, TypeError, "got None"),
        (lambda: FIELD + np.nan, ValueError, "finite"),
        (lambda: FIELD / 0, ZeroDivisionError, "zero"),
        (lambda: FIELD / FIELD, TypeError, "only by a number"),
        (lambda: FIELD + SERIES, ValueError, "broadcast"),
        (lambda: SERIES + SERIES.replace(spacing=2.0), ValueError, "spacings along time differ"),
        (lambda: an.Labelled(SERIES, units="m") + an.Labelled(SERIES, units="K"), ValueError, "units differ"),
        (lambda: TABLE.replace(names=[*"abc"]) * TABLE.replace(names=[*"bac"]), ValueError, "labels along variable"),
        (lambda: an.Profile([1, 2, 3], 2), ValueError, "no longer"),
        (lambda: an.Curve([0, 0], [1, 2]), ValueError, "must rise"),
        (lambda: an.Mapped(SERIES, [an.Curve([0, 1], [0, 1])] * 2), ValueError, "2 curves"),
        (lambda: an.Mapped.onto(SERIES, np.ones(50)), ValueError, "two different values"),
        (lambda: an.Seasonal(FIELD, 3), ValueError, "series or a table"),
        (lambda: an.Seasonal(TABLE, 3, mean=np.ones((4, 2))), ValueError, "mean must have an axis"),
        (lambda: an.Gated(TABLE, [2]), ValueError, "no gates"),
        (lambda: an.Ordered(TABLE, [(0, 3)]), ValueError, "with the variables"),
        (lambda: an.Labelled(TABLE, units="m"), ValueError, "units must be 3"),
        (lambda: an.Labelled(SERIES, axes=[an.Axis("time", 1, start="soon")]), ValueError, "ISO 8601"),
    ],
)
def test_mistakes_are_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_a_curve_is_interpolation_and_rounds_to_exact_decimals(on):
    inputs, outputs = [-4, -1, 0.5, 4], np.array([0, 0, 3, 40.0])
    z = an.normal(5000, rng=0) * 2
    smooth = on.run(an.Curve(inputs, outputs), z)
    np.testing.assert_allclose(smooth, np.interp(z, inputs, outputs), atol=1e-4)
    rounded = on.run(an.Curve(inputs, outputs, step=0.1), z)
    assert abs(rounded - smooth).max() < 0.0501
    np.testing.assert_allclose(rounded, rounded.astype(float).round(1), rtol=on.tolerance(2e-7, 3e-16))
    assert set(on.run(an.Curve(inputs, outputs, stepped=True), z).tolist()) == {0, 3, 40}


@pytest.mark.parametrize(
    "truth",
    [scipy.stats.lognorm(1.0), scipy.stats.t(4, 1e20, 1e19), scipy.stats.beta(2, 1), scipy.stats.poisson(3)],
    ids=lambda truth: truth.dist.name,
)
def test_onto_gives_any_generator_the_distribution_that_was_measured(truth):
    bursty = SERIES.resized((2000,)) * SERIES.resized((2000,))
    x = an.Mapped.onto(bursty, truth.rvs(20_000, random_state=0)).sample(200, rng=5).ravel()
    levels = truth.ppf(np.linspace(0.001, 0.999, 200))
    assert abs(np.searchsorted(np.sort(x), levels, "right") / x.size - truth.cdf(levels)).max() < 0.02
    assert truth.support()[0] <= x.min() and x.max() <= truth.support()[1]


@pytest.mark.parametrize("truth", [scipy.stats.norm(), scipy.stats.expon()], ids=["normal", "exponential"])
def test_tails_go_on_about_as_the_truth_does(truth):
    white, far = an.Autoregressive(an.Nugget(1.0), 100_000), []
    for seed in range(5):
        measured = truth.rvs(3000, random_state=seed)
        far.append(an.Mapped.onto(white, measured).curves[0](scipy.stats.norm.isf(1e-6)))
        assert far[-1] > measured.max()
    assert np.median(far) == pytest.approx(truth.isf(1e-6), rel=0.25)


@pytest.mark.parametrize("knots", [4, 5])
def test_seasons_go_through_their_values_as_fourier_interpolation_does(knots):
    values = an.normal((knots, 3), rng=0)
    mean, deviation = (scipy.signal.resample(each, 20)[np.arange(50) % 20] for each in (values, values / 3))
    plain = TABLE.sample(2, rng=1)
    x = an.Seasonal(TABLE, 20, values, np.exp(values / 3), 0.25).sample(2, rng=1)
    np.testing.assert_allclose(
        x, mean + np.exp(deviation) * (plain + (abs(plain) - np.sqrt(2 / np.pi)) / 4), atol=1e-12
    )


def test_two_cycles_keep_their_phases_in_a_long_stream():
    calm = an.Seasonal(0 * an.Autoregressive(an.Nugget(1.0), 100), (24, 8765.82), [[1, 3], [-1, 1]])
    steps = np.arange(200_000, 300_000)
    third = next(itertools.islice(calm.stream(100_000, rng=0, dtype="float32"), 2, 3))
    np.testing.assert_allclose(
        third, 1 + np.cos(2 * np.pi * steps / 24) - np.cos(2 * np.pi * steps / 8765.82), atol=1e-6
    )


def test_gates_close_their_variables_and_order_swaps():
    plain = TABLE.sample(rng=0)
    gated = an.Gated(TABLE, [1], -7.0).sample(rng=0)
    np.testing.assert_array_equal(gated, np.column_stack([plain[:, 0], np.where(plain[:, 2] > 0, plain[:, 1], -7)]))
    np.testing.assert_array_equal(an.Ordered(TABLE, [(0, 1), (1, 2), (0, 1)]).sample(rng=0), np.sort(plain))
