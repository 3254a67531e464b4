"""Spectral's power against closed forms."""

import math
import warnings

import numpy as np
import pytest
import scipy.integrate

import anynoise as an
from field_truth import AWKWARD_SHAPES, covariance_with_corner, powers_of
from helpers import exact_covariance, grid_lags


@pytest.mark.parametrize("shape", [*AWKWARD_SHAPES, (101, 100)])
def test_spectral_gives_every_frequency_its_power(shape):
    def psd(f):
        return 3 / (1 + 9 * f**2)

    shape = tuple(np.atleast_1d(shape).tolist())
    generator = an.Spectral(psd, shape, 0.5, binning="sampled")
    f = np.linalg.norm(np.meshgrid(*(np.fft.fftfreq(n, 0.5) for n in shape), indexing="ij"), axis=0)
    power = psd(f) / math.prod(0.5 * n for n in shape)
    ring = np.fft.ifftn(power, norm="forward").real
    assert generator.variance == pytest.approx(power.sum())
    if math.prod(shape) > 1000:
        np.testing.assert_allclose(covariance_with_corner(generator), ring, atol=1e-12)
    else:
        lags = grid_lags(shape).astype(int) % shape
        np.testing.assert_allclose(exact_covariance(generator), ring[tuple(np.moveaxis(lags, -1, 0))], atol=1e-12)


@pytest.mark.parametrize(
    "psd", [lambda f: 2.0, ([0, 0.5], [2, 2]), np.array([[0, 2], [0.2, 2], [0.5, 2]]), an.PowerLaw(0, variance=2)]
)
def test_a_flat_spectrum_is_white_noise_with_its_mean(psd):
    np.testing.assert_allclose(exact_covariance(an.Spectral(psd, 10)), 2 * np.eye(10), atol=1e-13)


def test_coloured_noise():
    generator = an.Spectral(an.PowerLaw([1.0, 2.0], low_cutoff=0.05, variance=3.0), 200, spacing=0.5)
    power, f = np.fft.rfft(generator.covariance(0.5 * np.arange(200))).real, np.fft.rfftfreq(200, 0.5)
    np.testing.assert_allclose(power / power[:, :1], (np.maximum(f, 0.05) / 0.05) ** [[-1.0], [-2.0]])
    np.testing.assert_allclose(generator.variance, 3.0)


def test_spectral_takes_models_and_functions_of_components():
    model = an.Anisotropic(an.Gaussian(2.0), [2, 1], 0.5)
    generator = an.Spectral(lambda fy, fx: model.psd(np.stack([fy, fx], -1)), (48, 40))
    for each in (generator, an.Spectral(model, (48, 40)), generator.replace(shape=(50, 45))):
        np.testing.assert_allclose(
            each.covariance([[0, 0], [3, 2], [3, -2]]), model.covariance([[0, 0], [3, 2], [3, -2]]), atol=1e-7
        )


@pytest.mark.parametrize(
    ("psd", "message"),
    [
        (an.PowerLaw(1, low_cutoff=0.6), r"cannot exceed Nyquist, must be in \[0, 0.5\]; got 0.6"),
        (lambda f: 1 / f, "finite at f = 0"),
        (lambda f: f - 0.1, "psd must be finite and >= 0"),
        (([0.2, 0.1], [1, 1]), "each step of the table's frequency"),
        (([3, 4], [1, 1]), "sum over the grid"),
        ("pink", "psd must be a function"),
    ],
)
def test_bad_spectra(psd, message):
    with pytest.raises((ValueError, TypeError), match=message):
        an.Spectral(psd, 16)


def test_a_long_model_on_a_small_grid_warns_and_can_be_integrated():
    with pytest.warns(an.AccuracyWarning, match="is 767, but the model's is 1. binning=.*Circulant"):
        sampled = an.Spectral(an.Exponential(100.0), (32, 32, 32))
    np.testing.assert_array_equal(sampled.replace(binning="sampled").sample(rng=0), sampled.sample(rng=0))
    assert 0.99 < sampled.replace(binning="integrated").variance < 1
    assert (sampled.replace(binning="rescaled").sample(400, rng=0) ** 2).mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("size", [1, 2, 9, 64])
@pytest.mark.parametrize("psd", [an.Exponential(1e3), lambda f: 2e3 / (1 + (2e3 * np.pi * f) ** 2)])
def test_each_bin_gets_its_integral(psd, size):
    f, half = abs(np.fft.fftfreq(size, 0.5)), 1 / size
    low, high = f - half, np.where(f + half > 1.001, np.nan, f + half)
    truth = (np.arctan(2e3 * np.pi * np.nan_to_num(high, nan=1)) - np.arctan(2e3 * np.pi * low)) / np.pi
    truth *= 1 + np.isnan(high)
    np.testing.assert_allclose(powers_of(an.Spectral(psd, size, 0.5, binning="integrated")), truth, rtol=1e-4)


def test_a_rotated_spectrum_is_integrated_with_its_signs():
    model = an.Anisotropic(an.Gaussian(2.0), [3, 1], 0.6)
    for psd in (model, lambda fy, fx: model.psd(np.stack([fy, fx], -1))):
        got = powers_of(an.Spectral(psd, (10, 9), binning="integrated"))
        for ky, kx in [(0, 0), (1, 0), (1, -1), (-1, -1)]:
            fy, fx = np.linspace(ky - 0.5, ky + 0.5, 101) / 10, np.linspace(kx - 0.5, kx + 0.5, 101) / 9
            values = model.psd(np.stack(np.meshgrid(fy, fx, indexing="ij"), -1))
            truth = scipy.integrate.simpson(scipy.integrate.simpson(values, x=fx), x=fy)
            assert got[ky, kx] == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize(("size", "variance"), [(100, "2"), (1000, "0.2")])
def test_a_line_narrower_than_a_bin(size, variance):
    table = ([0.0999, 0.1, 0.1001], [0, 100, 0])
    for psd in (table, lambda f: np.interp(f, *table)):
        with pytest.warns(an.AccuracyWarning, match=rf"is {variance}, but the \w+'s power.* is 0\.020?1?\. "):
            an.Spectral(psd, size)
        assert powers_of(an.Spectral(psd, size, binning="integrated"))[size // 10] == pytest.approx(0.01, rel=5e-3)
    with pytest.raises(ValueError, match="integrated"):
        an.Spectral(table, 64)


def test_a_table_beyond_nyquist_warns():
    with pytest.warns(an.AccuracyWarning, match="is 2, but the table's power is 4.*finer spacing"):
        an.Spectral(([0, 1], [2, 2]), 10, binning="integrated")


@pytest.mark.parametrize(
    ("psd", "shape"),
    [
        (an.VonKarman(-3, 10.0), 4096),
        (an.Exponential([5.0, 50.0]), 1024),
        (an.Gaussian(4.0), (256, 256)),
        (an.Matern(1.5, 3.0), (48, 48, 48)),
        (([0.05, 0.1, 0.2], [0, 2, 0]), (128, 128)),
        (lambda f: 1.0 * (abs(f - 0.2) < 0.1), (300, 300)),
        (lambda fz, fy, fx: np.exp(-50 * (fz + fy) ** 2 - 20 * fx**2 - 30 * fz**2), (40, 40, 40)),
        (lambda f: np.where(f > 0, f ** (-11 / 3), 0), (64, 64)),
        (lambda f: np.arange(1.0, 10), 16),
    ],
)
def test_ordinary_cases_are_quiet(psd, shape):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        an.Spectral(psd, shape)
