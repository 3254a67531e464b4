"""Fits are quiet on their own models, name what is wrong with other data, and ignore its scale."""

import warnings

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.signal
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import anynoise as an
from anynoise.cli import run

N = 8192
TIME = np.linspace(-1, 1, N)


def white(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def von_karman(slope, length, shape, count=1, seed=0):
    """Cut from a ring so much longer that its covariance, from SciPy's Bessel function, is the model's."""
    nu, ring = -(slope + 1) / 2, [scipy.fft.next_fast_len(int(size + 16 * length)) for size in shape]
    steps = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in ring), indexing="ij")
    x = np.maximum(np.linalg.norm(steps, axis=0), 1e-40) / length * np.sqrt(np.pi) * scipy.special.poch(nu, 0.5)
    power = scipy.fft.fftn(2 * (x / 2) ** nu * scipy.special.kv(nu, x) / scipy.special.gamma(nu)).real
    axes = range(1, len(shape) + 1)
    fields = scipy.fft.ifftn(scipy.fft.fftn(white((count, *ring), seed), axes=axes) * np.sqrt(abs(power)), axes=axes)
    return fields.real[(0 if count == 1 else slice(None), *map(slice, shape))]


def parameters(model):
    return model.slope, model.corr_length, model.variance


ROUGH, SMOOTH = von_karman(-5 / 3, 10, (N,)), von_karman(-4, 20, (N,))
NOISY = SMOOTH + 0.03 * white(N)
LOW_PASSED = scipy.signal.lfilter(*scipy.signal.butter(4, 0.4), ROUGH)
BLURRED = scipy.ndimage.gaussian_filter1d(white(N), 14)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (BLURRED / BLURRED.std(), r"does not fit the data: its variance is 0\.\d+ times.* dB "),
        (NOISY, r"\d dB .*Try noise_floor=True"),
        (SMOOTH + 0.006 * white(N), "Try noise_floor=True"),
        (ROUGH + 2 * TIME, "Try trend=1"),
        (ROUGH + 3 * TIME**2, "Try trend=2"),
        (ROUGH + 0.3 * np.sin(0.2 * np.pi * np.arange(N)), r"a line .* at 0\.09998 cycles.*band="),
        (LOW_PASSED, "dB .*band="),
        (ROUGH + 3 * (TIME > 0.2), "dB .*step"),
        (ROUGH + 20 * (np.arange(N) % 1000 == 500), "jumps make .*outliers"),
        (von_karman(-3, 2, (N,)) + 2 * von_karman(-3, 100, (N,), seed=2), "dB .*second scale"),
        (von_karman(-3, 16, (512, 64))[::8], r"along axis \d.*anisotropic"),
        (np.stack([ROUGH[::-1], NOISY]), "the data at index 1: .*noise_floor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_misfit_gives_one_warning_with_its_size_and_remedy(data, message):
    with pytest.warns(an.DataWarning, match=message) as caught:
        an.VonKarman.fit(data)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("data", "options", "truth"),
    [
        (NOISY, {"noise_floor": True}, (-4, 20, 1)),
        (NOISY, {"noise_floor": 9e-4}, (-4, 20, 1)),
        (NOISY, {"band": (None, 0.03)}, (-4, 20, 1)),
        (SMOOTH, {"noise_floor": True}, (-4, 20, 1)),
        (LOW_PASSED, {"band": (0, 1.2), "spacing": 0.1}, (-5 / 3, 1, 1)),
        (ROUGH + 50 * TIME, {"trend": 1}, (-5 / 3, 10, 1)),
        (von_karman(-3, 3, (96, 96)) + np.outer(TIME[:96], np.arange(96)), {"trend": 2}, (-3, 3, 1)),
        (np.where(abs(TIME) < 0.1, np.nan, von_karman(-4, 40, (N,))), {}, (-4, 40, 1)),
    ],
)
def test_the_options_recover_the_truth(data, options, truth):
    model = an.VonKarman.fit(data, **options)
    assert model.slope == pytest.approx(truth[0], abs=0.2)
    assert parameters(model) == pytest.approx(truth, rel=0.2)


def test_the_floor_is_handed_back():
    data = np.stack([NOISY, SMOOTH + 0.1 * white(N)])
    assert an.VonKarman.fit(data, ndim=1, noise_floor=True).noise_floor == pytest.approx([9e-4, 1e-2], rel=0.07)
    assert an.VonKarman.fit(ROUGH).noise_floor == 0


def test_removing_a_trend_from_short_records_biases_nothing():
    data = von_karman(-2.5, 8, (64,), 4000) + white((4000, 1)) * np.arange(64)
    assert parameters(an.VonKarman.fit(data, ndim=1, pool=True, trend=2)) == pytest.approx((-2.5, 8, 1), rel=0.07)


@pytest.mark.parametrize(("slope", "length"), [(-10, 50), (-7, 42), (-5, 116), (-4, 250)])
def test_spectra_that_fall_by_many_decades(slope, length):
    nu, frequency = -(slope + 1) / 2, np.fft.rfftfreq(4 * N)
    scale = length / (np.sqrt(np.pi) * scipy.special.poch(nu, 0.5))
    amplitude = np.sqrt(
        sum((1 + (2 * np.pi * scale * (frequency + alias)) ** 2) ** (slope / 2) for alias in range(-3, 3))
    )
    model = an.VonKarman.fit(np.fft.irfft(np.fft.rfft(white(4 * N)) * amplitude)[:N])
    assert model.slope == pytest.approx(slope, rel=0.05)
    assert model.corr_length == pytest.approx(length, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "length", "shape"), [(-5 / 3, 5, (128,)), (-4, 10, (400,)), (-3, 2, (20, 20))])
@pytest.mark.usually("shape0")
def test_a_batch_of_hundreds_from_the_model_is_quiet(slope, length, shape):
    model = an.VonKarman.fit(von_karman(slope, length, shape, 200), ndim=len(shape))
    assert np.median(parameters(model), axis=1) == pytest.approx((slope, length, 1), rel=0.15)


@pytest.mark.slow
def test_white_noise_gets_its_variance():
    for seed in range(5):
        with warnings.catch_warnings(action="ignore"):
            assert an.VonKarman.fit(white(4000, seed)).variance == pytest.approx(1, rel=0.1)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.floats(-5, -1.4), st.floats(2, 20), st.integers(-150, 150), st.integers(-20, 20), st.floats(0, 1e8))
@pytest.mark.thorough
def test_any_series_from_the_model_is_recovered(slope, length, decades, spacing_decades, offset):
    scale, spacing = 10.0**decades, 10.0**spacing_decades
    model = an.VonKarman.fit((von_karman(slope, length, (N,)) + offset) * scale, spacing)
    assert model.slope == pytest.approx(slope, rel=0.05)
    assert (model.corr_length / spacing / length, model.variance / scale**2) == pytest.approx((1, 1), rel=0.3)


@pytest.mark.parametrize("scale", [1e-150, 1e25])
def test_a_floor_and_a_warning_follow_the_scale(scale):
    unit, scaled = (an.VonKarman.fit(NOISY * s, noise_floor=9e-4 * s * s) for s in (1, scale))
    assert (scaled.slope, scaled.variance / scale**2) == pytest.approx((unit.slope, unit.variance), rel=1e-3)
    with pytest.warns(an.DataWarning, match="Try noise_floor=True"):
        an.VonKarman.fit(NOISY * scale)


@pytest.mark.parametrize("cls", [an.RowARMA, an.MovingAverage])
@pytest.mark.parametrize("scale", [1e-200, 1e-25, 1e200])
def test_image_fits_follow_the_scale(cls, scale):
    image = scipy.signal.lfilter([1], [1, -0.7], white((24, 60))) + 1e4
    scaled, unit = (cls.fit(image * s).sample(rng=0) / s for s in (scale, 1))
    np.testing.assert_allclose(scaled, unit, atol=1e-2, rtol=0)


def test_image_fits_warn_of_what_they_cannot_follow():
    oblique = scipy.signal.correlate(white((102, 102)), np.eye(7), "valid")
    with pytest.warns(an.DataWarning, match=r"diagonals: .* dB .*MovingAverage\.fit"):
        an.RowARMA.fit(oblique)
    with pytest.warns(an.DataWarning, match="dB .*larger kernel_shape"):
        an.MovingAverage.fit(oblique, kernel_shape=(3, 3))
    np.testing.assert_allclose(an.MovingAverage.fit(oblique).covariance([[2, 2], [2, -2]]), [5, 0], atol=0.5)


def test_the_command_line_takes_the_options(tmp_path, capsys):
    np.save(tmp_path / "x.npy", NOISY + 9 * TIME)
    command = ["fit", "field", str(tmp_path / "x.npy"), "--force", "-o", str(tmp_path / "x.json"), "--trend", "1"]
    with warnings.catch_warnings(action="always"):
        assert run(command) == 0
    assert "Try --noise-floor fit" in capsys.readouterr().err
    assert run([*command, "--noise-floor", "fit", "--band", ":0.4"]) == 0
    signal, floor = an.load(tmp_path / "x.json").model.terms
    assert (signal.slope, floor.variance) == pytest.approx((-4, 9e-4), rel=0.07)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": 11}, "at most 10"),
        ({"band": (3, 4)}, "holds 0 of the data's frequencies"),
        ({"band": (0.2, 0.1)}, "high end must be"),
        ({"band": 0.1}, r"must be \(low, high\)"),
        ({"noise_floor": -1}, "noise_floor must be"),
        ({"noise_floor": [1, 2]}, "must broadcast"),
        ({"trend": 1}, "nothing left"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        an.VonKarman.fit(TIME, **options)
