"""Circulant against the covariance matrix of its model."""

import numpy as np
import pytest
import scipy.fft

import anynoise as an
from field_truth import AWKWARD_SHAPES, covariance_with_corner, model_matrix
from helpers import exact_covariance, grid_lags


@pytest.mark.parametrize("shape", AWKWARD_SHAPES)
@pytest.mark.parametrize("model", [an.Exponential(1.5, 2.0), an.Matern(1.5, 0.4, 2.0), an.Gaussian(6.0, 2.0)], ids=repr)
def test_circulant_is_exact_at_every_pair_and_says_so_truthfully(model, shape):
    generator = an.Circulant(model, shape)
    error = abs(exact_covariance(generator) - model_matrix(model, shape)).max() / 2
    assert error <= 1e-4
    assert generator.covariance_error == pytest.approx(error, abs=1e-13)


def test_circulant_on_every_backend(on):
    model = an.Anisotropic(an.Matern(0.8, 1.0), [1.5, 0.5], 0.5)
    generator = an.Circulant(model, (5, 6), (1.0, 0.5), embedding=(20, 25))
    assert abs(exact_covariance(generator, on) - model_matrix(model, (5, 6), (1.0, 0.5))).max() < 1e-4


@pytest.mark.parametrize(
    ("model", "shape", "sizes"),
    [
        (an.Anisotropic(an.Matern(1.5, 3.0), [2, 0.7], 0.6), (7, 6), (40, 30)),
        (an.Anisotropic(an.Exponential(0.5), [2, 0.7, 1], [0.6, 0.2, -1]), (3, 4, 3), (9, 10, 8)),
        (an.Anisotropic(an.Gaussian(9.0), [2, 0.7], 0.6), (7, 6), "dense"),
    ],
)
@pytest.mark.parametrize("cutoff", [False, True])
def test_the_error_is_true_for_rotated_models_too(model, shape, sizes, cutoff):
    generator = an.Circulant(model, shape, tolerance=0.5, embedding=sizes, cutoff=cutoff)
    covariance = exact_covariance(generator)
    assert generator.covariance_error == pytest.approx(abs(covariance - model_matrix(model, shape)).max(), abs=1e-13)
    np.testing.assert_allclose(generator.covariance(grid_lags(shape)), covariance, atol=1e-13)


@pytest.mark.parametrize(
    ("model", "shape", "largest"),
    [(an.VonKarman(-4, 100), (64, 64), 300), (an.Gaussian(25), (50, 50), 270), (an.Exponential(4.0), (101, 100), 144)],
)
def test_hard_and_odd_cases_stay_small_and_within_tolerance(model, shape, largest):
    generator = an.Circulant(model, shape)
    error = abs(covariance_with_corner(generator) - model.covariance(np.hypot(*np.indices(shape)))).max()
    assert generator.covariance_error == pytest.approx(error, abs=1e-12)
    assert error <= 1e-4
    assert max(generator.embedding) <= largest


def test_plain_doubling_would_be_wrong():
    with pytest.raises(ValueError, match=r"wrong by 0\.07"):
        an.Circulant(an.VonKarman(-4, 100), (64, 64), embedding=(128, 128))


@pytest.mark.parametrize("model", [an.Exponential(20), an.VonKarman(-4, 1000), an.Gaussian(700)], ids=repr)
def test_no_smaller_fast_size_would_do(model):
    (chosen,) = an.Circulant(model, 1000).embedding
    for size in range(1000, chosen):
        if scipy.fft.next_fast_len(size, real=True) == size:
            with pytest.raises((ValueError, an.AccuracyWarning), match="is wrong by"):
                an.Circulant(model, 1000, embedding=size)


def test_a_dense_factor_is_taken_where_it_is_cheaper():
    assert an.Circulant(an.Gaussian(20), (10, 11)).embedding == "dense"


def test_periodic_wraps_and_warns_when_it_cannot():
    generator, lags = an.Circulant(an.Exponential(1.0), (6, 9), periodic=True), abs(grid_lags((6, 9)))
    expected = np.exp(-np.linalg.norm(np.minimum(lags, [6, 9] - lags), axis=-1))
    np.testing.assert_allclose(exact_covariance(generator), expected, atol=1e-12)
    with pytest.warns(an.AccuracyWarning, match=r"wrong by 0\.\d+.*too long to be periodic"):
        an.Circulant(an.Gaussian(6.0), 16, periodic=True)


def test_what_cannot_be_done_is_refused_with_its_error():
    with pytest.raises(ValueError, match=r"still wrong by 0\.0\d+.*Raise tolerance or memory_limit"):
        an.Circulant(an.VonKarman(-4, 100), (64, 64), memory_limit=1e6)
    with pytest.raises(ValueError, match="above memory_limit"):
        an.Circulant(an.Exponential(1), (10**5, 10**5))
    for shape in (8, (70, 70)):
        with pytest.raises(ValueError, match="not positive definite"):
            an.Circulant(an.Custom(lambda r: 1.0 * (r < 3)), shape)


def test_the_model_is_evaluated_once_for_each_distinct_distance():
    seen = []
    an.Circulant(an.Custom(lambda r: seen.append(r) or np.exp(-r)), (40, 40))
    assert all(len(np.unique(r)) == r.size < 40 * 41 / 2 for r in seen)


def test_generate_is_circulant():
    model = an.FractionalGaussian([0.3, 0.8])
    expected = an.Circulant(model, 50, 2.0).sample(3, rng=1, dtype="float32")
    np.testing.assert_array_equal(an.generate(model, 50, 3, spacing=2.0, rng=1, dtype="float32"), expected)
