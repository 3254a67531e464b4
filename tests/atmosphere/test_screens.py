import functools
import itertools
import math

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.special

import anynoise as an
from anynoise.cli import run

phase_screen = functools.cache(an.atmosphere.phase_screen)
NOLL = [1.0299, 0.582, 0.134]


def structure_function(r, r0, outer):
    """Kolmogorov's, or von Kármán's in closed form."""
    if outer == math.inf:
        return 6.8839 * (r / r0) ** (5 / 3)
    x = math.tau * r / outer
    return (
        0.17263
        * (outer / r0) ** (5 / 3)
        * (1 - 2 ** (1 / 6) / math.gamma(5 / 6) * x ** (5 / 6) * scipy.special.kv(5 / 6, x))
    )


def delivered(screen, spacing):
    """The distance and the structure function at every lag."""
    lags = np.indices(screen.shape).reshape(2, -1).T * spacing
    covariance = screen.covariance(lags)
    return np.hypot(*lags[1:].T), 2 * (covariance[0] - covariance[1:])


@pytest.mark.parametrize(("outer", "size"), [(0.3, 48), (25.0, 256), (1e4, 24), (math.inf, 40)])
def test_the_structure_function_is_the_closed_form(outer, size):
    r, got = delivered(phase_screen(0.15, outer, size, 1 / 32), 1 / 32)
    np.testing.assert_allclose(got, structure_function(r, 0.15, outer), rtol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("outer", [2.0, 25.0, math.inf])
@pytest.mark.usually("2.0")
def test_an_endless_screen_has_it_too(outer):
    screen = phase_screen(0.15, outer, (300, 256), 1 / 32, endless=True)
    r, got = delivered(screen, 1 / 32)
    np.testing.assert_allclose(got, structure_function(r, 0.15, outer), rtol=0.005)
    rows = np.concatenate(list(itertools.islice(screen.stream(100, 4, rng=0, dtype="float32"), 10)), axis=1)
    mixed = 4 * structure_function(1 / 32, 0.15, outer) - 2 * structure_function(2**0.5 / 32, 0.15, outer)
    assert np.diff(np.diff(rows, axis=1), axis=2).var() == pytest.approx(mixed, rel=0.01)


@pytest.mark.parametrize("outer", [0.5, math.inf])
def test_an_inner_scale_gives_the_integral_of_the_spectrum(outer):
    def integrand(log_f, r):
        f = math.exp(log_f)
        x = math.tau * f * r
        density = (
            0.022896
            * 0.1 ** (-5 / 3)
            * (f * f + outer**-2) ** (-11 / 6)
            * math.exp(-((math.tau * f * 0.02 / 5.92) ** 2))
        )
        return 2 * math.tau * f * f * density * (x * x / 4 if x < 1e-3 else 1 - scipy.special.j0(x))

    screen = phase_screen(0.1, outer, (20, 24), 0.004, 0.02)
    for lag in np.array([[0, 1], [3, 4], [19, 23]]) * 0.004:
        wanted = scipy.integrate.quad(integrand, -45, 6, (np.hypot(*lag),), limit=500, points=[-10, 0, 3])[0]
        assert 2 * (screen.covariance([0, 0]) - screen.covariance(lag)) == pytest.approx(wanted, rel=0.002)


def test_the_piston_has_von_karmans_variance():
    variance = phase_screen(0.15, 25.0, 256, 1 / 32).covariance([0, 0])
    assert variance == pytest.approx(0.0863 * (25 / 0.15) ** (5 / 3), rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("endless", [False, True])
@pytest.mark.usually("False")
def test_nolls_residuals(endless):
    screen = phase_screen(0.15, math.inf, 40, 1 / 32, endless=endless)
    grid = np.indices(screen.shape) - 19.5
    pupil = np.hypot(*grid) <= 20
    points, unit = grid[:, pupil].T, (math.sqrt(4 * pupil.sum() / math.pi) / 32 / 0.15) ** (5 / 3)
    modes = np.linalg.qr(np.column_stack([np.ones(len(points)), points]))[0]

    table = screen.covariance(np.moveaxis(np.indices(screen.shape), 0, -1) / 32)
    covariance = table[tuple(abs(axis[:, None] - axis).astype(int) for axis in points.T)] - table[0, 0]
    exact = -np.cumsum(np.diag(modes.T @ covariance @ modes)) / len(points) / unit
    # Noll rounded his spectrum's constant, and the exact values are 1.0324, 0.5835 and 0.1346.
    np.testing.assert_allclose(exact, NOLL, rtol=0.006)

    phases = screen.sample(2000, rng=0, dtype="float32")[:, pupil].astype(float)
    phases -= phases.mean(1, keepdims=True)
    left = (phases**2).sum(1).mean() - np.cumsum(((phases @ modes) ** 2).mean(0))
    assert (abs(left / len(points) / unit / NOLL - 1) < [0.06, 0.08, 0.03]).all()


def test_batches_scale_with_r0_and_units_do_not_matter():
    one = phase_screen(0.1, 5.0, (6, 7), 0.05).sample(6, rng=0)
    batch = an.atmosphere.phase_screen([0.1, 0.2, 0.4], 5.0, (6, 7), 0.05).sample(2, rng=0)
    np.testing.assert_allclose(batch[1, 2], one[5] / 4 ** (5 / 6), atol=1e-8)
    np.testing.assert_allclose(phase_screen(1e8, 5e9, (6, 7), 5e7).sample(6, rng=0), one, atol=1e-8)
    scales = an.atmosphere.phase_screen(0.1, [5.0, math.inf], (6, 7), 0.05)
    np.testing.assert_allclose(scales.sample(rng=0)[0], one[0], atol=1e-8)


def test_the_gradient_reaches_r0():
    def energy(r0):
        return an.atmosphere.phase_screen(r0, 5.0, 6, 0.05).sample(rng=0).var()

    assert jax.jit(jax.grad(energy))(0.1) == pytest.approx(-5 / 3 * energy(0.1) / 0.1, rel=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("endless", [False, True])
def test_gradients_reach_the_scales(x64, endless):
    fixed = phase_screen(0.1, 1.0, 6, 0.05, 0.05, endless)
    name = "source" if endless else "model"

    def energy(scales):
        model = getattr(fixed, name).replace(outer_frequency=1 / scales[0], inner_scale=scales[1])
        return fixed.replace(**{name: model}).sample(rng=0).var()

    at = np.array([1.0, 0.05])
    wanted = [(energy(at + step) - energy(at - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(energy))(at), wanted, rtol=1e-4)


@pytest.mark.thorough
def test_the_outer_scale_may_be_traced(x64):
    def energy(outer):
        return an.atmosphere.phase_screen(0.1, outer, 6, 0.05).sample(rng=0).var()

    assert jax.jit(jax.grad(energy))(2.0) == pytest.approx((energy(2.0001) - energy(1.9999)) / 2e-4, rel=1e-4)


def test_an_infinite_outer_scale_is_saved_and_written(tmp_path):
    screen, path = phase_screen(0.1, math.inf, 6, 0.05), tmp_path / "screen.npy"
    screen.save(tmp_path / "screen.json")
    assert an.load(tmp_path / "screen.json") == screen
    assert run(["generate", "screen", "--r0=0.1", "--shape=6", "--spacing=0.05", "--seed=1", "-o", str(path)]) == 0
    np.testing.assert_array_equal(np.load(path), screen.sample(rng=1))
    np.testing.assert_array_equal(an.regenerate(path), screen.sample(rng=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r0": 0.0}, "r0 must be"),
        ({"outer_scale": 0.0}, "outer_scale must be > 0, or math.inf"),
        ({"outer_scale": math.nan}, "outer_scale must be"),
        ({"inner_scale": -1.0}, "inner_scale must be"),
        ({"shape": (4, 4, 4)}, "shape"),
        ({"r0": [0.1, 0.2], "outer_scale": [1.0, 2.0, 3.0]}, "r0"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        an.atmosphere.phase_screen(**{"r0": 0.1, "outer_scale": 5.0, "shape": 4, "spacing": 0.1, **change})


def test_samples_that_near_the_horizon_warn():
    screen = phase_screen(0.1, math.inf, 8, 0.01)
    for build in (
        lambda: screen.replace(spacing=10.0),
        lambda: an.Circulant(screen.model + an.Nugget(1.0), 50),
        lambda: an.Scattered(screen.model, [[0, 0], [30, 40], [1, 1]]),
    ):
        with pytest.warns(an.AccuracyWarning, match="beyond its horizon of 11.3"):
            build()
    assert screen.replace(spacing=0.1).structure_error < 0.01
    assert phase_screen(0.1, 5.0, 8, 0.01).replace(spacing=10.0).structure_error < 0.01


@pytest.mark.slow
@pytest.mark.thorough
def test_layers_have_the_figures_and_windows_of_one(tmp_path):
    layers = an.atmosphere.phase_screen([0.1, 0.2], 0.5, (12, 6), 0.1, endless=True)
    np.testing.assert_array_equal(layers.window(5, 7, 3, rng=0), layers.sample(3, rng=0)[:, :, 5:])
    far = layers.window(1e12, rng=0)
    np.testing.assert_allclose(far[0], layers.generator.window(10**12, rng=0))
    assert layers.structure_error.shape == (2,)
    assert layers.structure_error.max() < 0.01
    structure = 2 * (layers.covariance([0, 0]) - layers.covariance([0.3, 0.4]))
    np.testing.assert_allclose(structure, structure_function(0.5, np.array([0.1, 0.2]), 0.5), rtol=0.01)
    layers.save(tmp_path / "layers.json")
    np.testing.assert_array_equal(an.load(tmp_path / "layers.json").window(1e12, rng=0), far)
    whole = an.atmosphere.phase_screen([0.1, 0.2], 0.5, 6, 0.1)
    assert whole.structure_error.max() < 0.01
    with pytest.raises(TypeError, match="endless=True"):
        whole.window(3)


@pytest.mark.thorough
def test_unequal_spacings_are_named_and_the_way_round_works():
    with pytest.warns(an.AccuracyWarning) as caught:
        an.atmosphere.phase_screen(0.1, 25.0, 32, (0.01, 0.25), endless=True)
    assert all("factor of 25" in str(each.message) and "3 times finer" in str(each.message) for each in caught)
    assert an.atmosphere.phase_screen(0.1, 25.0, (32, 96), (0.01, 0.25 / 3), endless=True).structure_error < 0.02
