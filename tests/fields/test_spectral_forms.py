"""The forms that a PSD comes in: tables, and functions that break down at zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import anynoise as an
from anynoise.cli import run
from field_truth import powers_of

BREAKPOINTS = [(20, 0.01), (80, 0.04), (350, 0.04), (2000, 0.007)]
FREQUENCY, DENSITY = np.array(BREAKPOINTS).T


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


@pytest.mark.slow
def test_looking_for_a_limit_leaves_gradients_alone():
    def variance(a):
        return an.Spectral(lambda f: a * jnp.where(f > 0, jnp.where(f > 0, f, 1) ** -4, 0), 4).variance

    assert jax.grad(variance)(1.0) == pytest.approx((2 * 4**4 + 2**4) / 4)
