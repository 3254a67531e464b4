import numpy as np
import pandas as pd
import pytest
import scipy.signal

import anynoise as an
from anynoise.cli import run
from anynoise.fields.cross.fitting.record import Record

STEPS = 8192


def measured(x):
    """The estimate alone, as (frequency, densities, coherencies), which costs little beside a whole fit."""
    (f, matrices), _ = Record.of(x, None, None).measured()
    density = np.einsum("fii->fi", matrices).real
    coherencies = matrices / np.sqrt(density[:, :, None] * density[:, None] + 1e-300)
    assert np.linalg.eigvalsh(coherencies).min() > -1e-9
    return f, density, coherencies


def mean_over(f, values, low=0.0, high=0.5):
    return np.interp(np.linspace(low, high, 4000), f, values).mean()


def delayed(delay, seed=0, steps=STEPS):
    """Red noise and a late copy, with a squared coherence of 0.8."""
    source, other = scipy.signal.lfilter([1], [1, -0.9], an.normal((2, steps + 1000), rng=seed))
    return np.stack([source[1000:], (source + other / 2)[1000 - delay : -delay]], axis=1)


@pytest.mark.parametrize(("delay", "gaps"), [(3, None), (150, None), (40, "scattered"), (40, "together"), (40, "long")])
def test_a_delay_and_its_coherence_are_kept(delay, gaps):
    x, chance = delayed(delay), np.random.default_rng(0).random((STEPS, 2))
    x[{None: [], "scattered": chance < 0.1, "together": chance[:, 0] < 0.1, "long": slice(2000, 4500)}[gaps]] = np.nan
    f, density, coherencies = measured(x)
    truth = 1 / abs(1 - 0.9 * np.exp(-2j * np.pi * f)) ** 2
    for low, high in ((0.01, 0.1), (0.1, 0.5)):
        assert abs(mean_over(f, coherencies[:, 0, 1] * np.exp(2j * np.pi * f * delay), low, high) - 0.8**0.5) < 0.04
        assert abs(mean_over(f, density[:, 0] / truth, low, high) - 1) < 0.1


def test_unrelated_channels_get_no_coherence_from_chance():
    f, _, coherencies = measured(an.normal((STEPS, 6), rng=1))
    squares = (abs(coherencies) ** 2)[:, *np.triu_indices(6, 1)].mean(1)
    assert mean_over(f, squares) < 0.006
    assert mean_over(f, squares, 0, 0.005) < 0.07


def test_steep_spectra_do_not_leak():
    white = an.normal((2, STEPS), rng=2)
    filtered = scipy.signal.butter(4, 0.1)
    f, density, coherencies = measured(
        np.stack([white[0].cumsum().cumsum(), scipy.signal.lfilter(*filtered, white[1])], 1)
    )
    f, density = f[1:], density[1:]
    truths = (2 * np.sin(np.pi * f)) ** -4.0, abs(scipy.signal.freqz(*filtered, f, fs=1)[1]) ** 2
    for own, truth in zip(density.T, truths, strict=True):
        for low, high in ((0.01, 0.05), (0.05, 0.2), (0.2, 0.35)):
            assert abs(mean_over(f, 10 * np.log10(own / truth), low, high)) < 1
    assert mean_over(f, abs(coherencies[1:, 0, 1]) ** 2) < 0.02


def test_a_tone_keeps_its_power_and_phase_and_stays_narrow():
    angles = 2 * np.pi * 0.1234 * np.arange(STEPS)[:, None] - np.array([0, 1, 0])
    x = an.normal((STEPS, 3), rng=3) + np.array([2, 1, 0]) * np.cos(angles)
    f, density, coherencies = measured(x)
    np.testing.assert_allclose(0.004 * mean_over(f, density[:, 0] - 1, 0.1224, 0.1244), 2, rtol=0.07)
    assert abs(mean_over(f, density[:, 0], 0.126, 0.14) - 1) < 0.25
    at_tone = coherencies[density[:, 0].argmax(), 0]
    assert abs(at_tone[1] - np.exp(-1j)) < 0.1
    assert abs(at_tone[2]) < 0.7


def test_an_echo_keeps_both_of_its_paths():
    source, other = an.normal((2, STEPS + 60), rng=4)
    fitted = an.CrossSpectral.fit(np.stack([source[60:], source[55:-5] + 0.6 * source[:-60] + other[60:] / 2], 1))
    np.testing.assert_allclose(fitted.covariance([5, 60, 30, -5])[:, 1, 0], [1, 0.6, 0, 0], atol=0.06)


def test_means_covariances_and_exact_relations_hold_in_any_units():
    units = np.array([1e-12, 1.0, 1e12, 1.0])
    x = delayed(2, steps=2048)
    x = np.column_stack([x + 1000, x[:, 0] - 2 * x[:, 1], np.full(2048, 0.1)])
    fitted = an.CrossSpectral.fit(x * units, 300)
    np.testing.assert_allclose(fitted.mean / units, x.mean(0))
    np.testing.assert_allclose(fitted.covariance(0) / np.outer(units, units), np.cov(x.T), rtol=0.02, atol=1e-20)
    signals = fitted.sample(rng=0) / units
    np.testing.assert_allclose(signals[:, 2], signals[:, 0] - 2 * signals[:, 1] + 1000, atol=1e-6)
    assert (signals[:, 3] == 0.1).all()


def test_it_takes_the_names_times_and_gaps_of_a_table():
    times = pd.date_range("2026-01-01", periods=400, freq="50ms")
    frame = pd.DataFrame(an.normal((400, 2), rng=5), times, ["u", "w"]).drop(times[100:120])
    for data in (frame, frame.to_xarray().to_dataarray().T):
        fitted = an.CrossSpectral.fit(data, periodic=True)
        assert (fitted.shape, fitted.spacing, fitted.periodic) == ((400, 2), 0.05, True)
    assert an.CrossSpectral.fit(frame).names == ("u", "w")
    with pytest.raises(ValueError, match="channel 'u' has 20 values"):
        an.CrossSpectral.fit(frame[:20])


def test_the_check_names_a_spectrum_or_a_coherence_that_is_missed():
    x = delayed(20, steps=2048)
    record, fitted = Record.of(x, None, ["a", "b"]), an.CrossSpectral.fit(x)
    with pytest.warns(an.DataWarning, match="channel 'a' and channel 'b'.*coherence is 0.[67]"):
        record.check(fitted.replace(delays=[0, 1]))
    with pytest.warns(an.DataWarning, match="channel 'b': its variance is"):
        record._replace(values=x * [1, 3]).check(fitted)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    f, matrices = np.array([0, 5.0]), np.array([[[2, 0.5], [0.5, 1]], [[1, 0.3j], [-0.3j, 1]]])
    np.savez("pair.npz", frequency=f, csd=matrices)
    (tmp_path / "pair.csv").write_text("f,uu,re,im,ww\n0,2,0.5,0,1\n5,1,0,0.3,1\n")
    expected = an.CrossSpectral((f, matrices), 300, 0.1, one_sided=True, delays=[0, 0.2], periodic=False).sample(rng=1)
    options = "--shape 300 --spacing 0.1 --one-sided --delays 0,0.2 --no-periodic --names u,w --seed 1 -o x.csv --force"
    for file in ("pair.npz", "pair.csv"):
        assert run(["generate", "cross", file, *options.split()]) == 0
        np.testing.assert_allclose(an.read("x.csv").values, expected, atol=1e-6)
    assert run(["fit", "cross", "x.csv", "--shape", "50", "-o", "fit.json"]) == 0
    assert "like the measurement" in capsys.readouterr().out
    fitted = an.load("fit.json")
    assert (fitted.shape, fitted.names, fitted.spacing) == ((50, 2), ("u", "w"), pytest.approx(0.1))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "pair.npz").read_bytes()[:200])
    assert run(["generate", "cross", "cut.npz", "--shape", "8", "-o", "y.npy"]) == 1
    assert "damaged" in capsys.readouterr().err
