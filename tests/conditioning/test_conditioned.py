"""The conditional mean and covariance, against dense algebra and GSTools."""

import numpy as np
import pytest

import anynoise as an
from anynoise.conditioning.terms import cloud, products
from anynoise.fields.scattered.sphere import cartesian
from helpers import exact_covariance
from kriging_truth import between, cells, conditional, of_matrix, of_model

RANDOM = np.random.default_rng(0)
ANYWHERE = np.vstack(
    [RANDOM.uniform(0, 9, (8, 2)), 4 + RANDOM.random((4, 2)), [[3, 3], [-3, 5.5], [-3.2, 5.7], [19, 14]]]
)
RAMP = np.linspace(0, 2, 30)


def drawn(model, points):
    lower = np.linalg.cholesky(between(model, points, points) + 1e-10 * np.eye(len(points)))
    return lower @ an.normal(len(points), rng=1)


def assert_moments(generator, mean, covariance, tolerance):
    np.testing.assert_allclose(exact_covariance(generator), covariance, atol=tolerance)
    np.testing.assert_allclose(generator.kriging_variance.ravel(), covariance.diagonal(), atol=tolerance)
    np.testing.assert_allclose(generator.kriging_mean.ravel(), mean, atol=4 * tolerance)
    at_zero = generator.transform(np.zeros(generator.noise_shape))
    np.testing.assert_allclose(at_zero, generator.kriging_mean, atol=1e-12)


def short():
    return an.Autoregressive(an.Spherical(9.0), 30, order=2)


PRIORS = {
    "beyond the order": short,
    "periodic": lambda: an.Spectral(an.PowerLaw(2.0, 0.05), (6, 5)),
    "dense": lambda: an.Circulant(an.Anisotropic(an.Matern(1.5, 9.0), [2, 1], 0.5), (6, 5), embedding="dense"),
    "sum with gains": lambda: short() * RAMP + (an.Circulant(an.Exponential(3.0) + an.Nugget(0.2), 30) * -0.5 + RAMP),
    "sum that broadcasts": lambda: (
        an.Circulant(an.Exponential(2.0), (6, 5))
        + (an.Autoregressive(an.Exponential(3.0), 5) * RAMP[5:10] + RAMP[:5])
        + an.Circulant(an.Exponential(2.0), (6, 1))
    ),
    "seasons": lambda: an.Labelled(an.Seasonal(short(), 12, [1, 3, 2], [1, 2, 1.5]), "heat", "K"),
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(("iterations", "ordinary"), [(0, False), (0, True), (25, True)])
def test_on_the_grid_it_conditions_what_the_generator_delivers(name, iterations, ordinary):
    prior, observed = PRIORS[name](), np.array([0, 3, 4, 11, 17, 28])
    values, noise = np.cos(observed), np.array([0, 0, 0.1, 0, 0.5, 0])
    level = prior.transform(np.zeros(prior.noise_shape)).ravel()
    mean, covariance = of_matrix(exact_covariance(prior), observed, values - level[observed], noise, ordinary)
    points = cells(prior.shape)[observed]
    generator = an.Conditioned(prior, points, values, noise, None if ordinary else 0.0, iterations=iterations)
    assert_moments(generator, mean + level, covariance, 1e-7 * covariance.max() + 1e-7)
    signal = generator.sample(rng=0, dtype="float32").ravel()
    np.testing.assert_array_equal(signal[observed[noise == 0]], values[noise == 0].astype(np.float32))


@pytest.mark.parametrize(
    "model", [an.Exponential(3.0), an.Gaussian(1.5), an.Anisotropic(an.Matern(2.5, 1.0), [2, 1], 0.5) + an.Nugget(0.1)]
)
def test_between_and_outside_the_samples(model):
    values, spacing = drawn(model, ANYWHERE), (1.0, 1.25)
    generator = an.Conditioned(an.Circulant(model, (10, 8), spacing), ANYWHERE, values, mean=None)
    assert_moments(generator, *of_model(model, cells((10, 8), spacing), ANYWHERE, values, ordinary=True), 5e-4)


def test_the_error_that_it_reports_is_the_true_one_and_a_miss_warns():
    model, values = an.Matern(1.5, 2.0), np.zeros(len(ANYWHERE))
    with pytest.warns(an.AccuracyWarning, match="conditional covariance is wrong by"):
        generator = an.Conditioned(an.Circulant(model, (10, 9)), ANYWHERE, values, neighbours=2)
    error = abs(exact_covariance(generator) - of_model(model, cells((10, 9)), ANYWHERE, values)[1]).max()
    assert generator.covariance_error == pytest.approx(error, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "bound"), [(an.Exponential(15.0), 1e-2), (an.Matern(1.5, 12.0), 2e-3)])
@pytest.mark.usually("0.002")
def test_at_a_real_size_with_points_far_outside(model, bound):
    random, shape = np.random.default_rng(1), (256, 200)
    points = np.vstack([random.uniform(-12, 210, (60, 2)), 40 + random.random((4, 2)), [[900, 30], [905, 31]]])
    values = drawn(model, points)
    generator = an.Conditioned(an.Circulant(model, shape), points, values)
    chosen = np.append(random.choice(256 * 200, 300), np.arange(200))
    mean, covariance = of_model(model, cells(shape)[chosen], points, values)
    np.testing.assert_allclose(generator.kriging_mean.ravel()[chosen], mean, atol=bound)
    np.testing.assert_allclose(generator.kriging_variance.ravel()[chosen], covariance.diagonal(), atol=bound)
    assert generator.covariance_error < bound
    signals = generator.sample(16, rng=0).reshape(16, -1)[:, chosen]
    assert ((signals - mean) ** 2 / covariance.diagonal()).mean() == pytest.approx(1, abs=0.15)


def test_both_ways_to_the_sites_matrix_agree(monkeypatch):
    prior, signals = an.Circulant(an.Anisotropic(an.Exponential(2.0), [2, 1], 0.5), (12, 11)), []
    for cost in (0, 1e9):
        monkeypatch.setattr(products, "_FFT_COST", cost)
        signals.append(an.Conditioned(prior, ANYWHERE, np.cos(ANYWHERE[:, 0]), neighbours=6).sample(rng=0))
    np.testing.assert_allclose(*signals, atol=1e-8)


@pytest.mark.parametrize(
    ("length", "shape", "count", "noise"),
    [(4.0, (24, 16), 1, 0.0), (4.6, (28, 19), 15, 0.01), (5.5, (16, 17), 15, 0.01)],
)
def test_points_outside_a_small_grid_do_not_magnify_the_embeddings_error(length, shape, count, noise):
    model = an.Gaussian(length)
    points = np.vstack([[12, -1], np.random.default_rng(0).uniform(-0.2, 1.2, (count - 1, 2)) * shape])
    generator = an.Conditioned(an.Circulant(model, shape), points, drawn(model, points), noise)
    mean, covariance = of_model(model, cells(shape), points, drawn(model, points), noise)
    np.testing.assert_allclose(generator.kriging_mean.ravel(), mean, atol=2e-3)
    np.testing.assert_allclose(generator.kriging_variance.ravel(), covariance.diagonal(), atol=2e-3)


def test_crowded_exact_points_get_a_tighter_embedding_that_is_kept(tmp_path):
    model, points = an.Gaussian(4.0), cells((5, 5), 2)
    prior, values = an.Circulant(model, (18, 14), embedding=(36, 36)), drawn(model, points)
    with pytest.warns(an.AccuracyWarning, match="close together.*tighter embedding"):
        an.Conditioned(prior, points, values, embeddings=())
    generator = an.Conditioned(prior, points, values)
    assert_moments(generator, *of_model(model, cells(prior.shape), points, values), 5e-4)
    generator.save(tmp_path / "tight.json")
    assert an.load(tmp_path / "tight.json") == generator
    assert generator.replace(generator=prior.replace(model=an.Gaussian(3.0))).embeddings == generator.embeddings != ()


def test_a_split_embedding_warns_where_its_error_is_magnified():
    prior = an.Circulant(an.Gaussian(40.0), (96, 80))
    points = np.argwhere(np.random.default_rng(0).random((40, 80)) < 0.04)
    with pytest.warns(an.AccuracyWarning, match="conditional covariance is wrong by"):
        generator = an.Conditioned(prior, points, np.zeros(len(points)), embeddings=())
    assert generator.sample(20, rng=0).var(0).max() < 2


def test_a_sum_that_broadcasts_between_and_outside_the_samples():
    field, stripes, grid = an.Exponential(3.0), an.Matern(1.5, 2.0, 0.5), cells((10, 8))
    points = np.vstack([ANYWHERE[:14], [8.5, ANYWHERE[0, 1]]])

    def both(first, second):
        return between(field, first, second) + between(stripes, first[:, 1:], second[:, 1:])

    values = np.cos(points[:, 0])
    generator = an.Conditioned(an.Circulant(stripes, 8) + an.Circulant(field, (10, 8)), points, values)
    assert_moments(generator, *conditional(both(grid, grid), both(points, grid), both(points, points), values), 2e-3)


def test_a_level_that_is_held_outside_the_grid_warns():
    prior = an.Circulant(an.Exponential(3.0), (6, 30)) + RAMP * np.ones((6, 1))
    an.Conditioned(prior, [[-2, 4], [3, 29]], [1.0, 2.0])
    with pytest.warns(an.AccuracyWarning, match="held at the edge's for the point at index 1"):
        an.Conditioned(prior, [[-2, 4], [3, 33]], [1.0, 2.0])


@pytest.mark.parametrize("columns", [("x", "y"), ("Easting (m)", "northing_m"), ("lon", "lat"), ("X", "depth")])
def test_a_tables_columns_are_matched_by_name(columns):
    pd = pytest.importorskip("pandas")
    prior, points = an.Circulant(an.Exponential(2.0), (4, 5)), np.array([[1.0, 4.0], [3.0, 0.0]])
    table = pd.DataFrame(points[:, ::-1], columns=columns)
    for given in (table, table.iloc[:, ::-1], pd.DataFrame(points, columns=["b", "a"])):
        np.testing.assert_array_equal(an.Conditioned(prior, given, [1, 2]).points, points)
        np.testing.assert_array_equal(an.Scattered(prior.model, given).points, points)
    np.testing.assert_array_equal(an.Scattered(prior.model, table, names=columns).points, table)
    with pytest.raises(ValueError, match="one column for each of y, x"):
        an.Conditioned(prior, table.set_axis(["x", "east"], axis=1), [1, 2])


def test_an_autoregression_runs_on_to_points_outside():
    observed, values = np.array([0, 12, 45]), np.array([1.0, -1.0, 0.5])
    mean, covariance = of_matrix(exact_covariance(short().resized((46,))), observed, values)
    assert_moments(an.Conditioned(short(), observed - 5, values), mean[5:35], covariance[5:35, 5:35], 1e-8)


@pytest.mark.parametrize("size", [12, 15])
def test_a_spectral_is_its_waves_between_the_samples_and_wraps_round(size):
    prior = an.Spectral(an.PowerLaw(1.5, 0.1), size)
    power, frequencies = np.fft.fft(prior.covariance(np.arange(size))).real / size, np.fft.fftfreq(size)

    def waves(first, second):
        return np.cos(2 * np.pi * (first[:, None] - second)[..., None] * frequencies) @ power

    grid, points, values = np.arange(size), np.array([2.3, 2.8, -1.5, 7.0]), np.array([1, 0.8, -1, 0.2])
    truth = conditional(waves(grid, grid), waves(points, grid), waves(points, points), values)
    assert_moments(an.Conditioned(prior, points, values), *truth, 1e-4 * prior.variance)


@pytest.mark.parametrize(("radius", "kept"), [(None, 1 << 25), (30.0, 0)])
def test_scattered_points_on_a_plane_or_a_sphere(radius, kept, monkeypatch):
    monkeypatch.setattr(cloud, "MOST_KEPT", kept)
    model, own = an.Matern(1.5, 3.0) + an.Nugget(0.1), np.vstack([ANYWHERE[:10], ANYWHERE[:1]])
    points, values = ANYWHERE[[0, 12, 13, 5]], np.array([1.0, -1.0, 0.5, 2.0])
    generator = an.Conditioned(an.Scattered(model, own, radius=radius), points, values, mean=None)
    truth = of_model(model, cartesian(own, radius), cartesian(points, radius), values, ordinary=True)
    assert_moments(generator, *truth, 1e-6)
    assert generator.sample(rng=0)[[0, 10, 5]].tolist() == [1.0, 1.0, 2.0]


@pytest.mark.parametrize("ordinary", [False, True])
def test_kriging_agrees_with_gstools(ordinary):
    gs = pytest.importorskip("gstools")
    values, theirs = 3 + np.cos(ANYWHERE[:, 0]), gs.Exponential(dim=2, var=2.0, len_scale=4.0)
    kriging = gs.Krige(theirs, ANYWHERE.T, values, mean=None if ordinary else 2.5, unbiased=ordinary, cond_err=0.01)
    mean, variance = kriging.structured([np.arange(14.0), np.arange(12.0)])
    prior = an.Circulant(an.Exponential(4.0, 2.0), (14, 12))
    generator = an.Conditioned(prior, ANYWHERE, values, 0.01, None if ordinary else 2.5)
    np.testing.assert_allclose(generator.kriging_mean, mean, atol=2e-4)
    np.testing.assert_allclose(generator.kriging_variance, variance, atol=2e-4)


def test_values_models_noise_and_means_are_batches():
    lengths, values = np.array([2.0, 5.0]), an.normal((3, 1, 3), rng=0)
    noise, means, points = np.array([[0.0], [0.2]]), np.array([[1.0], [2.0], [3.0]]), [2, 7.5, 11]
    generator = an.Conditioned(an.Autoregressive(an.Exponential(lengths), 12), points, values, noise, means)
    signals = generator.sample(rng=0)
    for i, j in np.ndindex(3, 2):
        one = an.Conditioned(an.Autoregressive(an.Exponential(lengths[j]), 12), points, values[i, 0], noise[j], i + 1)
        np.testing.assert_allclose(signals[i, j], one.sample(rng=0, start=2 * i + j), atol=1e-9)
        np.testing.assert_allclose(generator.kriging_variance[i, j], one.kriging_variance, atol=1e-9)


@pytest.mark.parametrize(("amplitude", "unit"), [(1e-30, 1e-9), (1e30, 1e6)])
def test_any_amplitude_and_unit_in_float32(amplitude, unit):
    def signal(amplitude, unit):
        prior = an.Circulant(an.Exponential(3 * unit, amplitude**2), (10, 9), unit, embedding=(32, 30))
        values = amplitude * np.cos(ANYWHERE[:, 0])
        return an.Conditioned(prior, ANYWHERE * unit, values, 0.01 * amplitude**2, None).sample(rng=0, dtype="float32")

    np.testing.assert_allclose(signal(amplitude, unit) / amplitude, signal(1.0, 1.0), atol=1e-4)


def test_repeats_are_pooled():
    prior, observed = short(), np.array([4, 9, 4, 9, 20, 20])
    values, noise = np.array([1.0, 2.0, 1.5, 2.5, 0.3, 0.3]), np.array([0.1, 0.0, 0.3, 0.2, 0.0, 0.0])
    truth = of_matrix(exact_covariance(prior), observed[:-1], values[:-1], noise[:-1])
    assert_moments(an.Conditioned(prior, observed, values, noise), *truth, 1e-8)


def test_points_that_nearly_coincide_get_a_stated_jitter():
    prior = an.Circulant(an.Gaussian(3.0), 30)
    with pytest.warns(an.AccuracyWarning, match="index 0 and 2.*jitter of 1e-10"):
        generator = an.Conditioned(prior, [4.5, 20, 4.5 + 1e-9], [1.0, 0.0, 1.1])
    assert np.isfinite(generator.sample(rng=0, dtype="float32")).all()


def test_dense_observations_of_a_smooth_model_in_float32():
    prior, points = an.Circulant(an.Gaussian(4.0), 60), np.arange(0, 30, 0.5)
    generator = an.Conditioned(prior, points, np.sin(points / 5))
    np.testing.assert_allclose(generator.sample(rng=0, dtype="float32"), generator.sample(rng=0), atol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 1], [2, 2], [1, 1]], [1, 2, 3]), "index 0 and 2 .* values differ"),
        (([[1, 1], [2, np.nan]], [1, 2]), "points must be finite.* index 1"),
        (([[1, 1], [2, 2]], [1, np.nan]), "values must be finite.* index 1"),
        (([[1, 2, 3], [1, 2, 4]], [1, 2, 3]), "2 columns.*transpose"),
        (([[1, 1], [2, 2]], [1, 2, 3]), "axis of 2"),
        (([[1, 1], [2, 2]], [1, 2], [0.1, -1]), "noise must be.* index 1"),
        (([[1, 1], [2, 2]], [1, 2], [0.1, 0.1, 0.1]), "noise must be one variance"),
        (([[1, 1], [2, 2]], [1, 2], [[0.1], [0.2]]), r"noise of shape \(2, 1\) would make a batch"),
        (([[1, 1], [2, 2]], [1, 2], 0, np.ones((4, 5))), "For a trend, add it to the generator"),
        (([[1, 1], [2, 2]], [1, 2], 0, np.ones((4, 1))), "For a trend"),
        (([[1, 1], [2, 2]], [1, 2], 0, [0.5, 0.7]), "For a trend"),
        ((np.zeros((5, 4)),), "must end with the signal's axes"),
        ((np.full((4, 5), np.nan),), "nothing is observed"),
        ((np.where(np.arange(40).reshape(2, 4, 5) == 23, np.nan, 0),), r"same gaps.*\(1, 0, 3\)"),
        ((np.random.default_rng(0).random((12_001, 2)), np.zeros(12_001)), "at most 12,000"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        an.Conditioned(an.Circulant(an.Exponential(1.0), (4, 5)), *arguments)


def test_it_is_not_described_as_its_prior():
    generator = an.Conditioned(PRIORS["seasons"](), [3], [9.0])
    description = generator.describe()
    assert (description.model, description.covariance, description.units) == (None, None, ("K",))
    np.testing.assert_array_equal(generator.expectation(generator.set_up_backend()), generator.kriging_mean)


def test_a_function_that_is_read_off_the_grid_is_not_saved_wrongly(tmp_path):
    prior = an.Circulant(an.Custom(lambda r: np.exp(-r / 3)), 20)
    with pytest.raises(TypeError, match="Custom model that is read off the grid"):
        an.Conditioned(prior, [2.5], [1.0]).save(tmp_path / "between.json")


@pytest.mark.parametrize("steps", [7, 20])
def test_a_resized_gain_and_level_hold_their_last_values(steps):
    model, ramp, at, values = an.Exponential(5.0), np.linspace(1, 2, 10), [3, steps - 2], np.array([1.0, 2.0])
    prior = (an.Autoregressive(model, 10) * ramp + 3 * ramp).resized((steps,))
    gain = ramp[np.minimum(np.arange(steps), 9)]
    np.testing.assert_allclose(prior.expectation(prior.set_up_backend()), 3 * gain)
    matrix = np.outer(gain, gain) * model.covariance(np.subtract.outer(np.arange(steps), np.arange(steps)))
    mean = 3 * gain + matrix[:, at] @ np.linalg.solve(matrix[np.ix_(at, at)], values - 3 * gain[at])
    np.testing.assert_allclose(an.Conditioned(prior, at, values).kriging_mean, mean, atol=1e-7)
