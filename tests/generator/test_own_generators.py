"""A user's generator is right however it is written, or else refused with the cause."""

import itertools
import json
import math

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats

import anynoise as an
from anynoise_backends.cpu import TunedBackend
from helpers import EXAMPLES


class Scaled(an.Generator):
    gain: an.Real
    shape: tuple[int]
    spacing: float = 1.0

    def set_up(self, backend):
        return an.Plan(self.shape, {"gain": self.broadcast(backend)["gain"][..., None]})

    def synthesize(self, block):
        return block.tables["gain"] * block.noise


class Relaxation(an.Generator):
    kept: an.Real
    shape: an.Sizes

    def set_up(self, backend):
        return an.Plan((1 + self.shape[0],), self.broadcast(backend), state_shape=(), step_shape=())

    def begin(self, block):
        return block.noise[..., 0]

    def recur(self, block):
        def step(value, white):
            value = block.tables["kept"] * value + white
            return value, value

        state, values = block.backend.scan(step, block.state, block.xp.moveaxis(block.noise, -1, 0))
        return block.xp.moveaxis(values, 0, -1), state


class Gain(an.Wrapper):
    gain: an.Real
    label: str = "gain"

    def change(self, block, values):
        return block.tables["gain"] * values


def variant(base=Scaled, **methods):
    return type("Mine", (base,), methods)


def relaxed(kept, steps, count):
    white = an.normal(steps + 1, count * len(kept), rng=0).reshape(count, len(kept), -1)
    return np.stack([scipy.signal.lfilter([1], [1, -a], white[:, i])[:, 1:] for i, a in enumerate(kept)], 1)


def test_scan_takes_bare_arrays(on):
    values = on.run(lambda: Relaxation([0.2, 0.5, 0.9], 3).sample(3, rng=0, **on.options))
    np.testing.assert_allclose(values, relaxed([0.2, 0.5, 0.9], 3, 3), atol=5e-3)


def test_scan_takes_the_nests_that_jax_does():
    def step(total, row):
        return total + row["a"], {"sum": total + row["b"][0], "rest": [row["a"], None]}

    inputs = {"a": np.arange(6.0).reshape(3, 2), "b": (np.ones((3, 2)),)}
    scan = an.Nugget().set_up_backend().scan
    got, expected = scan(step, np.zeros(2), inputs), jax.lax.scan(step, np.zeros(2), inputs)
    jax.tree.map(np.testing.assert_array_equal, got, expected)
    with pytest.raises(ValueError, match=r"one length.*\[2, 3\]"):
        scan(step, 0.0, (np.ones(2), np.ones(3)))


def test_complex_tables_are_carried(on):
    turned = variant(
        set_up=lambda self, backend: an.Plan(self.shape, {"turn": np.exp(1j * self.gain)[..., None]}),
        synthesize=lambda self, block: block.xp.imag(block.tables["turn"]) * block.noise,
    )
    values = on.run(lambda: (turned([1.0, 2.0], 5) + 0.0).sample(rng=0, **on.options))
    np.testing.assert_allclose(values, np.sin([[1], [2]]) * an.normal(5, 2, rng=0), atol=2e-3)


def test_signals_have_the_precision_that_was_asked_for():
    widened = variant(synthesize=lambda self, block: block.noise * np.ones(1))
    assert widened(1.0, 4).sample(dtype="float32").dtype == np.float32


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_wrapper_runs_any_generator(name):
    inner = EXAMPLES[name](1.0)
    np.testing.assert_allclose(Gain(inner, -2.0).sample(2, rng=0), -2 * inner.sample(2, rng=0), atol=1e-12)
    if inner.streams:
        np.testing.assert_allclose(next(Gain(inner, -2.0).stream(3, rng=0)), -2 * next(inner.stream(3, rng=0)))


def test_a_wrapper_batches_in_blocks_streams_saves_and_passes_through_jit(monkeypatch, tmp_path):
    wrapped = Gain(Relaxation([[0.2], [0.9]], 30), [1.0, 2.0, 3.0])
    expected = relaxed([0.2] * 3 + [0.9] * 3, 30, 4).reshape(4, 2, 3, 30) * [[1], [2], [3]]
    drawn = jax.jit(lambda generator: generator.sample(4, rng=an.jax_key(0)))(wrapped)
    np.testing.assert_allclose(drawn, expected, atol=2e-2)
    wrapped.save(tmp_path / "saved.json")
    monkeypatch.setattr(TunedBackend, "block_values", lambda self: 20)
    np.testing.assert_allclose(an.load(tmp_path / "saved.json").sample(4, rng=0), expected)
    np.testing.assert_allclose(np.concatenate(list(itertools.islice(wrapped.stream(10, 4, rng=0), 3)), -1), expected)


class ByTransform(an.Generator):
    inner: an.Generator
    gain: an.Real = 1.0

    def set_up(self, backend):
        return an.Plan(self.inner.noise_shape, shape=self.inner.shape)

    def synthesize(self, block):
        return self.inner.transform(block.noise)


def test_transform_on_a_block_is_right_or_refused():
    for inner in (Scaled(2.0, 8), Scaled([1.0, 2.0], 8)):
        np.testing.assert_array_equal(ByTransform(inner).sample(2, rng=0), inner.sample(2, rng=0))
    for wrong in (ByTransform(Scaled(np.arange(3000.0), 512)), ByTransform(Scaled([[1.0], [2.0]], 8), [1.0, 1.0])):
        with pytest.raises(TypeError, match=r"derive it from anynoise\.Wrapper"):
            wrong.sample(2, rng=0)


def test_a_subclass_of_a_built_in_generator_adds_arguments():
    class Shifted(an.Circulant):
        level: float = 0.0

        def synthesize(self, block):
            return super().synthesize(block) + self.level

    shifted = Shifted(an.Exponential(2.0), 9, level=5.0).replace(shape=7)
    np.testing.assert_allclose(shifted.sample(rng=0), an.generate(an.Exponential(2.0), 7, rng=0) + 5)


CHANGES = {
    "scale": lambda values: values * 1.001,
    "level": lambda values: values + 0.01,
    "order": lambda values: values[..., ::-1],
    "one sample": lambda values: values * (np.arange(values.shape[-1]) != 7),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_class_is_noticed_on_loading(tmp_path, monkeypatch, change):
    generator = Scaled([1.0, 2.0], 500) + 1000.0
    an.write(generator, tmp_path / "a.npy", 2, rng=0)
    before = Scaled.synthesize
    monkeypatch.setattr(Scaled, "synthesize", lambda self, block: before(self, block) * (1 + 1e-12))
    assert an.load(tmp_path / "a.npy") == generator
    monkeypatch.setattr(Scaled, "synthesize", lambda self, block: CHANGES[change](before(self, block)))
    for call in (an.load, an.regenerate):
        with pytest.warns(an.AccuracyWarning, match="Scaled.* has changed since it was saved"):
            call(tmp_path / "a.npy")


def test_a_store_is_not_resumed_by_a_changed_class(tmp_path, monkeypatch):
    an.write(Scaled(1.0, 500), tmp_path / "a.zarr", 2, rng=0)
    before = Scaled.synthesize
    monkeypatch.setattr(Scaled, "synthesize", lambda self, block: 2 * before(self, block))
    with pytest.raises(ValueError, match=r"cannot resume .* has changed since"):
        an.write(Scaled(1.0, 500), tmp_path / "a.zarr", 2, rng=0, resume=True)


def test_an_endless_or_widely_batched_generator_saves_at_little_cost(tmp_path, monkeypatch):
    class Sums(an.Generator):
        gain: an.Real
        shape: an.Sizes

        def set_up(self, backend):
            return an.Plan(self.shape, self.broadcast(backend), state_shape=(1,))

        def recur(self, block):
            sums = block.state + np.cumsum(block.tables["gain"][:, None] * block.noise, -1)
            return sums, sums[..., -1:]

    Sums(np.arange(1000.0), 10**12).save(tmp_path / "saved.json")
    assert an.load(tmp_path / "saved.json").shape == (10**12,)
    monkeypatch.setattr(Sums, "begin", lambda self, block: np.full((*block.noise.shape[:2], 1), 1000.0))
    with pytest.warns(an.AccuracyWarning, match="Sums.* has changed"):
        an.load(tmp_path / "saved.json")


def test_a_generator_that_needs_jax_still_saves(tmp_path):
    variant(synthesize=lambda self, block: block.noise.at[..., 0].set(0))(1.0, 4).save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["generator"]["gain"] == 1


class Limited(Scaled):
    limit: float = math.inf


class Nested(Scaled):
    model: an.Model | None = None


class Typed(Scaled):
    type: str = "pink"


def plain_plan(self, backend):
    return an.Plan(self.shape)


MISTAKES = {
    "must return an anynoise.Plan; got {}": lambda: variant(set_up=lambda self, backend: {})(1.0, 4),
    "must be an array": lambda: variant(set_up=lambda self, backend: an.Plan((4,), {"a": [1.0]}))(1.0, 4),
    "is a return missing": lambda: variant(synthesize=lambda self, block: None)(1.0, 4).sample(),
    "Mine must make real": lambda: Gain(variant(synthesize=lambda _, block: 1j * block.noise)(1, 4), 1).sample(),
    "must make real signals": lambda: variant(synthesize=lambda self, block: 1j * block.noise)(1.0, 4).sample(),
    "must give a state_shape": lambda: variant(Relaxation, set_up=plain_plan)(0.5, 4).sample(),
    "must return .values, state.": lambda: variant(Relaxation, recur=lambda _, block: block.noise)(0.5, 4).sample(2),
    "must leave a state": lambda: variant(Relaxation, recur=lambda _, block: (block.noise, None))(0.5, 4).sample(),
    "model must be an instance of Model; got 3.0": lambda: Nested(1.0, 4, model=3.0),
    "spacing must be finite and > 0; got -1": lambda: Scaled(1.0, 4, -1.0),
    "shape must have 1 axes": lambda: Scaled(1.0, (4, 4)),
    "limit must be a number": lambda: Limited(1.0, 4, limit="high"),
    "cannot save an argument that is inf": lambda: Limited(1.0, 4).save("never.json"),
    "its argument `type`": lambda: Typed(1.0, 4).save("never.json"),
    "by defining unit_tables": lambda: an.NonGaussian(Scaled(1.0, 4), scipy.stats.gamma(2)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match=message):
        MISTAKES[message]()


@pytest.mark.slow
def test_embedding_and_cutoff_together_pin_traced_signals():
    def signal(length):
        return an.Circulant(an.RationalQuadratic(0.5, length), 16, embedding=64, cutoff=True).sample(rng=0)

    np.testing.assert_allclose(jax.jit(signal)(2.0), signal(2.0), atol=2e-3)
