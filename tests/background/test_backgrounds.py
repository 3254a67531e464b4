import itertools

import numpy as np
import pytest
import scipy.signal

import anynoise as an
from anynoise import background
from helpers import exact_covariance, grid_lags

PHI, THETA, SIGMA = np.array([[0.99, 0.3, -0.8, 0.9, 0.999], [0.5, -0.4, 0.2, 0.9, 0.0], [1, 2, 0.5, 1, 0.1]])


def test_the_papers_statistics(on):
    image = an.RowARMA(0.7, 0.1, 1.0, 0.5, (24, 41), mean=9.0).sample(rng=0)

    def statistics(x):
        return (
            background.energy_spectra(x, (0.305, 0.1525)),
            background.autocorrelations(x),
            background.correlation_distances(x, (2, 3)),
        )

    spectra, correlations, distances = on.run(statistics, image)
    for lines, step, size, spectrum, correlation, distance in zip(
        (image, image.T), (0.1525, 0.305), (3, 2), spectra, correlations, distances, strict=True
    ):
        n, centred = lines.shape[1], lines - lines.mean(1, keepdims=True)
        k, lags = np.arange(1, n // 2 + 1), np.arange(n)
        acov = np.array([(centred[:, : n - j] * centred[:, j:]).sum(1).mean() / n for j in lags])
        energy = 2 * n * (2 * np.cos(2 * np.pi * np.outer(k, lags) / n) @ acov - acov[0])
        np.testing.assert_allclose(spectrum, [k / (n * step), energy], rtol=1e-4)
        np.testing.assert_allclose(correlation, acov[: n // 4 + 1] / acov[0], atol=1e-5)
        assert np.interp(distance / size, lags, acov / acov[0]) == pytest.approx(1 / np.e, abs=1e-5)


def test_row_arma_is_stationary_from_its_first_row_and_column(on):
    """Against the infinite moving average of each row, with the paper's sign for θ."""
    covariance = exact_covariance(an.RowARMA(PHI, THETA, SIGMA, 0.8, (5, 4)), on).reshape(5, 4, 5, 4)
    impulse = np.eye(1, 20_000)[0]
    weights = np.array(
        [s * scipy.signal.lfilter([1, -t], [1, -p], impulse) for p, t, s in zip(PHI, THETA, SIGMA, strict=True)]
    )
    deviations = np.linalg.norm(weights, axis=1)
    for column, lag in [(0, 0), (3, 0), (0, 1), (0, 3)]:
        expected = weights[:, lag:] @ weights[:, : 20_000 - lag].T * 0.8 ** abs(grid_lags(5)[..., 0])
        error = (covariance[:, column + lag, :, column] - expected) / np.outer(deviations, deviations)
        assert abs(error).max() < 1e-3
        assert abs(error.diagonal()).max() < on.tolerance(1e-4, 1e-10)


@pytest.mark.parametrize(
    "generator",
    [
        an.RowARMA(PHI, THETA, SIGMA, 0.8, (7, 6), mean=[1, 5, 2, 0, 3]),
        an.MovingAverage(an.normal((3, 9), rng=0), (7, 6)),
    ],
    ids=["RowARMA", "MovingAverage"],
)
def test_expected_spectra_are_exact(generator):
    size = np.prod(generator.noise_shape)
    mean = generator.transform(np.zeros(generator.noise_shape))
    parts = np.concatenate([[mean], generator.transform(np.eye(size).reshape(-1, *generator.noise_shape)) - mean])
    for found, expected in zip(
        background.energy_spectra(parts, (2, 3)), generator.expected_spectra((2, 3)), strict=True
    ):
        np.testing.assert_allclose((found.frequency, found.energy.sum(0)), expected, rtol=1e-3)


def test_more_rows_mirror_the_parameters():
    generator = an.RowARMA(0.0, 0.0, 0.0, 0.0, (8, 2), mean=[0, 1, 2])
    assert generator.sample()[:, 0].tolist() == [0, 1, 2, 1, 0, 1, 2, 1]
    assert np.concatenate(list(itertools.islice(generator.stream(5), 2)))[7:, 0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("size", [(2, 3), (5, 4)], ids=["direct", "fft"])
def test_the_moving_average_is_the_papers_sum(on, size):
    kernel = an.normal(size, rng=0)
    generator = an.MovingAverage(kernel, (7, 6), mean=3.0)
    noise = an.normal(generator.noise_shape, rng=1)
    expected = 3 + scipy.signal.correlate2d(noise, kernel, "valid")
    np.testing.assert_allclose(on.run(generator.transform, noise), expected, atol=on.tolerance(1e-5, 1e-12))
    np.testing.assert_allclose(exact_covariance(generator), generator.covariance(grid_lags((7, 6))), atol=1e-12)


@pytest.mark.parametrize("transition", [0, 3])
def test_a_mosaic_keeps_each_region_and_does_not_dip(transition):
    labels = np.repeat([[7, 2]], 5, axis=1).repeat(3, axis=0)
    left, right = an.MovingAverage([[0.6, 0.8]], (3, 10), mean=5.0), an.RowARMA(0.6, 0.0, 0.8, 0.5, (99, 99), mean=-1.0)
    mosaic = an.Mosaic(labels, {7: left, 2: right}, transition)
    covariance, mean = exact_covariance(mosaic).reshape(3, 10, 3, 10), mosaic.transform(np.zeros(mosaic.noise_shape))
    np.testing.assert_allclose(covariance.reshape(30, 30).diagonal(), 1)
    np.testing.assert_allclose(
        [covariance[0, 0, 0, 1], covariance[0, 8, 0, 9], covariance[0, 1, 0, 8]], [0.48, 0.6, 0], atol=1e-12
    )
    assert mean[0, [0, -1]] == pytest.approx([5, -1])
    assert (np.diff(mean) < 1e-12).all()
    assert (np.diff(mean[0]) < -1e-6).sum() == (3 if transition else 1)


def test_equal_generators_in_a_mosaic_are_independent():
    part = an.Circulant(an.Exponential(9.0), (1, 4))
    assert not exact_covariance(an.Mosaic([[0, 0, 1, 1]], [part, part]))[:2, 2:].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: an.RowARMA([0.5, 1.0], 0, 1, 0, (4, 4)), r"phi must be in \(-1, 1\); got 1 at index 1"),
        (lambda: an.RowARMA(0.5, 0, 1, -1.1, (4, 4)), r"rho must be in \[-1, 1\]"),
        (lambda: an.RowARMA([0.5] * 3, [0] * 4, 1, 0, (4, 4)), "do not broadcast"),
        (lambda: an.RowARMA.fit(np.ones((30, 30, 3))), "colour"),
        (lambda: an.MovingAverage.fit(np.ones((3, 30))), "too small to fit"),
        (lambda: an.RowARMA.fit(np.where(np.eye(30, k=28), np.nan, 1)), r"2 NaN or no-data pixel.*first at \(0, 28\)"),
        (lambda: an.MovingAverage([1, 2], (4, 4)), "kernel must be"),
        (
            lambda: an.Mosaic([[0, 3]], [an.MovingAverage([[1]], (1, 2))]),
            r"label 3, first at \(0, 1\), has no generator",
        ),
        (lambda: an.Mosaic([[0.5]], []), "integers"),
        (lambda: an.Mosaic([[0]], [an.Spectral(an.PowerLaw(1), 4)]), "must make 2-D signals"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
