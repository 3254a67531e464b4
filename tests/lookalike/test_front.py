"""What `fit` takes and refuses, and its command."""

import json

import numpy as np
import pytest
import scipy.signal

import anynoise as an
from anynoise.cli import run
from anynoise.files.reading.data import Data
from anynoise.lookalike.kind import kind_of

NOISE = np.random.default_rng(0).standard_normal((200, 120))
SCANS = scipy.signal.lfilter(*scipy.signal.butter(2, [0.2, 0.4], "band"), NOISE)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (Data(NOISE[0]), ("series", 0)),
        (Data(NOISE[:, :3]), ("table", 0)),
        (Data(NOISE[:3]), ("table", 1)),
        (Data(NOISE[:, :20], list("abcdefghijklmnopqrst")), ("table", 0)),
        (Data(NOISE.cumsum(0).cumsum(1)), ("field", 0)),
        (Data(SCANS), ("scan", 1)),
        (Data(SCANS.T), ("scan", 0)),
    ],
)
def test_the_kind_is_guessed(data, expected):
    assert kind_of(data, None, None)[:2] == expected


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NOISE[0, :20], {}, "too short to fit: it has 20 values, and needs 32"),
        (np.full(100, np.nan), {}, "too short"),
        (np.full(100, 2.5), {}, r"constant \(always 2.5\)"),
        (np.ones((100, 2)), {}, "constant in every column"),
        (np.arange(100) == 7, {}, "constant but for 1"),
        (NOISE, {"kind": "table"}, "may have 48 variables"),
        (NOISE, {"kind": "series"}, "a series has 1 axes"),
        (NOISE, {"kind": "image"}, "kind must be"),
        (NOISE, {"kind": "field", "periods": 5}, "periods are for a series"),
        (NOISE, {"kind": "field", "time_axis": 0}, "a field has none"),
        (NOISE[0], {"shape": (4, 4)}, "shape must be of 1 axes"),
        (NOISE[:, :2], {"shape": (50, 3)}, "these 2 variables"),
        (NOISE[0], {"periods": 1.5}, "periods must be"),
        (NOISE[0], {"spacing": -1}, "spacing must be"),
        (NOISE.reshape(80, 100, 3), {}, "in colour"),
        (NOISE.reshape(10, 20, 12, 10), {}, "1 to 3 axes"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        an.fit(data, **options)


@pytest.mark.slow
def test_two_commands_make_more_of_a_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hours = np.datetime64("2024-03-01T00:00") + np.arange(1200) * np.timedelta64(1, "h")
    counts = np.random.default_rng(0).poisson(6 + 4 * np.sin(2 * np.pi * np.arange(1200) / 24))
    rows = [f"{hour},{count},1" for hour, count in zip(hours, counts, strict=True)]
    (tmp_path / "cars.csv").write_text("\n".join(["time,cars,lane", *rows[:500], *rows[530:]]))
    assert run(["fit", "cars.csv", "--column", "cars", "-o", "model.json"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("30 values are missing", "cycles: daily", "whole numbers", "like the"))
    assert run(["sample", "model.json", "--shape", "4800", "--seed", "0", "-o", "more.csv"]) == 0
    more = an.read("more.csv")
    assert (more.names, more.spacing) == (["cars"], 3600) and more.start.startswith("2024-03-01")
    np.testing.assert_allclose(more.values.reshape(-1, 24).mean(0)[[6, 18]], [10, 2], atol=1)
    capsys.readouterr()
    assert run(["fit", "--json", "-o", "again.json", "cars.csv", "--column", "cars"]) == 0
    assert json.loads(capsys.readouterr().out)["unlike"] == {}
    assert (tmp_path / "again.json").read_text() == (tmp_path / "model.json").read_text()


@pytest.mark.slow
def test_a_gate_cuts_time_wherever_that_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scans.npy", SCANS[:40].T)
    assert run(["fit", "scans.npy", "--gate", "10:110", "-o", "model.json"]) == 0
    generator = an.load("model.json")
    assert (generator.shape, generator.axes[0].name) == ((100, 40), "time")


@pytest.mark.slow
def test_a_back_wall_s_echo_stays_in_place_and_leaves_the_speckle_alone():
    times = np.arange(120)
    echo = 10 * SCANS.std() * np.exp(-(((times - 90) / 6) ** 2)) * np.cos(times)
    x = an.fit(SCANS[:60] + echo, quiet=True).sample(8, rng=0)
    assert abs(x.mean((0, 1)) - echo).max() < SCANS.std()
    assert abs(np.corrcoef(x[:, 5:, :60].ravel(), x[:, :-5, :60].ravel())[0, 1]) < 0.1


@pytest.mark.slow
def test_a_dead_column_is_no_data_and_a_block_of_zeros_is_asked_about():
    image = 1000 + NOISE[:64, :64]
    image[:, 30] = 0
    assert an.fit(image, quiet=True).sample(rng=0).min() > 990
    image[:9, :9] = 0
    with pytest.raises(an.DataWarning, match="pixels are 0, far from all the others"):
        an.fit(image)
