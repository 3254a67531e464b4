"""Writing a user's own models and generators, as the manual defines them."""

import json

import numpy as np
import pytest

import anynoise as an
from anynoise.cli import run
from anynoise.core import checks
from anynoise.files.writing import formats, job


class Cauchy(an.Model):
    _ranges = {"length": checks.POSITIVE, "variance": checks.POSITIVE}  # noqa: RUF012

    def __init__(self, length, variance=1.0):
        self._assign(length=length, variance=variance)

    def _correlation(self, backend, r, length):
        return 1 / (1 + (r / length) ** 2)


class Difference(an.Generator):
    def __init__(self, weight, shape):
        self._set(weight=checks.parameter("weight", weight), shape=checks.sizes(shape, [1]))
        table = self._setup_backend().asarray(self.weight)
        self._finish((self.shape[0] + 1,), table.shape, weight=table[..., None])

    def _synthesize(self, backend, tables, noise, out):
        white = backend.read(noise)
        return white[..., 1:] - tables["weight"] * white[..., :-1]


@pytest.mark.parametrize(
    "build",
    [
        lambda: an.Circulant(Cauchy([2.0, 5.0]), 100),
        lambda: an.Circulant(Cauchy(2.0, 3.0) + an.Nugget(0.1), (40, 30), 0.5),
        lambda: an.Circulant(an.Anisotropic(Cauchy(1.0), [2, 1], 0.5), (12, 10)),
        lambda: an.Autoregressive(Cauchy(1.0), 100, order=60),
    ],
)
def test_a_users_model_is_recorded_as_a_table(tmp_path, build):
    generator = build()
    an.write(generator, tmp_path / "a.nc", 3, rng=1)
    expected = generator.sample(3, rng=1)
    np.testing.assert_array_equal(an.read(tmp_path / "a.nc").values, expected)
    np.testing.assert_allclose(an.regenerate(tmp_path / "a.nc"), expected, atol=1e-7)


@pytest.mark.parametrize("suffix", [".npy", ".zarr", ".nc", ".csv"])
def test_a_users_generator_is_written_and_its_record_says_that_it_is_not_saved(tmp_path, capsys, suffix):
    path = tmp_path / f"a{suffix}"
    an.write(Difference(0.5, 2000), path, 5, rng=2)
    white, values = an.normal(2001, 5, rng=2), an.read(path).values
    np.testing.assert_allclose(values.T if suffix == ".csv" else values, white[:, 1:] - 0.5 * white[:, :-1])
    for call in (an.load, an.regenerate):
        with pytest.raises(ValueError, match=r"without its generator.*Difference.*'seed': 2"):
            call(path)
    assert run(["report", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["variance"]["sample"] == pytest.approx(1.25, rel=0.05)


def test_a_users_generator_resumes_and_another_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_CHUNK_BYTES", 800)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        an.write(Difference(0.5, 50), tmp_path / "a.zarr", 20, rng=2, progress=interrupt)
    with pytest.raises(ValueError, match="another generator"):
        an.write(Difference(0.6, 50), tmp_path / "a.zarr", 20, resume=True)
    an.write(Difference(0.5, 50), tmp_path / "a.zarr", 20, resume=True)
    np.testing.assert_array_equal(an.read(tmp_path / "a.zarr").values, Difference(0.5, 50).sample(20, rng=2))


def test_a_record_too_long_for_the_format_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "LARGEST_PNG_RECORD", 1000)
    an.write(an.Circulant(Cauchy(1.0), (20, 20)), tmp_path / "a.png")
    assert an.read(tmp_path / "a.png").values.shape == (20, 20)
    with pytest.raises(ValueError, match="limit is 1,000"):
        an.load(tmp_path / "a.png")


def test_a_saved_function_is_not_silently_used_beyond_its_table(tmp_path):
    an.Circulant(an.Custom(lambda r: np.exp(-r), 2.0), 40).save(tmp_path / "saved.json")
    loaded = an.load(tmp_path / "saved.json")
    assert loaded.replace(shape=20).covariance(3.0) == pytest.approx(np.exp(-1.5), abs=1e-4)
    for changes in ({"shape": 400}, {"spacing": 0.3}):
        with pytest.warns(an.AccuracyWarning, match="saved as a table.*give model= again"):
            loaded.replace(**changes)
