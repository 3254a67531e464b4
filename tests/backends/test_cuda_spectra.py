"""The CUDA kernels for spectral synthesis and for A-scans, over the layouts that they choose between."""

import numpy as np
import pytest

import anynoise as an
from anynoise_backends import Backend, Draw, to_host
from anynoise_backends.cupy import fourier, launch
from anynoise_backends.cupy.correlate import Team, team_for
from conftest import placed
from scan_truth import along_rows, down_columns

PORTABLE = Backend(np, "float64")
pytestmark = pytest.mark.slow


@pytest.fixture(params=["float32", "float64"])
def gpu(request, monkeypatch):
    with placed("cupy", request.param, request, monkeypatch) as place:
        yield place


def close(gpu, got, expected, single=2e-5, double=1e-12):
    scale = abs(expected).max(initial=0)
    np.testing.assert_allclose(to_host(got), expected, rtol=0, atol=gpu.tolerance(single, double) * scale)


def by_numpy(noise, amplitude, sizes, shape):
    inner = noise.ndim - amplitude.ndim - 2
    spectra = (noise[..., 0] + 1j * noise[..., 1]) * amplitude[(slice(None), *[None] * inner)]
    return np.fft.irfftn(spectra, sizes, range(-len(sizes), 0), norm="forward")[(..., *map(slice, shape))]


@pytest.mark.parametrize(
    "sizes", [(1,), (2,), (51,), (1250,), (1, 2), (7, 1), (6, 8), (45, 75), (1, 5, 4), (4, 1, 3), (6, 5, 22)], ids=str
)
def test_fields_from_drawn_noise(gpu, sizes):
    amplitude = np.random.default_rng(0).random((3, *sizes[:-1], sizes[-1] // 2 + 1))
    cropped = tuple(-(-size * 2 // 3) for size in sizes)
    for count, inner, offset, shape in [(1, (), 0, sizes), (4, (2,), (1 << 33) + 1, cropped), (0, (), 0, cropped)]:
        draw = Draw(2**64 - 5, 2**32 - 1, offset, (count, 3, *inner, *amplitude.shape[1:], 2))
        got = gpu.backend.fourier(draw, gpu.backend.asarray(amplitude), sizes, shape)
        close(gpu, got, by_numpy(PORTABLE.normal(draw), amplitude, sizes, shape))


@pytest.mark.parametrize("shape", [(3, 5), (2, 4)], ids=str)
@pytest.mark.parametrize("skipped", [0, 1])
@pytest.mark.parametrize("most", [2**31 - 1, 3 * 18, 17], ids=["one plan", "several", "none"])
def test_fields_go_into_out_at_any_alignment_and_past_a_plans_limit(gpu, monkeypatch, shape, skipped, most):
    random, backend = np.random.default_rng(0), gpu.backend
    noise, amplitude = random.normal(size=(7, 1, 3, 3, 2)), random.random((1, 3, 3))
    given, room = backend.asarray(noise), backend.zeros((7 * np.prod(shape) + 2,))
    before, out = to_host(given).copy(), room[skipped : skipped - 2].reshape(7, 1, *shape)
    # The check on first use needs the real limit.
    backend.fourier(given, backend.asarray(amplitude), (3, 5), shape)
    monkeypatch.setattr(fourier, "_MOST_IN_A_PLAN", most)
    got = backend.fourier(given, backend.asarray(amplitude), (3, 5), shape, out)
    close(gpu, got, by_numpy(noise, amplitude, (3, 5), shape))
    np.testing.assert_array_equal(to_host(given), before)
    if most > 17:
        np.testing.assert_array_equal(to_host(room), np.pad(to_host(got).ravel(), (skipped, 2 - skipped)))


def scans_and_targets(scans, n, m, length):
    random = np.random.default_rng(1)
    targets = (random.uniform(-0.2, 0.7, shape) for shape in [(scans, n, m - 1), (scans, n - 1, m)])
    return random.normal(1, 2, (scans, n, m, length)), *targets


def assert_solves(gpu, signals, rows, columns, **layout):
    backend = gpu.backend
    out, peaks = backend.readable(signals).copy(), backend.empty(signals.shape[:3])
    # One set of targets is the transpose of an array, as AScan's are.
    backend.solve(out, backend.readable(rows.mT).mT, backend.asarray(columns), out, peaks=peaks, **layout)
    for got, expected in zip((out, peaks), PORTABLE.correlate(signals, rows, columns), strict=True):
        close(gpu, got, expected, single=1e-4, double=1e-11)


@pytest.mark.parametrize(
    ("scans", "n", "m", "most_rows"),
    [(19, 1, 9, 9), (3, 9, 1, 9), (2, 1, 1, 9), (5, 3, 3, 9), (3, 7, 9, 2), (2, 9, 5, 4), (2, 4, 4, 1), (0, 2, 3, 9)],
)
@pytest.mark.usually("float32")
def test_rasters_of_any_shape_whole_and_in_bands(gpu, scans, n, m, most_rows):
    assert_solves(gpu, *scans_and_targets(scans, n, m, 13), most_rows=most_rows)


@pytest.mark.parametrize("length", [4, 64, 65, 256, 500, 2049, 8193])
@pytest.mark.thorough
def test_signals_of_any_length(gpu, length):
    assert_solves(gpu, *scans_and_targets(2, 2, 3, length))


@pytest.mark.usually("float64")
def test_signals_that_lie_in_memory_with_a_team_of_several_warps(gpu):
    assert_solves(gpu, *scans_and_targets(2, 2, 3, 300), team=Team(128, 0))


def test_a_team_holds_its_signal_with_only_its_last_value_in_doubt():
    for length in [*range(1, 8200), 1 << 22]:
        lanes, values = team_for(length, "float32")
        assert lanes * (values - 1) < length <= lanes * values if length <= 8192 else Team(1024, 0) == (lanes, values)


def test_kernels_stride_over_a_grid_that_is_too_small(gpu, monkeypatch):
    monkeypatch.setattr(launch, "_MOST_BLOCKS", 2)
    assert_solves(gpu, *scans_and_targets(21, 3, 4, 13), most_rows=2)
    draw, amplitude = Draw(1, 0, 0, (10, 2, 5, 9, 16, 2)), np.random.default_rng(0).random((2, 9, 16))
    got = gpu.backend.fourier(draw, gpu.backend.asarray(amplitude), (9, 30), (9, 30))
    close(gpu, got, by_numpy(PORTABLE.normal(draw), amplitude, (9, 30), (9, 30)))


def test_too_many_signals_to_count_are_refused(gpu):
    many = gpu.backend.xp.broadcast_to(gpu.backend.zeros((4,)), (2**11, 2**10, 2**10, 4))
    with pytest.raises(ValueError, match="at most 2,000,000,000 signals"):
        gpu.backend.solve(many, many, many, many)


@pytest.fixture(scope="module")
def by_class():
    """Two models, each with its own gains and mean."""
    following = np.linspace(-1, 1, 5)[:, None] + 0.7 * np.linspace(-4, 4, 33)
    correlations = an.Correlations(an.Correlations.from_moments(0.5, 0.1).quantiles, conditional=following)
    calibration = {"filter": np.ones(7), "rows": np.zeros(129), "columns": np.zeros(129)}
    calibration["gain"] = np.array([np.linspace(1, 3, 20), np.linspace(5, 4, 20)])
    mean = np.arange(12.0)
    return an.AScan(np.ones((2, 7)), correlations, (5, 4, 12), calibration=calibration, mean=mean)


@pytest.mark.usually("float32")
def test_scans_by_class_with_gains_and_a_mean(gpu, by_class):
    def scans(backend, source):
        return by_class.synthesize(an.Block(backend, by_class.tables_on(backend), source))

    draw = Draw(7, 0, 0, (3, 2, *by_class.noise_shape))
    noise = PORTABLE.normal(draw)
    for source in (draw, gpu.backend.asarray(noise)):
        close(gpu, scans(gpu.backend, source), scans(PORTABLE, noise), 1e-4, 1e-11)


@pytest.mark.usually("float32")
def test_a_raster_of_a_real_size_meets_its_targets(gpu):
    signals, rows, columns = scans_and_targets(1, 100, 100, 51)
    rows, columns = 0.4 + rows / 8, 0.4 + columns / 8
    solved, peaks = map(to_host, gpu.backend.correlate(*map(gpu.backend.asarray, (signals, rows, columns))))
    for got, expected in [
        (along_rows(solved), rows),
        (down_columns(solved), columns),
        (solved.std(-1), signals.std(-1)),
        (peaks, abs(solved).max(-1)),
    ]:
        close(gpu, got, expected)
