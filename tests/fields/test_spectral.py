"""Spectral's power against closed forms, the forms that a PSD comes in, and real sizes and scales."""

import re
import warnings

import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.special
import xarray as xr

import anynoise as an
from anynoise.cli import run

BREAKPOINTS = [(20, 0.01), (80, 0.04), (350, 0.04), (2000, 0.007)]
FREQUENCY, DENSITY = np.array(BREAKPOINTS).T


def powers_of(generator):
    """The variance at each frequency of an unbatched generator's full FFT."""
    shape = generator.shape
    lags = np.moveaxis(np.indices(shape), 0, -1) * generator.spacing
    return np.fft.fftn(generator.covariance(lags if len(shape) > 1 else lags[:, 0]), norm="forward").real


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


def test_a_vibration_specification(tmp_path):
    # The slopes are 1, 0 and -1.
    power = 0.025 * 60 + 0.04 * 270 + 0.04 * 350 * np.log(2000 / 350)
    generator = an.Spectral(BREAKPOINTS, 16384, 1 / 8192, one_sided=True, interpolation="log")
    assert round(power**0.5, 2) == 6.06
    assert generator.variance == pytest.approx(power, rel=1e-3)
    assert powers_of(generator)[80] == pytest.approx(0.02 / 2 * 0.5)
    assert generator.replace(shape=50, binning="integrated").variance == pytest.approx(power, rel=1e-9)
    generator.save(tmp_path / "saved.json")
    assert an.load(tmp_path / "saved.json") == generator
    np.savetxt(tmp_path / "psd.csv", BREAKPOINTS, delimiter=",")
    options = "generate field --one-sided --interpolation log --shape 16384 --spacing 1/8192 --seed 0 --psd"
    assert run([*options.split(), str(tmp_path / "psd.csv"), "-o", str(tmp_path / "out.npy")]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "out.npy").ravel(), generator.sample(rng=0), atol=1e-5)


def test_log_interpolation_is_straight_beside_a_zero(on):
    def power(density):
        generator = an.Spectral(([0, 0.1, 0.4, 0.5], density), 20, interpolation="log", binning="sampled")
        return generator.covariance(np.arange(20))

    got = np.fft.rfft(on.run(power, np.array([3.0, 1, 16, 0]))).real
    np.testing.assert_allclose(got, [3, 2, *(np.arange(2, 9) / 2) ** 2, 8, 0], atol=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        BREAKPOINTS,
        [list(row) for row in BREAKPOINTS],
        pd.DataFrame(BREAKPOINTS, columns=["Hz", "g2/Hz"], index=[7, 8, 11, 12]),
        pd.DataFrame({"psd": DENSITY}, index=[20, 80, 350, 2000]),
        pd.Series(DENSITY, FREQUENCY),
        (pd.Series(FREQUENCY), pd.Series(DENSITY)),
        xr.DataArray(DENSITY, {"omega": FREQUENCY}),
        pd.DataFrame({"a": DENSITY, "b": DENSITY}, index=FREQUENCY),
        xr.DataArray(np.stack([DENSITY, DENSITY], 1), {"freq": FREQUENCY, "site": [1, 2]}),
    ],
    ids=lambda table: type(table).__name__,
)
def test_every_form_of_a_table(table):
    noise = an.normal((501, 2), rng=0)
    expected = an.Spectral((FREQUENCY, DENSITY), 1000, 2e-4).transform(noise)
    assert (an.Spectral(table, 1000, 2e-4).transform(noise) == expected).all()


def test_two_pairs_are_rows_only_if_they_must_be():
    assert an.Spectral([(20, 0.04), (80, 0.04)], 1000, 0.005) == an.Spectral(([20, 80], [0.04, 0.04]), 1000, 0.005)
    with pytest.warns(an.DataWarning, match=r"pass \(\[0, 10\], \[1, 1\]\)"):
        an.Spectral([(0, 1), (10, 1)], 100, 0.5)


@pytest.mark.parametrize(
    ("psd", "options", "message"),
    [
        (pd.Series(DENSITY), {}, "no frequencies"),
        (xr.DataArray(DENSITY), {}, "coordinate of frequency"),
        (lambda f: f**-0.05, {}, "finite at f = 0"),
        (lambda f: -np.log(f), {}, "finite at f = 0"),
        (lambda f: 1 + 1e-9 / f, {}, "finite at f = 0"),
        (lambda f: np.sin(f) / f**2, {}, "finite at f = 0"),
        (lambda f: np.where(f > 0, 1 / f, 0), {"binning": "integrated"}, "no limit"),
        (BREAKPOINTS, {"one_sided": True, "shape": (8, 8)}, "one_sided is for series"),
        (BREAKPOINTS, {"interpolation": "cubic"}, "interpolation must be"),
    ],
)
def test_what_cannot_be_meant_is_refused(psd, options, message):
    with pytest.raises(ValueError, match=message):
        an.Spectral(psd, **{"shape": 16, **options})


def pierson_moskowitz(f, height=3.0, peak=0.1, xp=np):
    return 5 / 16 * height**2 * peak**4 * f**-5.0 * xp.exp(-1.25 * (peak / f) ** 4)


@pytest.mark.parametrize("binning", [None, "integrated"])
def test_a_wave_spectrum_gets_its_limit_at_zero(binning):
    def variance(peak, xp):
        return an.Spectral(
            lambda f: pierson_moskowitz(f, peak=peak, xp=xp), 10_000, 0.25, one_sided=True, binning=binning
        ).variance

    assert variance(0.1, np) == pytest.approx(9 / 16, rel=1e-4)
    assert jax.jit(variance, static_argnums=1)(0.1, jnp) == pytest.approx(9 / 16, rel=1e-4)


@pytest.mark.parametrize("psd", [lambda f: 2 * (1 - np.cos(9 * f)) / f**2, lambda f: (np.sin(9 * f) / f) ** 2])
def test_a_limit_that_is_not_zero(psd):
    assert powers_of(an.Spectral(psd, 100))[0] == pytest.approx(0.81, rel=1e-4)


def test_looking_for_a_limit_leaves_gradients_alone():
    def variance(a):
        return an.Spectral(lambda f: a * jnp.where(f > 0, jnp.where(f > 0, f, 1) ** -4, 0), 4).variance

    assert jax.grad(variance)(1.0) == pytest.approx((2 * 4**4 + 2**4) / 4)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize(("shape", "models"), [((10_000,), 200), ((256, 256), 3)])
def test_real_sizes_against_numpy(shape, models, traced):
    lengths, ndim = np.linspace(8, 20, models), len(shape)
    noise = np.random.default_rng(0).normal(size=(models, *shape[:-1], shape[-1] // 2 + 1, 2)).astype(np.float32)

    def signals(lengths):
        return an.Spectral(an.Exponential(lengths, 3.0), shape).transform(noise)

    axes, length = tuple(range(1, ndim + 1)), lengths.reshape(-1, *[1] * ndim)
    f = np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]), indexing="ij"), axis=0)
    density = (
        3 * (2 if ndim == 1 else 2 * np.pi) * length**ndim / (1 + (2 * np.pi * length * f) ** 2) ** (ndim / 2 + 0.5)
    )
    spectrum = np.sqrt(density / np.prod(shape)) * (noise[..., 0] + 1j * noise[..., 1])
    spectrum[..., 1:-1] /= np.sqrt(2)
    truth = np.fft.irfftn(spectrum, shape, axes, norm="forward")
    assert abs(np.asarray((jax.jit(signals) if traced else signals)(lengths)) - truth).max() < 1e-4


SCALED = {
    "model": lambda x, variance: an.Exponential(8 * x, variance),
    "power law": lambda x, variance: an.PowerLaw(2 * x, 0.0, variance),
    "table": lambda x, variance: (x * np.array([0, 0.1, 0.4]), variance[..., None] * np.array([1, 1, 1e-3])),
}


@pytest.mark.parametrize("name", SCALED)
def test_scale_does_not_matter(on, name):
    amplitudes = np.array(on.tolerance([1e-25, 1e-18, 1e18, 1e25], [1e-150, 1e150]))
    noise = an.normal((257, 2), rng=0)

    def signals(x, noise):
        return an.Spectral(SCALED[name](x, amplitudes**2), 512).transform(noise)

    got = on.run(signals, 1.0, noise) if on.kind == "jit" else on.run(lambda noise: signals(1.0, noise), noise)
    expected = an.Spectral(SCALED[name](1.0, np.array(1.0)), 512).transform(noise)
    assert abs(got / amplitudes[:, None] - expected).max() < on.tolerance(1e-4, 1e-11)


@pytest.mark.parametrize("binning", ["sampled", "rescaled"])
@pytest.mark.parametrize("name", [*SCALED, "function"])
def test_a_traced_variance_near_the_ends_of_float32(name, binning):
    def signals(variance):
        psd = SCALED[name](1.0, variance) if name in SCALED else lambda f: variance[:, None] * (2 - f)
        return an.Spectral(psd, 4096, binning=binning).transform(noise)

    noise, variances = an.normal((2049, 2), rng=0), np.array([1e-34, 1e36])
    got = np.asarray(jax.jit(signals)(variances), float) / np.sqrt(variances)[:, None]
    assert abs(got - signals(np.ones(2))).max() < 1e-4


def test_lengths_too_small_for_a_traced_psd_give_nan():
    def variance(unit):
        return jax.jit(lambda x: an.Spectral(an.Gaussian(x), (16, 16, 16), unit).variance)(2 * unit)

    assert variance(1e-9) == pytest.approx(1, rel=1e-3)
    assert np.isnan(variance(1e-13))


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@hypothesis.settings(max_examples=40)
@hypothesis.given(
    st.sampled_from([(7,), (100,), (10_000,), (5, 64), (64, 63), (12, 12, 12)]),
    powers(-0.5, 4),
    powers(-12, 12),
    powers(-100, 100),
    st.sampled_from([None, "integrated", "rescaled"]),
    st.booleans(),
)
def test_the_variance_is_right_or_the_warning_is(shape, steps, spacing, variance, binning, as_function):
    model, ndim = an.Gaussian(steps * spacing, variance), len(shape)
    in_band = scipy.special.erf(np.pi * steps / np.sqrt(2)) ** ndim
    truth = variance * (in_band if as_function else 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        generator = an.Spectral(
            (lambda f: model.psd(f, ndim)) if as_function else model, shape, spacing, binning=binning
        )
    delivered = powers_of(generator).sum()
    if binning == "integrated":
        assert delivered == pytest.approx(variance * in_band, rel=2e-3, abs=0)
    if not caught:
        assert delivered == pytest.approx(truth, rel=0.002 if binning == "rescaled" else 0.052, abs=0)
        return
    (warning,) = caught
    stated = re.search(r"is (\S+), but .*? is (\S+)\. ", str(warning.message)).groups()
    np.testing.assert_allclose(np.array(stated, float), [delivered, truth], rtol=0.01)
    assert abs(delivered / truth - 1) > 0.048
    assert not 1 < steps < min(shape) / 4


@pytest.mark.parametrize("length", [1e-40, 1e-25, 1e23, 1e40])
def test_a_psd_by_quadrature_in_any_unit(length):
    got = an.Stable(1.0, length).psd([0, 1 / length], 3)
    np.testing.assert_allclose(got, 8 * np.pi * length**3 / np.array([1, 1 + 4 * np.pi**2]) ** 2, rtol=1e-7)


def test_a_psd_by_quadrature_of_very_different_lengths():
    lengths = np.array([1e-12, 1, 3.3, 1e6])
    np.testing.assert_allclose(an.Stable(1.0, lengths).psd(0.0), 2 * lengths, rtol=1e-7)
    np.testing.assert_allclose(an.Spherical(lengths).psd(0.0), 0.75 * lengths, rtol=1e-7)


def test_a_psd_that_diverges_at_zero_is_refused():
    with pytest.raises(ValueError, match="dies away too slowly"):
        an.Custom(lambda r: (1 + r) ** -0.8).psd(0.0)


def test_a_psd_by_quadrature_follows_the_covariances_own_oscillation():
    got = an.Custom(lambda r: np.exp(-r / 1e4) * np.cos(r)).psd(0.0)
    assert got == pytest.approx(2e-4, rel=0.02)
