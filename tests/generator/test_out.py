"""``out=`` of sample and normal."""

import functools

import array_api_strict
import dask.array
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import anynoise as an
from anynoise_backends.cpu import TunedBackend
from helpers import EXAMPLES, peak_memory

SERIES = an.Autoregressive(an.Exponential(5.0), 40)
SOURCES = pytest.mark.parametrize("sample", [SERIES.sample, functools.partial(an.normal, 40)], ids=["sample", "normal"])


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.usually("Autoregressive", "Circulant", "RowARMA", "Multivariate", "NonGaussian", "Combined")
def test_every_generator_fills_it_and_nothing_beside_it(name, monkeypatch):
    generator = EXAMPLES[name](np.array([0.9, 1.1]))
    for room in (1 << 18, 700):
        monkeypatch.setattr(TunedBackend, "block_values", lambda self, room=room: room)
        whole = np.full((5, 2, *generator.shape), np.nan)
        out = whole[1:4]
        assert generator.sample(rng=3, start=2, out=out) is out
        np.testing.assert_array_equal(out, generator.sample(3, rng=3, start=2))
        assert np.isnan(whole[[0, 4]]).all()


@SOURCES
def test_any_layout_will_do(sample, tmp_path):
    wanted = sample(6, rng=0, dtype="float32")
    arrays = [
        np.empty((40, 6), "f4").T,
        np.empty((6, 80), "f4")[::-1, ::2],
        np.empty((6, 40), ">f4"),
        np.empty(961, "u1")[1:].view("f4").reshape(6, 40),
        np.memmap(tmp_path / "signals", "f4", "w+", shape=(6, 40)),
        np.empty((6, 40), "f4").view(np.matrix),
        torch.empty(6, 40),
        torch.empty(40, 6).T,
    ]
    for out in arrays:
        assert sample(6, rng=0, out=out) is out
        np.testing.assert_array_equal(np.asarray(out), wanted)
    np.testing.assert_array_equal(sample(rng=0, out=np.empty(40, "f4")), wanted[0])
    assert sample(rng=0, out=np.empty((0, 40))).shape == (0, 40)
    strict = sample(rng=0, out=array_api_strict.empty((6, 40), dtype=array_api_strict.float32))
    np.testing.assert_allclose(np.from_dlpack(strict), wanted, atol=1e-4)


@pytest.mark.parametrize("sample", [an.Circulant(an.Exponential(5.0), 1000).sample, functools.partial(an.normal, 1000)])
def test_no_second_output_is_made(sample):
    outs = np.empty((2, 5000, 1000))
    assert peak_memory(lambda out: sample(rng=0, out=out), outs) < outs[0].nbytes / 4


@SOURCES
@pytest.mark.parametrize(
    ("out", "options", "error", "message"),
    [
        (np.zeros((3, 41)), {}, ValueError, r"shape \(40,\), or that with a first axis.*got \(3, 41\)"),
        (np.zeros((3, 40)), {"count": 4}, ValueError, r"shape \(4, 40\); got \(3, 40\)"),
        (np.zeros(40, int), {}, TypeError, "float32 or float64; got int64"),
        (np.zeros(40), {"dtype": "float32"}, TypeError, "out holds float64"),
        (np.zeros(40), {"xp": "torch"}, TypeError, "array of numpy, and xp is torch"),
        (np.frombuffer(bytes(320)), {}, ValueError, "read-only"),
        (np.ma.zeros(40), {}, TypeError, "masked"),
        ([0.0] * 40, {}, TypeError, "got list"),
        (dask.array.zeros(40), {}, TypeError, "in memory"),
        (torch.zeros(40, requires_grad=True), {}, TypeError, "needs a gradient"),
        (torch.zeros(40).expand(3, 40), {}, ValueError, "share their memory"),
        (torch.zeros(44).unfold(0, 40, 1), {}, ValueError, "share their memory"),
        (np.lib.stride_tricks.sliding_window_view(np.zeros(44), 40, writeable=True), {}, ValueError, "share"),
        (torch.zeros(40).to_sparse(), {}, TypeError, "sparse"),
    ],
)
def test_a_refusal_leaves_the_seed_as_it_was(sample, out, options, error, message):
    rng = np.random.default_rng(0)
    with pytest.raises(error, match=message):
        sample(rng=rng, out=out, **options)
    assert rng.random() == np.random.default_rng(0).random()


def test_jax_is_refused():
    with pytest.raises(TypeError, match="never changes"):
        SERIES.sample(out=jnp.zeros(40))


def test_no_gradient_is_lost_or_spoilt():
    weight, noise = torch.ones(40, requires_grad=True), SERIES.sample(rng=0, xp="torch")
    loss = (weight * noise).sum()
    SERIES.sample(rng=1, out=noise)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()
    trained = an.Autoregressive(an.Exponential(torch.tensor(5.0, requires_grad=True)), 40)
    with pytest.raises(TypeError, match="signals that need a gradient"):
        trained.sample(rng=0, out=noise)
    with torch.no_grad():
        np.testing.assert_allclose(trained.sample(rng=0, out=noise), SERIES.sample(rng=0), atol=1e-3)
