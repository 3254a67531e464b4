"""Spectral at real sizes, and at every size of value and unit of length."""

import re
import warnings

import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
import scipy.special

import anynoise as an
from field_truth import powers_of


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
