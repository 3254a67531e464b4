import json
import shlex

import numpy as np
import pandas as pd
import pytest

import anynoise as an
from anynoise.cli import run

SERIES = an.Autoregressive(an.VonKarman(-2, 5.0), 3000)


@pytest.fixture
def stdout_of(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("anynoise.reports.likeness.simulation.MOST", 40)
    monkeypatch.setattr("anynoise.reports.sources.BUDGET", 1 << 16)
    u, v = SERIES.sample(2, rng=0)
    pd.DataFrame({"u": u, "air temp": v + 20}).to_csv("mast.csv", index=False)

    def call(command):
        code, (out, err) = run(shlex.split(command)), capsys.readouterr()
        assert code == 0, err
        return out

    return call


def test_a_fit_points_to_plain_fit_only_if_it_is_unlike(stdout_of):
    wrote, verdict = stdout_of("fit ar mast.csv --column u -o u.json").splitlines()
    assert wrote.startswith("wrote u.json")
    assert verdict.startswith("like the measurement")
    out = stdout_of("fit ar mast.csv --column 'air temp' --spacing 0.1 --shape 50 -o t.json")
    assert "in air temp, the measured values centre on 20, the simulated on 0" in out
    assert out.endswith("anynoise fit mast.csv --column 'air temp' --spacing 0.1 -o t-alike.json\n")


@pytest.mark.parametrize(
    ("command", "figure"),
    [
        ("ar mast.csv --column u", "bursts"),
        ("field image.npy", "diagonals"),
        ("background image.npy", "diagonals"),
        ("background image.npy --method moving-average", "diagonals"),
        ("multivariate mast.csv --shape 10", "cross"),
        pytest.param("ascan image.npy", "lateral", marks=pytest.mark.slow),
    ],
)
def test_every_fit_prints_json_alone(stdout_of, command, figure):
    np.save("image.npy", an.generate(an.VonKarman(), (40, 30), rng=0))
    found = json.loads(stdout_of(f"fit {command} -o model.json --json"))
    assert found["output"] == "model.json"
    assert found["figures"][figure].keys() == {"distance", "limit"}
    past = {name: each["distance"] for name, each in found["figures"].items() if each["distance"] > each["limit"]}
    assert found["unlike"] == past
    assert found["words"].keys() == past.keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:AScan does not fit")
def test_scans_are_judged_within_their_gate(stdout_of):
    scans = an.normal((60, 80), rng=0)
    scans[:, :20] *= 50
    np.save("scans.npy", scans)
    assert json.loads(stdout_of("fit ascan scans.npy --gate 20:80 -o a.json --json"))["unlike"] == {}
    assert "depth" in json.loads(stdout_of("fit ascan scans.npy -o b.json --json"))["unlike"]


def test_a_reports_json_keeps_its_form(stdout_of):
    SERIES.save("model.json")
    alone = json.loads(stdout_of("report model.json --json"))
    found = json.loads(stdout_of("report model.json --against mast.csv --column 'air temp' --json"))
    assert found.keys() - alone.keys() == {"unlike", "distances", "limits"}
    assert found["unlike"] == {"distribution": 1.0}
    assert all(isinstance(value, float) for row in found.values() for value in row.values())
