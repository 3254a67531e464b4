"""The background generators and statistics at real sizes, at every scale and over wide ranges, against SciPy."""

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import anynoise as an
from anynoise import background
from anynoise_backends import backend_for
from helpers import exact_covariance

SHAPE = (256, 256)
LABELS = (np.indices(SHAPE)[1] >= 128).astype(int)
KERNEL = np.outer(np.hanning(9), np.hanning(15)) * np.random.default_rng(0).uniform(0.5, 1.5, (9, 15))
SHAPES = st.tuples(st.integers(1, 6), st.integers(2, 7))
SCALES = st.integers(-150, 150).map(lambda exponent: 10.0**exponent)
# JAX runs under jit alone, as compiling each operation apart is slow and shows nothing more.
EACH_BACKEND = pytest.mark.parametrize(
    "on",
    [*((kind, "float32") for kind in ("numpy", "strict", "jit", "cupy")), ("numpy", "float64")],
    indirect=True,
    ids="-".join,
)
BUILDERS = {
    "RowARMA": lambda s: an.RowARMA(0.9, 0.2, s, 0.7, (9, 12), 3 * s),
    "direct": lambda s: an.MovingAverage(times(s, KERNEL[3:5, 4:7]), (9, 12), 3 * s),
    "FFT": lambda s: an.MovingAverage(times(s, KERNEL), (9, 12), 3 * s),
    "Mosaic": lambda s: an.Mosaic(LABELS[:9, 122:134], [BUILDERS["RowARMA"](s), BUILDERS["FFT"](s)], 3),
}


def times(scale, kernel):
    return scale * backend_for(scale).asarray(kernel)


def arma_covariance(phi, theta, lags):
    weights = scipy.signal.lfilter([1, -theta], [1, -phi], np.eye(1, 20_000)[0])
    return np.array([weights[lag:] @ weights[: weights.size - lag] for lag in lags])


def measured_covariance(images, down, along):
    return np.mean(images[:, down:, along:] * images[:, : images.shape[1] - down, : images.shape[2] - along])


@pytest.fixture(params=["eager", "jit"])
def run(request):
    def call(function, *values):
        if request.param == "eager":
            return function(*values)
        return np.asarray(jax.jit(function)(*map(np.float32, values)), float)

    return call


def test_row_arma_at_a_real_size(run):
    images = run(lambda *parameters: an.RowARMA(*parameters, SHAPE).sample(32, rng=0), 0.8, 0.3, 2.0, 0.6)
    truth = 4 * arma_covariance(0.8, 0.3, range(6))
    for down, along in [(0, 0), (0, 1), (1, 0), (2, 5)]:
        found = measured_covariance(images, down, along)
        assert found == pytest.approx(truth[along] * 0.6**down, abs=0.015 * truth[0])


def test_a_batch_of_hundreds_of_row_armas(run):
    phi = np.linspace(-0.7, 0.7, 200)
    images = run(lambda phi: an.RowARMA(phi[:, None], 0.0, 1.0, 0.0, (64, 128)).sample(rng=0), phi)
    np.testing.assert_allclose(images.var((1, 2)), 1 / (1 - phi**2), rtol=0.1)


@pytest.mark.parametrize("kernel", [KERNEL, KERNEL[3:6, 4:8]], ids=["FFT", "direct"])
def test_a_moving_average_at_a_real_size(run, kernel):
    noise = np.random.default_rng(0).standard_normal(np.add(SHAPE, kernel.shape) - 1)
    image = run(lambda kernel, noise: an.MovingAverage(kernel, SHAPE, 3.0).transform(noise), kernel, noise)
    np.testing.assert_allclose(image, 3 + scipy.signal.correlate(noise, kernel, "valid"), atol=3e-5)


def test_a_mosaic_at_a_real_size(run):
    def scene(phi, kernel):
        parts = an.RowARMA(phi, 0.0, 1.0, 0.5, SHAPE, 5.0), an.MovingAverage(kernel, SHAPE, -5.0)
        return an.Mosaic(LABELS, parts, 8).sample(16, rng=0)

    images = run(scene, 0.6, np.array([[1.0, 2.0], [0.5, -1.0]]))
    for region, truth in (images[..., :120] - 5, [1 / 0.64, 0.6 / 0.64]), (images[..., 136:] + 5, [6.25, 1.5]):
        assert [measured_covariance(region, 0, lag) for lag in (0, 1)] == pytest.approx(truth, abs=0.02 * truth[0])


def test_statistics_at_a_real_size(run):
    image = scipy.signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(SHAPE))
    energy = run(lambda image: background.energy_spectra(image).cross_track.energy, image)
    np.testing.assert_allclose(energy, 2 * np.mean(abs(np.fft.rfft(image)[:, 1:]) ** 2, axis=0), rtol=1e-4)


@pytest.mark.parametrize("name", BUILDERS)
@EACH_BACKEND
def test_signals_follow_the_scale(on, name):
    unit = BUILDERS[name](1.0)
    noise = np.random.default_rng(0).standard_normal(unit.noise_shape)
    scales = np.array(on.tolerance([1e-25, 1e25], [1e-150, 1e150]))

    def signals(scales, noise):
        return [BUILDERS[name](scales[i]).transform(noise) for i in (0, 1)]

    found = on.run(signals, scales, noise)
    for signal, scale in zip(found, scales, strict=True):
        np.testing.assert_allclose(signal / scale, unit.transform(noise), atol=on.tolerance(3e-5, 1e-12))


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_a_moving_average_of_any_scale_takes_a_marginal(scale):
    def signal(s):
        return an.NonGaussian(BUILDERS["FFT"](s), scipy.stats.norm(), match_correlation=False).sample(rng=0)

    np.testing.assert_allclose(jax.jit(signal)(scale), signal(1.0), atol=1e-3)


@pytest.mark.parametrize(("name", "scale"), [("RowARMA", 1e-19), ("RowARMA", 4e17), ("FFT", 1e-19), ("FFT", 2e17)])
def test_expected_spectra_follow_the_scale_in_single_precision(name, scale):
    found = jax.jit(lambda s: BUILDERS[name](s).expected_spectra())(scale)
    for spectrum, unit in zip(found, BUILDERS[name](1.0).expected_spectra(), strict=True):
        np.testing.assert_allclose(np.float64(spectrum.energy) / scale**2, unit.energy, rtol=2e-3)


@EACH_BACKEND
def test_statistics_follow_the_scale(on):
    image = BUILDERS["RowARMA"](1.0).sample(rng=0)

    def shapes(x):
        return [*background.autocorrelations(x), *background.correlation_distances(x)]

    def bands(x):
        return background.octave_bands(background.energy_spectra(x).in_track.energy)

    scales = np.array(on.tolerance([1e-25, 1e25], [1e-200, 1e200]))
    for found, unit in zip(on.run(shapes, scales[:, None, None] * image), shapes(image), strict=True):
        np.testing.assert_allclose(found, [unit, unit], atol=1e-5)
    scales = np.array(on.tolerance([1e-19, 1e18], [1e-150, 1e150]))
    found = on.run(bands, scales[:, None, None] * image)
    np.testing.assert_allclose(found / scales[:, None] ** 2, [bands(image)] * 2, rtol=1e-4)


@settings(max_examples=40)
@given(st.floats(-0.97, 0.998), st.floats(-3, 3), st.floats(-1, 1), SHAPES, SCALES)
@pytest.mark.slow
def test_any_row_arma_has_the_filters_covariance(phi, theta, rho, shape, scale):
    rows, columns = (abs(index.ravel()[:, None] - index.ravel()) for index in np.indices(shape))
    truth = arma_covariance(phi, theta, range(shape[1]))[columns] * rho**rows
    found = exact_covariance(an.RowARMA(phi, theta, scale, rho, shape)) / scale**2
    np.testing.assert_allclose(found, truth, atol=1e-9 * truth[0, 0])


@settings(max_examples=40)
@given(st.tuples(st.integers(1, 12), st.integers(1, 12)), SHAPES, SCALES)
def test_any_moving_average_is_the_sliding_sum(size, shape, scale):
    random = np.random.default_rng(size)
    kernel = random.standard_normal(size)
    generator = an.MovingAverage(kernel * scale, shape)
    noise = random.standard_normal(generator.noise_shape)
    truth = scipy.signal.correlate2d(noise, kernel, "valid")
    np.testing.assert_allclose(generator.transform(noise) / scale, truth, atol=1e-12)
    truth = [(kernel**2).sum(), (kernel[:, 1:] * kernel[:, :-1]).sum()]
    np.testing.assert_allclose(generator.covariance([[0, 0], [0, 1]]) / scale**2, truth, atol=1e-11)


@settings(max_examples=25)
@given(SHAPES, st.floats(0, 300), st.floats(-0.9, 0.9), SCALES)
@pytest.mark.slow
def test_any_mosaic_of_equal_means_and_variances_keeps_them(shape, transition, phi, scale):
    parts = [
        an.RowARMA(phi, 0.0, scale * np.sqrt(1 - phi**2), 0.5, shape, scale),
        an.MovingAverage([[0.6 * scale, 0.8 * scale]], shape, scale),
    ]
    mosaic = an.Mosaic(np.random.default_rng(shape).integers(2, size=shape), parts, transition)
    np.testing.assert_allclose(mosaic.transform(np.zeros(mosaic.noise_shape)), scale)
    np.testing.assert_allclose(exact_covariance(mosaic).diagonal(), scale**2)


@settings(max_examples=30)
@given(st.tuples(st.integers(2, 70), st.integers(2, 70)), SCALES, st.floats(1e-6, 1e6))
def test_any_images_spectra_are_numpys(shape, scale, pixel_size):
    image = np.random.default_rng(shape).standard_normal(shape) + 100
    for spectrum, lines in zip(background.energy_spectra(image * scale, pixel_size), (image, image.T), strict=True):
        truth = 2 * np.mean(abs(np.fft.rfft(lines)[:, 1:]) ** 2, axis=0)
        np.testing.assert_allclose(spectrum.energy / scale**2, truth, rtol=1e-9)
        np.testing.assert_allclose(spectrum.frequency, np.fft.rfftfreq(lines.shape[1], pixel_size)[1:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: an.RowARMA(0.5, 0, 1, 0, (10**6, 4)).expected_spectra(), "at most 65,536"),
        (lambda: an.RowARMA.fit(np.zeros((70_000, 16))), "at most 65,536"),
        (lambda: an.MovingAverage.fit(np.eye(20), kernel_shape=(5, 10**6)), "at most 4,097"),
        (lambda: an.MovingAverage(KERNEL, (10**7, 10**7)), "GB"),
        (lambda: an.Mosaic([[0]], [BUILDERS["direct"](1.0)], 1e9), r"transition must be in \[0, 4096\]"),
        (lambda: an.Mosaic([[0]], [BUILDERS["direct"](1.0)] * 5000), "at most 4,096"),
    ],
)
def test_limits(call, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        call()
