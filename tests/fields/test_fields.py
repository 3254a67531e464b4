import itertools
import math

import numpy as np
import pytest
import scipy.fft

import anynoise as an
from anynoise.fields import sheets
from helpers import exact_covariance, grid_lags

AWKWARD = [10, 11, 1, 2, (8, 10), (9, 7), (4, 5, 6), (1, 7), (7, 1), (2, 2), (2, 1, 3)]


def model_matrix(model, shape, spacing=1.0):
    lags = grid_lags(shape, spacing)
    return model.covariance(lags if isinstance(model, an.Anisotropic) else np.linalg.norm(lags, axis=-1))


def covariance_with_corner(generator):
    """Of the first point with every point. The transform is linear, so its adjoint is its gradient."""
    import jax

    def corner(noise):
        return generator.transform(noise).ravel()[0]

    with jax.enable_x64(True):
        return generator.transform(np.asarray(jax.grad(corner)(np.zeros(generator.noise_shape))))


@pytest.mark.parametrize("shape", AWKWARD)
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


@pytest.mark.parametrize(
    "build",
    [
        lambda f: an.Circulant(an.Custom(f, 30.0), (40, 70)),
        lambda f: an.Circulant(an.Anisotropic(an.Custom(f), [2, 1], 0.3), (9, 8), (1, 0.7)),
        lambda f: an.Layered(an.Custom(f, [1.0, 1.1, 1.2]), shape=(3, 8)),
        lambda f: an.Spectral(f, (5, 6)),
        lambda f: an.Spectral(an.Custom(f), 6, binning="rescaled"),
    ],
)
def test_generators_of_functions_save(build, tmp_path):
    generator = build(lambda r: np.exp(-r))
    generator.save(tmp_path / "saved.json")
    np.testing.assert_allclose(an.load(tmp_path / "saved.json").sample(rng=0), generator.sample(rng=0), atol=1e-8)


def test_generate_is_circulant():
    model = an.FractionalGaussian([0.3, 0.8])
    expected = an.Circulant(model, 50, 2.0).sample(3, rng=1, dtype="float32")
    np.testing.assert_array_equal(an.generate(model, 50, 3, spacing=2.0, rng=1, dtype="float32"), expected)


@pytest.mark.parametrize("shape", [*AWKWARD, (101, 100)])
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


STEP = np.arange(12) >= 6
STEPPED = an.VonKarman(np.where(STEP, -4, -1.5), np.where(STEP, 30, 0.5), np.where(STEP, 0.01, 9))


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


@pytest.mark.parametrize("xp", ["numpy", "jax"])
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
