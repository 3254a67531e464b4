"""Blocks under a limit and on a busy card. These come first, while no small array pins a large block of the pool."""

import contextlib

import cupy
import numpy as np
import pytest

import anynoise as an
import mock_gpu
from anynoise_backends.cupy import memory

FIELD = an.Circulant(an.Matern(1.5, 12.0), (256, 256))
POOL = cupy.get_default_memory_pool()


def sample(count):
    return FIELD.sample(count, rng=0, xp="cupy", dtype="float32")


@contextlib.contextmanager
def leaving(free):
    """As if another program had taken the rest."""
    POOL.free_all_blocks()
    taken = cupy.cuda.runtime.malloc(mock_gpu.machine.free_bytes() - free)
    try:
        yield
    finally:
        cupy.cuda.runtime.free(taken)
        memory._shortages.clear()


def check_a_stream_that_runs_out_of_memory_keeps_its_signals():
    generator = an.Autoregressive(an.Exponential(20.0), 2048, order=1) + an.Tones([0.1], [1.0], 2048)
    wanted = generator.sample(256, rng=0)
    with mock_gpu.computing():
        stream = generator.stream(1024, 256, rng=0, xp="cupy")
        first = next(stream).get()
        with leaving(4 << 20):
            second = next(stream).get()
            assert memory._shortages
    np.testing.assert_allclose(np.hstack([first, second]), wanted, atol=1e-9)


def check_equal_calls_make_no_new_plan_as_memory_fills():
    sample(1)
    held = [sample(10_001)]
    mock_gpu.events()
    held += [sample(10_001) for _ in range(6)]
    events = mock_gpu.events()
    assert sum(event.name == "fft" for event in events) > 6, "there should be several blocks"
    assert not [event for event in events if event.kind in ("plan", "query")]


def check_a_pool_limit_gives_smaller_blocks():
    POOL.free_all_blocks()
    POOL.set_limit(POOL.total_bytes() + (300 << 20))
    try:
        cost = mock_gpu.cost(lambda: sample(1000))
        assert cost["peak"] < 1.2 and not cost["stalls"], cost
        with pytest.raises(MemoryError, match="take it in pieces"):
            sample(4000)
    finally:
        POOL.set_limit(0)
        memory._shortages.clear()


def check_a_busy_card_gives_smaller_blocks_while_it_is_busy():
    usual = mock_gpu.cost(lambda: sample(1000))["launch"]
    with leaving(400 << 20):
        cost = mock_gpu.cost(lambda: sample(1000))
        assert cost["launch"] > usual and not cost["stalls"], cost
        shortage = dict(memory._shortages)
        with pytest.raises(MemoryError, match="too full even for small blocks"):
            sample(2000)
    memory._shortages.update(shortage)
    assert mock_gpu.cost(lambda: sample(1000))["launch"] == usual


def check_out_is_filled_where_it_is():
    series = an.Autoregressive(an.Exponential(20.0), 64, order=1)
    with mock_gpu.computing():
        out = cupy.empty((8, 64))
        assert series.sample(rng=0, out=out) is out
        np.testing.assert_allclose(out.get(), series.sample(8, rng=0), atol=1e-9)
        np.testing.assert_allclose(an.normal(64, rng=0, out=out).get(), an.normal(64, 8, rng=0), atol=1e-9)
