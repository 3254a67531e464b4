"""`StateSpace` and `Tones`, against Lyapunov's equation, SciPy's filters and closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import anynoise as an
from anynoise_backends import get_backend
from anynoise_backends.portable.backend import Backend
from helpers import exact_covariance


def random_system(states, inputs, outputs):
    random = np.random.default_rng(states)
    transition = random.standard_normal((states, states))
    transition *= 0.95 / abs(np.linalg.eigvals(transition)).max()
    return transition, random.standard_normal((states, inputs)), random.standard_normal((outputs, states))


def slow(deviation, memory=50.0):
    pole = np.exp(-1 / memory)
    return an.StateSpace.from_matrices([[pole]], [[np.sqrt(1 - pole**2)]], [[deviation]], 1)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (7, 1, 1), (5, 3, 2), (2, 4, 3)])
def test_the_covariance_is_the_stationary_one_from_the_first_step(on, sizes):
    transition, drive, output = random_system(*sizes)
    generator = an.StateSpace.from_matrices(transition, drive, output, (70, sizes[2]))
    stationary = scipy.linalg.solve_discrete_lyapunov(transition, drive @ drive.T)
    lagged = np.array([output @ np.linalg.matrix_power(transition, k) @ stationary @ output.T for k in range(70)])
    expected = np.block([[lagged[i - j] if i >= j else lagged[j - i].T for j in range(70)] for i in range(70)])
    scale = abs(expected).max()
    np.testing.assert_allclose(exact_covariance(generator, on), expected, atol=scale * on.tolerance(2e-5, 1e-11))
    np.testing.assert_allclose(generator.covariance([3, -3]), [lagged[3], lagged[3].T], atol=scale * 1e-11)


def test_a_sharp_filter_has_its_spectrum_at_a_real_size_in_float32():
    numerator, denominator = scipy.signal.cheby1(6, 1, 0.1)
    transition, drive, output, _ = scipy.signal.tf2ss(numerator, np.append(denominator, 0))
    x = an.StateSpace.from_matrices(transition, drive, output, 16_384).sample(100, rng=0, dtype="float32")
    frequency, density = scipy.signal.welch(x, nperseg=2048, window="blackmanharris")
    expected = 2 * abs(scipy.signal.freqz(numerator, denominator, frequency, fs=1)[1]) ** 2
    seen = (expected > 1e-9) & (frequency > 0.002)
    assert abs(10 * np.log10(density.mean(0)[seen] / expected[seen])).max() < 0.6


@pytest.mark.parametrize(("inputs", "count"), [(1, 1), (1, 45), (3, 45), (70, 2)])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_kernel_is_the_portable_form(inputs, count, dtype, monkeypatch):
    generator = an.StateSpace.from_matrices(*random_system(9, inputs, inputs), (301, inputs)).replace(bursts=slow(0.7))
    tuned = generator.sample(count, rng=3, dtype=dtype)
    monkeypatch.setattr(type(get_backend()), "rotations", Backend.rotations)
    scale = abs(tuned).max() * (2e-5 if dtype == "float32" else 1e-12)
    np.testing.assert_allclose(tuned, generator.sample(count, rng=3, dtype=dtype), atol=scale)


def test_bursts_keep_the_variance_and_have_the_moments_of_a_lognormal_envelope():
    white = an.StateSpace.from_matrices([[0.0]], [[1.0]], [[1.0]], 10_000).replace(bursts=slow(0.5))
    sizes = abs(white.sample(400, rng=0))
    assert (sizes**2).mean() == pytest.approx(1, abs=0.02)
    assert sizes.mean() == pytest.approx(np.sqrt(2 / np.pi) * np.exp(-0.125), abs=0.005)
    assert (sizes[:, 50:] * sizes[:, :-50]).mean() / sizes.mean() ** 2 == pytest.approx(np.exp(0.25 / np.e), abs=0.01)


def test_a_memory_too_long_for_float32_warns():
    generator = slow(1.0, 1e7).resized((10**7,))
    with pytest.warns(an.AccuracyWarning, match="remembers 1e\\+07 steps"):
        generator.stream(4, dtype="float32")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: an.StateSpace.from_matrices([[1.0]], [[1]], [[1]], 9), "must be stable"),
        (lambda: an.StateSpace.from_matrices([[0.5]], [[1], [1]], [[1]], 9), "states, inputs"),
        (lambda: an.StateSpace([[0.5]], [[1, 2]], 9), "weights must end with"),
        (lambda: slow(1.0).covariance(0.5), "whole multiples"),
        (lambda: an.Tones([0.6], 1.0, 9), "at most 0.5"),
        (lambda: an.Tones([0.1], [1.0, 2.0], 9), "must end with"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_harmonics_keep_their_waveform_and_other_tones_move_on_their_own():
    x = an.Tones([5, 15, 7], [2.0, 1.0, 0.5], 100, 0.01, phases=[0.3, 1.0, 0.0]).sample(2000, rng=0)
    base, third, other = (np.fft.rfft(x)[:, [5, 15, 7]] / 50).T
    np.testing.assert_allclose(abs(np.array([base, third, other])).T, np.tile([2, 1, 0.5], (2000, 1)))
    np.testing.assert_allclose(np.angle(third / base**3), 1.0 - 0.9)
    assert max(abs(base.mean()) / 2, abs((other / base).mean()) * 4) < 0.07
