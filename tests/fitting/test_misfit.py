"""The check that every fit shares, on data made by SciPy's filters."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal

import anynoise as an
from anynoise.fitting import misfit
from anynoise.fitting.periodogram import Periodogram


def red(random, shape, pole=0.9):
    white = random.standard_normal((*shape[:-1], shape[-1] + 200))
    return scipy.signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[..., 200:]


def by_simulation(data, random):
    return misfit.against_simulations(data, (red(random, data.shape) for _ in range(misfit.SIMULATIONS)))


def by_covariance(data, random):
    measured = Periodogram(data, [1.0])
    return misfit.against_covariance(measured, 0.9 ** abs(measured.lags[0]) / measured.scale[:, None] ** 2)


@pytest.mark.parametrize(("shape", "trend", "missing"), [((24,), 0, 0.2), ((25,), 2, 0), ((6, 7), 1, 0.2)])
def test_the_expected_periodogram_is_that_of_the_dense_covariance(shape, trend, missing):
    points = np.indices(shape).reshape(len(shape), -1).T
    matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / 9)
    # Records whose outer products add up to the matrix.
    records = np.linalg.cholesky(matrix).T.reshape(1, -1, *shape)
    records[:, :, np.random.default_rng(0).random(shape) < missing] = np.nan
    measured = Periodogram(records, [1.0] * len(shape), trend)
    covariance = np.exp(-np.linalg.norm(np.meshgrid(*measured.lags, indexing="ij"), axis=0) / 9)
    expected = measured.expected(covariance[None], np.arange(1)) / len(points)
    np.testing.assert_allclose(expected, measured.power * measured.scale**2, rtol=1e-9)


@pytest.mark.parametrize("check", [by_simulation, by_covariance])
@pytest.mark.parametrize("shape", [(300, 1, 64), (40, 3, 1000)])
def test_the_right_model_passes_with_gaps_or_without(check, shape):
    random = np.random.default_rng(0)
    data = red(random, shape) + 1e6
    assert not check(data, random)
    data[..., 20:40] = np.nan
    assert not check(data, random)


@pytest.mark.parametrize("check", [by_simulation, by_covariance])
def test_a_misfit_has_its_size_and_place(check):
    random = np.random.default_rng(0)
    data = red(random, (3, 1, 8192))
    data[1] *= 2
    data[2] = np.fft.irfft(np.fft.rfft(data[2]) * np.where(np.fft.rfftfreq(8192) > 0.25, 0.5, 1))
    found = {(one.fit, one.kind): one for one in check(data, random)}
    assert found.keys() == {(1, "variance"), (1, "octave"), (2, "octave")}
    assert found[1, "variance"].ratio == pytest.approx(4, rel=0.15)
    assert found[2, "octave"][2:5] == pytest.approx((0.25, 0.25, 0.5), rel=0.1)
    with pytest.warns(an.DataWarning, match=r"^It does not fit b \(nor 1 more\): its variance is .* dB above.*Try\.$"):
        misfit.warn(list(found.values()), "It", "Try.", "abc")


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_the_direction_of_a_misfit_is_named(scale):
    white = scale * np.random.default_rng(0).standard_normal((25, 1, 1, 64, 64))
    (*_, worst) = misfit.against_simulations(scipy.ndimage.uniform_filter1d(white[0], 2, axis=-2), white[1:])
    assert (worst.low, worst.high) == pytest.approx((0.5**1.5, 0.5 / np.cos(np.pi / 8)), rel=0.01)
    assert str(worst).endswith("along axis 0")
