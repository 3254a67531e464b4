"""Every tuned primitive against its portable form, on the same input."""

import numpy as np
import pytest

from anynoise.numerics.levinson import lattice_taps
from anynoise_backends import Backend, Draw, get_backend


def close(on, got, expected, single=2e-5, double=1e-12):
    scale = max(abs(expected).max(initial=0), 1)
    np.testing.assert_allclose(got, expected, rtol=0, atol=on.tolerance(single, double) * scale)


@pytest.fixture
def portable():
    return Backend(np, "float64")


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "rows", "order"),
    [
        pytest.param((1, 1, 700, 1), 1, 3, marks=pytest.mark.slow),
        ((135, 2, 139, 1), 1, 3),
        ((13, 3, 70, 1), 70, 3),
        ((2, 2, 11, 19), 11, 3),
        ((300, 1, 66, 1), 1, 0),
    ],
)
def test_lattice(on, portable, random, shape, rows, order):
    taps = lattice_taps(np, random.uniform(-0.8, 0.8, (shape[1], rows, order)), random.uniform(1, 2, (shape[1], rows)))
    draw, state = Draw(5, 3, 1, shape), random.normal(size=(*shape[:2], order, shape[3]))

    def both(backend, taps, noise, state):
        return backend.lattice(draw, taps)[0], *backend.lattice(noise, taps, state, 1)

    arguments = taps, portable.normal(draw), state
    for got, expected in zip(
        on.run(lambda *a: both(on.backend, *a), *arguments), both(portable, *arguments), strict=True
    ):
        close(on, got, expected, single=1e-4)


@pytest.mark.parametrize(("systems", "order"), [(37, 9), (1, 0)])
def test_levinson(on, portable, random, systems, order):
    acov = np.fft.irfft(random.uniform(0.5, 2, (systems, 20)))[:, : order + 1]
    for got, expected in zip(on.run(on.backend.levinson, acov), portable.levinson(acov), strict=True):
        close(on, got, expected)


FOURIER_CASES = [((90,), (33,), 1, ()), ((51,), (51,), 2, (3,)), ((6, 5, 22), (4, 5, 9), 2, ())]
MORE_FOURIER_CASES = [((n,), (n,), 1, ()) for n in (1, 2, 3, 4, 7, 14, 63, 66, 199, 211, 1125, 2048, 2**16)]
MORE_FOURIER_CASES += [
    ((45, 40), (45, 21), 3, (2,)),
    ((7, 8), (7, 8), 2, ()),
    ((1, 2), (1, 2), 1, ()),
    ((16,), (9,), 3, ()),
]


def test_fourier(on, portable, random):
    for sizes, shape, models, inner in FOURIER_CASES + MORE_FOURIER_CASES * (on.kind == "numpy"):
        amplitude = random.random((models, *sizes[:-1], sizes[-1] // 2 + 1))
        noise = random.normal(size=(9, models, *inner, *amplitude.shape[1:], 2))
        got = on.run(lambda x, a, sizes=sizes, shape=shape: on.backend.fourier(x, a, sizes, shape), noise, amplitude)
        close(on, got, portable.fourier(noise, amplitude, sizes, shape))
        spectrum = noise.view(complex)[..., 0] * amplitude.reshape(models, *[1] * len(inner), *amplitude.shape[1:])
        direct = np.fft.irfftn(spectrum, sizes, range(-len(sizes), 0), norm="forward")
        close(on, got, direct[(..., *map(slice, shape))])


@pytest.mark.parametrize(("n", "m"), [(1, 9), (5, 3)])
def test_correlate(on, portable, random, n, m):
    signals = random.normal(size=(19, n, m, 13))
    targets = random.uniform(-0.9, 0.9, (19, n, m - 1)), random.uniform(-0.9, 0.9, (19, n - 1, m))
    for got, expected in zip(
        on.run(on.backend.correlate, signals, *targets), portable.correlate(signals, *targets), strict=True
    ):
        close(on, got, expected, single=1e-4, double=1e-11)


def test_coupled(on, portable, random):
    noise, matrices, state = (random.normal(size=shape) for shape in [(11, 2, 37, 5), (2, 3, 5, 5), (11, 2, 5)])

    def both(backend, noise, matrices, state):
        return *backend.coupled(noise, matrices), *backend.coupled(noise, matrices, state)

    arguments = noise, matrices / 4, state
    for got, expected in zip(
        on.run(lambda *a: both(on.backend, *a), *arguments), both(portable, *arguments), strict=True
    ):
        close(on, got, expected)


def test_lookup(on, random):
    nodes, x = random.random((2, 3, 11)), 2 * random.normal(size=(4, 2, 9, 3))
    x[0, 0, 0, 0] = np.nan
    got = on.run(lambda x, t: on.backend.lookup(x, t, -2.0, 2.0), x, np.stack([nodes[..., :-1], np.diff(nodes)], -1))
    for model, variable in np.ndindex(2, 3):
        expected = np.interp(x[:, model, :, variable], np.linspace(-2, 2, 11), nodes[model, variable])
        np.testing.assert_allclose(got[:, model, :, variable], expected, atol=on.tolerance(1e-5, 1e-13))


def test_fourier_of_more_spectra_than_fit_at_once(portable, random):
    draw, amplitude = Draw(3, 5, 2, (2, 2, 70, 100, 26, 2)), random.random((2, 26))
    got, expected = (backend.fourier(draw, amplitude, [51], [51]) for backend in (get_backend(), portable))
    np.testing.assert_allclose(got, expected, atol=1e-12)
