"""What the vertical autoregression of Layered delivers, and what it does to the sheets."""

import itertools
import pickle

import jax
import numpy as np
import pytest
import scipy.linalg

import anynoise as an
from anynoise.cli import run
from anynoise.fields import sheets
from field_truth import model_matrix
from helpers import exact_covariance

SMOOTH = an.VonKarman(-3, 10)
MISS = r"order 6 misses the correlation length by 6\d\.\d% \(16\.6 for 10\)"
STEP = np.arange(12) >= 6
STEPPED = an.VonKarman(np.where(STEP, -4, -1.5), np.where(STEP, 30, 0.5), np.where(STEP, 0.01, 9))


def yule_walker_length(model, spacing, order):
    acov = model.covariance(spacing * np.arange(order + 1))
    weights = scipy.linalg.solve_toeplitz(acov[:-1], acov[1:])
    return spacing * (acov[0] - weights @ acov[1:]) / (1 - weights.sum()) ** 2 / (2 * acov[0])


@pytest.mark.parametrize("shape", [(12,), (12, 5)])
@pytest.mark.filterwarnings("ignore:the horizontal correlation is off")
def test_every_layer_has_its_variance_across_a_step(on, shape):
    horizontal = an.VonKarman(corr_length=np.where(STEP, 0.3, 2.0)) if shape[1:] else None
    variances = exact_covariance(an.Layered(STEPPED, horizontal, shape=shape, order=3), on).diagonal().reshape(12, -1)
    np.testing.assert_allclose(variances / STEPPED.variance[:, None], 1, rtol=on.tolerance(1e-5, 1e-12))


def test_uniform_layers_are_separable():
    vertical, horizontal = an.VonKarman(-3, 2.0, 4.0), an.Exponential(0.6)
    generator = an.Layered(vertical, horizontal, shape=(4, 3, 4), spacing=(0.5, 1, 0.7), order=3)
    expected = np.kron(model_matrix(vertical, 4, 0.5), model_matrix(horizontal, (3, 4), (1, 0.7)))
    np.testing.assert_allclose(exact_covariance(generator), expected, atol=4e-4)
    series = an.Layered(vertical, shape=40).sample(rng=0)
    np.testing.assert_allclose(series, an.Autoregressive(vertical, 40, order=6).sample(rng=0), atol=1e-13)


def test_slowly_varying_layers_have_their_local_correlations():
    lengths, widths = np.linspace(1, 3, 80), np.linspace(1, 2, 80)
    generator = an.Layered(an.Exponential(lengths), an.Exponential(widths), shape=(80, 3))
    covariance = exact_covariance(generator).reshape(80, 3, 80, 3)
    np.testing.assert_allclose(covariance[:, 0, :, 0].diagonal(1), np.exp(-1 / lengths[1:]), atol=1e-9)
    np.testing.assert_allclose(covariance[:, 0, :, 1].diagonal(), np.exp(-1 / widths), atol=0.01)


@pytest.mark.parametrize("xp", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:the horizontal correlation is off")
def test_spectra_worked_out_on_the_way_give_the_same_volume(monkeypatch, xp):
    models = an.VonKarman(corr_length=[[1.0], [2.0]]), an.VonKarman(-2.5, np.linspace(1, 6, 9))
    kept = an.Layered(*models, shape=(9, 12, 10))
    monkeypatch.setattr(sheets, "MOST_KEPT", 500)
    lazy = an.Layered(*models, shape=(9, 12, 10))
    assert "sheets" not in lazy.tables
    expected = np.concatenate(
        list(itertools.islice(kept.replace(embedding=lazy.embedding, cutoff=lazy.cutoff).stream(6, rng=0), 2)), 1
    )
    np.testing.assert_allclose(
        np.concatenate(list(itertools.islice(lazy.stream(6, rng=0, xp=xp), 2)), 1), expected, atol=1e-5
    )


def test_bad_layers():
    with pytest.raises(ValueError, match="parameters for 12 layers, but shape has 10"):
        an.Layered(STEPPED, shape=10)
    with pytest.raises(ValueError, match="horizontal axes"):
        an.Layered(STEPPED, STEPPED, shape=12)
    with pytest.warns(an.AccuracyWarning, match="horizontal model's is ignored"):
        an.Layered(an.VonKarman(), an.VonKarman(variance=2), shape=(3, 4))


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


@pytest.mark.slow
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


def test_long_horizontal_lengths_that_step_say_what_becomes_of_the_differences():
    horizontal = an.Matern(5 / 6, np.repeat([1e3, 1e5], 4))
    with pytest.warns(an.AccuracyWarning, match="mean square horizontal step of layer 4 is") as caught:
        generator = an.Layered(an.Exponential(2.0), horizontal, shape=(8, 6))
    covariance = exact_covariance(generator).reshape(8, 6, 8, 6)[4, :2, 4, :2]
    ratio = (covariance.trace() - 2 * covariance[0, 1]) / (2 - 2 * horizontal.covariance(1.0)[4])
    assert float(str(caught[0].message).split()[9]) == pytest.approx(ratio, rel=0.02)
