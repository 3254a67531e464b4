"""A user's own models and generators, written with public names alone."""

import itertools
import json
import pickle
import sys
from collections.abc import Callable
from typing import Annotated

import jax
import numpy as np
import pytest

import anynoise as an
from anynoise.cli import run
from anynoise.files.writing import formats, job
from anynoise_backends.cpu import TunedBackend
from helpers import exact_covariance, grid_lags


class Cauchy(an.Model):
    length: an.Positive
    variance: an.Positive = 1.0

    def correlation(self, r, backend):
        return 1 / (1 + (r / self.length) ** 2)


class Difference(an.Generator):
    weight: an.Real
    shape: tuple[int]

    def set_up(self, backend):
        weight = self.broadcast(backend)["weight"]
        return an.Plan((self.shape[0] + 1,), {"weight": weight[..., None]})

    def synthesize(self, block):
        white = block.noise
        return white[..., 1:] - block.tables["weight"] * white[..., :-1]


class RandomWalk(an.Generator):
    diffusivity: an.Positive
    shape: tuple[int]
    spacing: float = 1.0

    def set_up(self, backend):
        step = backend.xp.sqrt(2 * self.broadcast(backend)["diffusivity"] * self.spacing)
        return an.Plan(self.shape, {"step": step[..., None]}, state_shape=(1,))

    def recur(self, block):
        walk = block.state + block.xp.cumulative_sum(block.tables["step"] * block.noise, axis=-1)
        return walk, walk[..., -1:]


class Mapped(an.Generator):
    function: Callable
    shape: tuple[int]

    def set_up(self, backend):
        return an.Plan(self.shape)

    def synthesize(self, block):
        return self.function(block.noise)


def test_a_model_batches_checks_and_is_exact():
    generator = an.Circulant(Cauchy(2.0, 3.0), (6, 5))
    expected = 3 / (1 + (grid_lags((6, 5)) ** 2).sum(-1) / 4)
    np.testing.assert_allclose(exact_covariance(generator), expected, atol=3e-4)
    assert an.generate(Cauchy([2.0, 5.0]) + an.Nugget(), 100, 3, rng=0).shape == (3, 2, 100)
    assert repr(Cauchy(length=2).replace(variance=3)) == "Cauchy(length=2, variance=3)"
    with pytest.raises(ValueError, match="length must be finite and > 0; got -1"):
        Cauchy(-1.0)
    with pytest.raises(TypeError, match=r"Cauchy\(length, variance\): missing"):
        Cauchy()


def test_a_subclass_adds_parameters_with_ranges_of_its_own():
    class General(Cauchy):
        alpha: Annotated[an.Value, an.Range(0, 2, "(]")] = 2.0

        def correlation(self, r, backend):
            return 1 / (1 + (r / self.length) ** self.alpha)

    assert General(2.0, 3.0, alpha=1.0).covariance(4.0) == pytest.approx(1.0)
    with pytest.raises(ValueError, match=r"alpha must be in \(0, 2\]"):
        General(2.0, alpha=3.0)


def test_generators_on_every_backend(on):
    white = an.normal(41, 6, rng=0).reshape(3, 2, 41)
    differences = on.run(lambda: Difference([0.5, 0.9], 40).sample(3, rng=0, **on.options))
    np.testing.assert_allclose(differences, white[..., 1:] - [[0.5], [0.9]] * white[..., :-1], atol=2e-3)
    walks = on.run(lambda: RandomWalk([1.0, 4.0], 41, 0.5).sample(3, rng=0, **on.options))
    np.testing.assert_allclose(walks, white.cumsum(-1) * [[1], [2]], atol=1e-2)


def test_a_recurrence_streams_and_runs_in_blocks(monkeypatch):
    walk, expected = RandomWalk([1.0, 4.0], 90, 0.5), an.normal(90, 10, rng=0).cumsum(-1).reshape(5, 2, 90) * [[1], [2]]
    np.testing.assert_allclose(np.concatenate(list(itertools.islice(walk.stream(30, 5, rng=0), 3)), -1), expected)
    monkeypatch.setattr(TunedBackend, "block_values", lambda self: 20)
    np.testing.assert_allclose(walk.sample(5, rng=0), expected)
    np.testing.assert_allclose(walk.to_dask(5, rng=0, chunks=(2, 1, 40)).compute(), expected)


@pytest.mark.slow
def test_they_differentiate_and_pass_through_jit(x64):
    key, white = an.jax_key(0), an.normal(30, rng=0)
    slope = jax.jit(jax.grad(lambda diffusivity: RandomWalk(diffusivity, 30).sample(rng=key)[-1]))(2.0)
    assert slope == pytest.approx(white.sum() / 2)
    drawn = jax.jit(lambda generator: generator.sample(rng=key))(RandomWalk(1.0, 30, 0.5))
    np.testing.assert_allclose(drawn, white.cumsum())
    fixed = an.Circulant(Cauchy(3.0), 30)

    def last(length):
        return fixed.replace(model=Cauchy(length)).sample(rng=0)[-1]

    assert jax.jit(jax.grad(last))(1.0) == pytest.approx((last(1.00001) - last(0.99999)) / 2e-5, rel=1e-5)


BUILT = [
    lambda: an.Circulant(Cauchy([2.0, 5.0]), 100),
    lambda: an.Circulant(Cauchy(2.0, 3.0) + an.Nugget(0.1), (40, 30), 0.5),
    lambda: an.Circulant(an.Anisotropic(Cauchy(1.0), [2, 1], 0.5), (12, 10)),
    lambda: an.Autoregressive(Cauchy(1.0), 100, order=60),
]


@pytest.mark.parametrize("build", [*BUILT, lambda: Difference([0.5, 0.9], 50), lambda: RandomWalk(2.0, 50, 0.1)])
def test_they_save_pickle_and_write(tmp_path, build):
    generator = build()
    generator.save(tmp_path / "saved.json")
    assert an.load(tmp_path / "saved.json") == generator == pickle.loads(pickle.dumps(generator))
    an.write(generator, tmp_path / "a.nc", 3, rng=1)
    np.testing.assert_array_equal(an.read(tmp_path / "a.nc").values, generator.sample(3, rng=1))
    np.testing.assert_array_equal(an.regenerate(tmp_path / "a.nc"), generator.sample(3, rng=1))


def saved_under_another_name(generator, path, name):
    generator.save(path)
    path.write_text(path.read_text().replace(f"{__name__}.{name}", f"antigravity.{name}"))
    return path


@pytest.mark.parametrize("build", BUILT)
def test_a_model_opens_from_its_table_where_its_class_is_unknown(tmp_path, build):
    loaded = an.load(saved_under_another_name(build(), tmp_path / "saved.json", "Cauchy"))
    assert "Tabulated" in repr(loaded)
    np.testing.assert_allclose(loaded.sample(rng=1), build().sample(rng=1), atol=1e-7)


def test_a_model_whose_class_has_changed_keeps_its_signals(tmp_path, monkeypatch):
    generator = BUILT[0]()
    generator.save(tmp_path / "saved.json")
    monkeypatch.setattr(Cauchy, "correlation", lambda self, r, backend: backend.xp.exp(-r / self.length))
    with pytest.warns(an.AccuracyWarning, match="Cauchy has changed since it was saved"):
        loaded = an.load(tmp_path / "saved.json")
    np.testing.assert_allclose(loaded.sample(rng=1), generator.sample(rng=1), atol=1e-7)


def test_loading_imports_nothing_and_names_the_class_that_it_needs(tmp_path):
    path = saved_under_another_name(Difference(0.5, 9), tmp_path / "saved.json", "Difference")
    with pytest.raises(ValueError, match=r"'antigravity\.Difference'; define or import that class first"):
        an.load(path)
    assert "antigravity" not in sys.modules


@pytest.mark.parametrize("suffix", [".npy", ".zarr", ".nc", ".csv"])
def test_what_cannot_be_saved_is_still_written_and_its_record_says_so(tmp_path, capsys, suffix):
    path = tmp_path / f"a{suffix}"
    an.write(Mapped(np.square, 2000), path, 50, rng=2)
    values = an.read(path).values
    np.testing.assert_allclose(values.T if suffix == ".csv" else values, an.normal(2000, 50, rng=2) ** 2)
    for call in (an.load, an.regenerate):
        with pytest.raises(ValueError, match=r"without its generator.*ufunc.*'seed': 2"):
            call(path)
    assert run(["report", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["variance"]["sample"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("generator", "other"), [(Difference(0.5, 50), Difference(0.6, 50)), (Mapped(np.sin, 50), Mapped(np.cos, 50))]
)
def test_a_users_generator_resumes_and_another_is_refused(tmp_path, monkeypatch, generator, other):
    monkeypatch.setattr(job, "_CHUNK_BYTES", 800)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        an.write(generator, tmp_path / "a.zarr", 20, rng=2, progress=interrupt)
    with pytest.raises(ValueError, match="another generator"):
        an.write(other, tmp_path / "a.zarr", 20, resume=True)
    an.write(generator, tmp_path / "a.zarr", 20, resume=True)
    np.testing.assert_array_equal(an.read(tmp_path / "a.zarr").values, generator.sample(20, rng=2))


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


def test_a_report_reads_a_description():
    class Described(Difference):
        def describe(self):
            return an.Description(model=an.Tabulated([1 + self.weight**2, -self.weight]))

    figures = an.report(Described(0.5, 200)).figures["lag-1 correlation"]
    assert figures["target"] == pytest.approx(-0.4)
    assert figures["sample"] == pytest.approx(-0.4, abs=0.01)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"Mapped must make .*\(1, 1, 5\); got \(1, 1, 4\)"):
        Mapped(np.diff, 5).sample()
    with pytest.raises(TypeError, match="function is an array, so declare it"):
        Mapped(np.ones(3), 5)
    with pytest.raises(TypeError, match="cannot call an argument axes"):
        type("Clash", (an.Generator,), {"__annotations__": {"axes": int}})

    class Unbatched(Difference):
        def set_up(self, backend):
            return an.Plan(self.shape, {"weight": np.ones(7)})

    with pytest.raises(ValueError, match=r"must lead with the batch's shape \(2,\)"):
        Unbatched([0.5, 0.9], 5)


def test_a_built_in_generator_can_be_subclassed():
    class Halves(an.Mosaic):
        def __init__(self, labels, generators, transition=4.0):
            super().__init__(labels, generators, transition)

    labels, parts = np.arange(8)[None].repeat(6, 0) // 4, [an.MovingAverage([[scale]], (6, 8)) for scale in (1, 2)]
    np.testing.assert_array_equal(Halves(labels, parts).sample(rng=0), an.Mosaic(labels, parts, 4.0).sample(rng=0))
