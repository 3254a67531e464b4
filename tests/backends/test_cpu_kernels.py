"""The ways in which CPU kernels cut and fuse their work, none of which may change a bit."""

import numpy as np
import pytest
import scipy.signal

import anynoise as an
from anynoise.numerics.levinson import lattice_taps
from anynoise_backends import Backend, Draw, get_backend
from anynoise_backends.cpu.recurrences import lattice, long_series
from anynoise_backends.portable.arma_rows import Rows

PORTABLE = Backend(np, "float64")
NEAR_A_CARRY = 2**33 - 700
"""The number of the pair then passes 2^32."""
pytestmark = pytest.mark.slow


@pytest.fixture(params=["float32", pytest.param("float64", marks=pytest.mark.thorough)])
def cpu(request):
    return get_backend("numpy", request.param)


def close(cpu, got, wanted):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=200 * cpu.eps * abs(wanted).max())


@pytest.mark.parametrize(
    ("model", "order", "repairs"),
    [(an.VonKarman(-5 / 3, 17.5), 6, range(1)), (an.Exponential([100, 1e5]), 1, range(20, 200))],
)
def test_a_long_series_has_the_bits_of_its_steps(cpu, monkeypatch, model, order, repairs):
    generator, steps = an.Autoregressive(model, 300_001, order=order), []
    real = long_series.one_at_a_time
    monkeypatch.setattr(long_series, "one_at_a_time", lambda *given: steps.append(1) or real(*given))
    whole = generator.sample(rng=4, dtype=cpu.precision)
    # Each signal's two ends are always made step by step.
    assert len(steps) - 2 * whole[..., 0].size in repairs
    stream = generator.stream(100_001, rng=4, dtype=cpu.precision)
    np.testing.assert_array_equal(whole, np.concatenate([next(stream) for _ in range(3)], -1)[..., :300_001])
    white = an.normal(300_001, whole[..., 0].size, rng=4, dtype=cpu.precision).reshape(whole.shape)
    np.testing.assert_array_equal(whole, generator.transform(white))


def test_a_long_series_goes_on_from_a_state_and_past_a_carry(cpu, monkeypatch):
    taps, state = cpu.asarray(lattice_taps(np, np.array([[[-0.9]]]), np.ones((1, 1)))), np.full((1, 1, 1, 1), 3.0)
    draw = Draw(1, 2, 2**33 - 123_457, (1, 1, 400_000, 1))
    wanted = scipy.signal.lfilter([0.19**0.5], [1, -0.9], PORTABLE.normal(draw).ravel(), zi=[2.7])[0]
    results = []
    for threads in "13":
        monkeypatch.setenv("ANYNOISE_NUM_THREADS", threads)
        values, end = cpu.lattice(draw, taps, state, 5)
        close(cpu, values.ravel(), wanted)
        assert end.item() == values.flat[-1]
        results.append(values)
    np.testing.assert_array_equal(*results)


def test_a_kernel_for_one_order_gives_the_same_bits(monkeypatch):
    generator = an.Autoregressive(an.VonKarman(-2, 9), 150, order=6)
    wanted = generator.sample(40, rng=0, dtype="float32")
    monkeypatch.setattr(lattice, "_WORTH_COMPILING", 0)
    np.testing.assert_array_equal(generator.sample(40, rng=0, dtype="float32"), wanted)
    stream = generator.stream(4, 40, rng=0, dtype="float32")
    np.testing.assert_array_equal(np.hstack([next(stream) for _ in range(4)]), wanted[:, :16])


@pytest.mark.parametrize(
    ("lead", "sizes", "shape"),
    [
        ((37, 1), (90,), (33,)),
        ((3, 1, 19), (51,), (51,)),
        ((3, 2), (20, 45), (14, 40)),
        ((3, 1), (20, 45), (15, 45)),
        ((1, 2, 2), (6, 5, 24), (4, 5, 9)),
    ],
)
def test_noise_made_inside_a_transform_is_the_noise_given(cpu, lead, sizes, shape):
    amplitude = np.random.default_rng(0).random((lead[1], *sizes[:-1], sizes[-1] // 2 + 1))
    for offset in (NEAR_A_CARRY, 1):
        draw = Draw(7, 2**32 - 2, offset, (*lead, *amplitude.shape[1:], 2))
        got = cpu.fourier(draw, amplitude, sizes, shape)
        np.testing.assert_array_equal(got, cpu.fourier(cpu.normal(draw), amplitude, sizes, shape))
        close(cpu, got, PORTABLE.fourier(draw, amplitude, sizes, shape))
        last = Draw(7, draw.first + (lead[0] - 1) * lead[1], offset, (1, *draw.shape[1:]))
        np.testing.assert_array_equal(got[-1:], cpu.fourier(last, amplitude, sizes, shape))


@pytest.mark.parametrize(("lead", "position"), [((3, 2, 45), 0), ((40, 1, 1), 9)])
def test_arma_images(cpu, lead, position):
    random, models = np.random.default_rng(0), lead[1]
    down, along = (lattice_taps(np, random.uniform(-0.9, 0.9, (models, n, 1)), np.full((models, n), 2)) for n in (1, 7))
    rows = Rows(random.random((models, 7, 16)), along, *random.random((2, models, 7, 1)))
    draw, state = Draw(3, 5, NEAR_A_CARRY + 1, (*lead, 16 + 71)), random.normal(size=(*lead[:2], 1, 87))
    wanted = PORTABLE.arma_images(draw, down, state, position, rows, position)
    for source in (draw, cpu.normal(draw)):
        got = cpu.arma_images(source, down, cpu.asarray(state), position, Rows(*map(cpu.asarray, rows)), position)
        for pair in zip(got, wanted, strict=True):
            close(cpu, *pair)


@pytest.mark.parametrize(("models", "p"), [(1, 9), (2, 32), (1, 1)])
def test_noise_made_inside_a_table(cpu, models, p):
    random = np.random.default_rng(0)
    matrices, mean = random.normal(size=(models, 3, p, p)) / (2 * p), random.normal(size=(models, 1, p))
    draw = Draw(3, 5, NEAR_A_CARRY + 1, (35, models, 81, p))
    got = cpu.coupled_about(mean, draw, matrices)
    np.testing.assert_array_equal(got[0], cpu.coupled_about(mean, cpu.normal(draw), matrices)[0])
    for pair in zip(got, PORTABLE.coupled_about(mean, draw, matrices), strict=True):
        close(cpu, *pair)


def test_scans_scaled_inside_the_solve(cpu):
    random = np.random.default_rng(0)
    given = random.normal(size=(19, 3, 4, 21)), random.uniform(0, 0.7, (19, 3, 3)), random.uniform(0, 0.7, (19, 2, 4))
    arguments = (*map(cpu.asarray, (*given, random.random((1, 1, 9, 2)))), 2.5)
    np.testing.assert_array_equal(cpu.correlate_and_scale(*arguments), Backend.correlate_and_scale(cpu, *arguments))


@pytest.mark.parametrize("sizes", [(1, 1, 1), (13, 40, 77)])
def test_product(sizes):
    left, right = an.normal(sizes[:2], rng=0), an.normal(sizes[1:], rng=1)
    np.testing.assert_allclose(get_backend().product(left, right), left @ right, rtol=0, atol=1e-13)
