import numpy as np
import pytest
import scipy.ndimage

import anynoise as an
from helpers import exact_covariance, grid_lags

KNOTS = [[-0.5, -0.1, 0.0, 0.2, 0.5], [0.0, 0.1, 0.3, 0.5]]
TABLE = np.array([[1, 0, 0, 1], [3, 1, 0, 0], [9, 6, 1, 0], [2, 8, 4, 0], [1, 0, 0, 1.0]])


def covariance_by_quadrature(lags):
    y, x = (np.arange(400) + 0.5) / 400 - 0.5, (np.arange(200) + 0.5) / 400
    rows = np.array([np.interp(x, KNOTS[1], row) for row in TABLE])
    density = np.array([np.interp(y, KNOTS[0], column) for column in rows.T]).T
    waves = np.exp(2j * np.pi * lags[:, :1] * y), np.exp(2j * np.pi * lags[:, 1:] * x)
    return 2 * np.einsum("ly,yx,lx->l", waves[0], density, waves[1], optimize=True).real / 400**2


def test_a_texture_has_the_covariance_of_its_spectrum_and_does_not_wrap_round():
    truth = covariance_by_quadrature(grid_lags((4, 5)).reshape(-1, 2)).reshape(20, 20)
    found = exact_covariance(an.Textured(TABLE, KNOTS, (4, 5), margin=30))
    np.testing.assert_allclose(found, truth, atol=0.005 * truth.max())


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (9, 4)])
@pytest.mark.parametrize("margin", [0, 1, None])
def test_the_variance_is_the_same_on_any_grid(shape, margin):
    variances = exact_covariance(an.Textured(TABLE, KNOTS, shape, margin=margin)).diagonal()
    np.testing.assert_allclose(variances, covariance_by_quadrature(np.zeros((1, 2)))[0], rtol=1e-4)


@pytest.mark.parametrize("length", [3, 7, 8, 13, 30])
@pytest.mark.parametrize("axis", [0, 1])
def test_sections_fade_into_each_other_and_the_last_holds(length, axis):
    spectra = np.array([1.0, 4, 9])[:, None, None] * np.ones((2, 2))
    shape = (length, 2) if axis == 0 else (2, length)
    generator = an.Textured(spectra, [[-0.5, 0.5], [0, 0.5]], shape, axis=axis, edges=(6, 11), blend=2)
    rising = np.sin(np.pi * np.array([1, 3]) / 8) ** 2
    truth = np.concatenate([[1] * 6, 1 + 3 * rising, [4] * 3, 4 + 5 * rising, [9] * 17])[:length]
    np.testing.assert_allclose(exact_covariance(generator).diagonal().reshape(shape).mean(1 - axis), truth)


def test_stripes_keep_their_amplitudes_at_random_phases():
    images = an.Stripes([[0.125, -0.25], [0.0, 0.5]], [2.0, 3.0], (16, 8)).sample(400, rng=0)
    spectra = np.fft.fft2(images, norm="forward")
    np.testing.assert_allclose(abs(spectra[:, [2, 0], [-2, 4]]), np.tile([1.0, 3.0], (400, 1)))
    np.testing.assert_allclose(images.var((1, 2)), 11)
    assert abs(images.mean(0)).max() < 0.6


@pytest.mark.parametrize(("shape", "factor"), [((70, 45), (4, 2)), ((5, 150), (1, 16)), ((9, 20, 6), (2, 3, 1))])
def test_strength_and_level_are_enlarged_by_a_cubic_spline(shape, factor):
    parts = [an.Circulant(an.Exponential(length), shape) for length in (1.0, 0.5, 0.7)]
    generator = an.Modulated(parts[0], factor, parts[1], parts[2])
    parts[1:] = generator.strength, generator.level
    noise = an.normal(generator.noise_shape, rng=0)
    own = np.split(noise, np.cumsum([np.prod(part.noise_shape) for part in parts[:2]]))
    values, strength, level = (part.transform(x.reshape(part.noise_shape)) for part, x in zip(parts, own, strict=True))

    def spline(coarse):
        for axis in np.flatnonzero(np.array(factor) > 1):
            places = 1 + (np.arange(shape[axis]) + 0.5) / factor[axis]
            coarse = np.apply_along_axis(scipy.ndimage.map_coordinates, axis, coarse, [places], prefilter=False)
        return coarse

    np.testing.assert_allclose(
        generator.transform(noise), values * spline(np.exp(strength)) + spline(level), atol=1e-12
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: an.Textured(TABLE, KNOTS[:1], (4, 4)), "a list for each of the signal's 2 axes"),
        (lambda: an.Textured(TABLE.T, KNOTS, (4, 4)), r"must end with the axes \(5, 4\)"),
        (lambda: an.Textured(-TABLE, KNOTS, (4, 4)), "spectrum must be"),
        (lambda: an.Textured(TABLE.T, KNOTS[::-1], (4, 4)), r"frequencies\[1\] must be"),
        (lambda: an.Textured([1, 1], [[0.3, 0.1]], 4), "that rise"),
        (lambda: an.Textured([TABLE] * 3, KNOTS, (4, 40), edges=(5, 9)), "edges must rise by more than blend=16"),
        (lambda: an.Stripes([0.1, 0.2], [1.0], (4, 4)), "a row of 2 for each wave"),
        (lambda: an.Stripes([[0.1, 0.2]], [1.0, 2.0], (4, 4)), "must end with an axis of 1"),
        (lambda: an.Modulated(an.Textured(TABLE, KNOTS, (4, 4)), 2), "give a strength, a level or both"),
        (lambda: an.Modulated(an.Textured(TABLE, KNOTS, (4, 4)), 2, an.Stripes([[0.1]], [1], 4)), "signal's 2 axes"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
