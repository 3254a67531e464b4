"""Covariances, spectra, batches and argument checks of every model."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.special

import anynoise as an

R = np.array([0, 0.1, 0.7, 2, 5.5])


ISOTROPIC = [
    an.VonKarman(-5 / 3, 1.5, 2.0),
    an.Matern(2.2, 1.3),
    an.Exponential(0.8),
    an.Gaussian(1.1, 3.0),
    an.Spherical(2.5),
    an.Stable(1.4, 1.2),
    an.RationalQuadratic(4.5, 0.9),
    an.DampedCosine(1.0, 12.0),
    an.Exponential(1.0) + an.Gaussian(0.5),
]


@pytest.mark.parametrize("model", ISOTROPIC, ids=repr)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_psd_is_the_fourier_transform_of_the_covariance(model, ndim):
    r = np.linspace(0, 1, 20001) ** 3 * 150
    for f in (0.0, 0.2):
        phase = math.tau * f * r
        kernel = [2 * np.cos(phase), math.tau * r * scipy.special.j0(phase), 2 * math.tau * r**2 * np.sinc(2 * f * r)]
        expected = scipy.integrate.simpson(model.covariance(r) * kernel[ndim - 1], x=r)
        assert model.psd(f, ndim) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["strict", pytest.param("jit", marks=pytest.mark.slow)])
def test_every_model_in_other_namespaces(kind, x64):
    import array_api_strict
    import jax

    r = array_api_strict.asarray(R, device=array_api_strict.Device("device1")) if kind == "strict" else R
    others = [an.FractionalGaussian(0.7), an.Tabulated([2, 1, 0.3]), an.Custom(lambda r: 1 / (1 + r**2) ** 4)]
    for model in ISOTROPIC + others:
        got = model.covariance(r) if kind == "strict" else jax.jit(lambda m, r: m.covariance(r))(model, r)
        np.testing.assert_allclose(an.numerics.measured.as_measured(got), model.covariance(R), atol=1e-13)


def test_anisotropic_psd_integrates_to_the_covariance():
    model, axis = an.Anisotropic(an.Gaussian(1.0, 2.0), [2.0, 0.7], 0.4), np.linspace(-1.5, 1.5, 201)
    f, lag = np.stack(np.meshgrid(axis, axis), -1), np.array([1.0, 0.5])
    assert (model.psd(f) * np.cos(math.tau * f @ lag)).sum() * 0.015**2 == pytest.approx(model.covariance(lag))


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_fractional_gaussian_noise_sums_to_fractional_brownian_motion(hurst):
    model, lags = an.FractionalGaussian(hurst, step=0.5), np.arange(-999, 1000)
    assert (model.covariance(lags / 2) * (1000 - abs(lags))).sum() == pytest.approx(1000 ** (2 * hurst), rel=1e-9)
    far = hurst * (2 * hurst - 1) * 1e6 ** (2 * hurst - 2)
    assert model.covariance(0.5e6) == pytest.approx(far, rel=1e-7, abs=1e-16)


@pytest.mark.parametrize("hurst", [0.5, 0.9])
def test_the_psd_of_fractional_gaussian_noise_gives_back_its_covariance(hurst):
    model = an.FractionalGaussian(hurst, step=0.5)
    root = np.linspace(0, 2000**0.2, 400_001)[1:]
    f = root**5
    integral = 2 * np.trapezoid(model.psd(f) * np.cos(math.tau * f * 0.3) * 5 * root**4, root)
    assert integral == pytest.approx(model.covariance(0.3), rel=1e-4)


def test_batches_sums_and_tables():
    model = an.VonKarman([[-2.0], [-3.0]], [1.0, 2.0, 3.0]) + an.Nugget(0.5)
    assert model.batch_shape == (2, 3)
    assert model.covariance(np.zeros((4, 5))).shape == (2, 3, 4, 5)
    assert model.variance == 1.5
    assert model.covariance(-1.0)[0, 1] == pytest.approx(math.exp(-0.5))
    np.testing.assert_allclose(an.Tabulated([2, 1, 0.5], spacing=2).covariance([0, 1, 4, 4.1]), [2, 1.5, 0.5, 0])


def test_parameters_are_copied():
    lengths = np.ones(2)
    model = an.Exponential(lengths)
    lengths[0] = -1
    assert (model.length == 1).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: an.VonKarman(-1), "slope must be finite and < -1; got -1"),
        (lambda: an.VonKarman(corr_length=[1, 2, -3]), "corr_length must be finite and > 0; got -3 at index 2"),
        (lambda: an.VonKarman(corr_length=np.inf), "corr_length.*got inf"),
        (lambda: an.VonKarman(variance=np.nan), "variance.*got nan"),
        (lambda: an.Matern(0, 1), "nu must be"),
        (lambda: an.Matern([1, 2], [1, 2, 3]), r"nu \(2,\), length \(3,\)"),
        (lambda: an.Exponential("3"), "length must be a real number"),
        (lambda: an.Stable(2.5, 1), r"alpha must be in \(0, 2\]"),
        (lambda: an.Spherical(1).psd(0, 4), "not a valid covariance in 4 dimensions"),
        (lambda: an.Circulant(an.FractionalGaussian(0.7), (4, 4)), "not a valid covariance in 2 dimensions"),
        (lambda: an.Circulant(an.DampedCosine(5, 3) + an.Nugget(), (4, 4)), "valid in 2 dimensions"),
        (lambda: an.Circulant(an.Anisotropic(an.Exponential(1), [1, 2]), 8), "cannot serve 1 dimensions"),
        (lambda: an.Anisotropic(an.Exponential(1), [1, 2]).covariance([1, 2, 3]), "last axis of 2"),
        (lambda: an.Tabulated([0, 1]), "lag 0 must be"),
        (lambda: an.Custom(lambda r: r * np.nan).covariance([1.0]), "function must be finite"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_the_psd_of_a_table_has_a_lone_echo():
    table = np.zeros(200)
    table[[0, 150]] = 1, 0.4
    assert an.Tabulated(table).psd(0.0) == pytest.approx(1.8, rel=1e-3)
