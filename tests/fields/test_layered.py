"""What the vertical autoregression of Layered delivers, and what it does to the sheets."""

import pickle

import jax
import numpy as np
import pytest
import scipy.linalg

import anynoise as an
from anynoise.cli import run
from helpers import exact_covariance

SMOOTH = an.VonKarman(-3, 10)
MISS = r"order 6 misses the correlation length by 6\d\.\d% \(16\.6 for 10\)"


def yule_walker_length(model, spacing, order):
    acov = model.covariance(spacing * np.arange(order + 1))
    weights = scipy.linalg.solve_toeplitz(acov[:-1], acov[1:])
    return spacing * (acov[0] - weights @ acov[1:]) / (1 - weights.sum()) ** 2 / (2 * acov[0])


def test_the_default_order_warns_and_one_that_is_given_is_accepted(tmp_path):
    with pytest.warns(an.AccuracyWarning, match=MISS):
        default = an.Layered(SMOOTH, shape=3000, spacing=0.1)
    given = an.Layered(SMOOTH, shape=3000, spacing=0.1, order=6)
    np.testing.assert_array_equal(default.sample(rng=0), given.sample(rng=0))
    np.testing.assert_allclose(default.corr_length, np.full(3000, yule_walker_length(SMOOTH, 0.1, 6)), rtol=1e-6)
    default.replace(order=6).save(tmp_path / "accepted.json")
    assert an.load(tmp_path / "accepted.json") == given
    default.save(tmp_path / "default.json")
    with pytest.warns(an.AccuracyWarning, match=MISS):
        an.load(tmp_path / "default.json")
    harmless = pickle.loads(pickle.dumps(an.Layered(an.Exponential(3.0), shape=3000, spacing=0.1)))
    with pytest.warns(an.AccuracyWarning, match=MISS):
        harmless.replace(vertical=SMOOTH)


def test_one_odd_layer_among_many_is_found():
    slopes, lengths = np.full(2000, -2.0), np.geomspace(0.1, 30, 2000)
    an.Layered(an.VonKarman(slopes, lengths), shape=2000, spacing=0.1)
    slopes[777], lengths[777] = -3, 10
    with pytest.warns(an.AccuracyWarning, match=MISS):
        an.Layered(an.VonKarman(slopes, lengths), shape=2000, spacing=0.1)


def test_layers_within_the_order_are_exact_until_they_stream():
    generator = an.Layered(SMOOTH, shape=7, spacing=0.1)
    generator.sample()
    with pytest.warns(an.AccuracyWarning, match=MISS):
        generator.stream(100)


def test_a_chosen_order_serves_every_layer():
    lengths = np.linspace(2, 10, 40)
    generator = an.Layered(an.VonKarman(-3, lengths), shape=40, spacing=0.1, order=None)
    truth = [yule_walker_length(an.VonKarman(-3, length), 0.1, generator.order) for length in lengths]
    np.testing.assert_allclose(truth, lengths, rtol=0.05)
    np.testing.assert_allclose(generator.corr_length, truth, rtol=1e-6)


def test_a_step_in_the_horizontal_model_warns_with_its_size():
    widths = np.where(np.arange(600) < 250, 2.0, 20.0)
    with pytest.warns(an.AccuracyWarning, match=r"off by up to 0\.5\d: layer 250 has 0\.\d+ at distance"):
        generator = an.Layered(an.Exponential(10.0), an.Exponential(widths), shape=(600, 64))
    kept, truth = np.exp(-2 / 10), [np.exp(-5 / 2)]
    for width in widths[1:]:
        truth.append(kept * truth[-1] + (1 - kept) * np.exp(-5 / width))
    np.testing.assert_allclose(generator.horizontal_correlation(5.0), truth, atol=1e-12)


@pytest.mark.parametrize("order", [0, 3])
def test_the_horizontal_correlation_is_that_of_the_signals(order):
    layers = np.arange(270)
    vertical = an.VonKarman(-3, 5 + 3 * np.sin(layers / 9), 1.0 + layers)
    horizontal = an.Exponential(0.5 + 0.03 * np.cos(layers))
    generator = an.Layered(vertical, horizontal, shape=(270, 2), order=order, tolerance=1e-8)
    truth = exact_covariance(generator).reshape(270, 2, 270, 2)[layers, 0, layers] / vertical.variance[:, None]
    np.testing.assert_allclose(generator.horizontal_correlation([0, 1]), truth, atol=1e-8)


def test_an_anisotropy_that_turns_between_the_diagonals_warns():
    turning = an.Anisotropic(an.Exponential(1.0), [3, 0.5], np.where(np.arange(20) < 10, 1, -1) * np.pi / 4)
    with pytest.warns(an.AccuracyWarning, match="layer 10 at index 0 has"):
        generator = an.Layered(an.Exponential([[10.0], [0.1]]), turning, shape=(20, 16, 16))
    delivered = generator.horizontal_correlation([[1, 1], [1, -1]])
    np.testing.assert_allclose(delivered[1], turning.covariance([[1, 1], [1, -1]]), atol=1e-6)


def test_slowly_varying_layers_are_quiet():
    an.Layered(an.Exponential(10.0), an.VonKarman(corr_length=np.linspace(10, 85, 400)), shape=(400, 128))


@pytest.mark.parametrize("amplitude", [1e-25, 1e25])
def test_the_vertical_scale_does_not_matter_under_jit(amplitude):
    def signals(length, variance):
        return an.Layered(an.VonKarman(-2.5, length * np.linspace(1, 2, 50), variance), shape=50, order=6)

    got = jax.jit(lambda length: signals(length, amplitude**2).sample(rng=0))(2.0)
    np.testing.assert_allclose(np.asarray(got, float) / amplitude, signals(2.0, 1.0).sample(rng=0), atol=1e-3)


def test_the_command_can_choose_the_order(tmp_path):
    options = "generate layered --slope -3 --corr-length 10 --spacing 0.1 --shape 300 --order auto --seed 0 -o"
    assert run([*options.split(), str(tmp_path / "air.npy")]) == 0
    expected = an.Autoregressive(SMOOTH, 300, 0.1, order=39).sample(rng=0)
    np.testing.assert_allclose(np.load(tmp_path / "air.npy").ravel(), expected, atol=1e-5)


def test_the_order_has_a_limit():
    with pytest.raises(ValueError, match="order must be at most 131,072"):
        an.Layered(SMOOTH, shape=100, order=10**6)
