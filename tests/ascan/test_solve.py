"""The solve that gives neighbouring signals their correlations."""

import jax
import numpy as np
import pytest

import anynoise as an
from scan_truth import along_rows, down_columns, pearson


def papers_factor(fresh, neighbour, target):
    """Equation 9, with the 1/z that the paper dropped."""
    r, s, z = fresh @ neighbour, fresh @ fresh, neighbour @ neighbour
    return (-r + np.sign(target) * np.sqrt(target**2 * (s * z - r * r) / (1 - target**2))) / z


def papers_iteration(signals, rows, columns):
    x = signals - signals.mean(-1, keepdims=True)
    for i, j in np.ndindex(x.shape[:2]):
        links = [(x[i, j - 1], rows[i, j - 1])] if j else []
        links += [(x[i - 1, j], columns[i - 1, j])] if i else []
        for _ in range(2000):
            if all(abs(pearson(x[i, j], other) - target) < 1e-12 for other, target in links):
                break
            x[i, j] += sum(papers_factor(x[i, j], other, target) * other for other, target in links)
    return x


def test_the_closed_form_is_the_papers_iteration():
    random = np.random.default_rng(0)
    signals, rows, columns = (
        random.normal(size=(5, 6, 51)),
        random.uniform(-0.2, 0.6, (5, 5)),
        random.uniform(0.1, 0.6, (4, 6)),
    )
    solved = an.correlate(signals, rows, columns)
    np.testing.assert_allclose(pearson(solved, papers_iteration(signals, rows, columns)), 1, atol=1e-12)
    np.testing.assert_allclose([solved.mean(-1), solved.std(-1)], [signals.mean(-1), signals.std(-1)], atol=1e-13)


def test_line_targets_are_met(on):
    targets = np.array([0.6, 0, -0.4, 1, 1, -1, 0.999, 0.3])
    solved = on.run(an.correlate, an.normal((9, 51), 3, rng=0) + 2, targets)
    assert abs(along_rows(solved) - targets).max() <= on.tolerance(1e-4, 1e-10)


def test_raster_targets_are_met_or_the_nearest_pair_is(on):
    random = np.random.default_rng(1)
    rows, columns = (random.choice([-1, -0.5, 0, 0.3, 0.6, 0.9, 1], shape) for shape in [(4, 7, 5), (4, 6, 6)])
    solved, error = on.run(
        lambda *a: an.correlate(*a, return_error=True), random.normal(size=(4, 7, 6, 20)), rows, columns
    )
    assert max(error[:, 0].max(), error[:, :, 0].max()) <= on.tolerance(1e-4, 1e-10)
    asked = np.stack([rows[:, 1:], columns[:, :, 1:]], -1)
    got = np.stack([along_rows(solved)[:, 1:], down_columns(solved)[:, :, 1:]], -1)
    np.testing.assert_allclose(error[:, 1:, 1:], np.linalg.norm(got - asked, axis=-1), atol=1e-5)
    between = np.arccos(np.clip(pearson(solved[:, 1:, :-1], solved[:, :-1, 1:]), -1, 1))
    first, second = np.moveaxis(np.arccos(asked), -1, 0)
    attainable = (abs(first - second) <= between) & (between <= np.minimum(first + second, 2 * np.pi - first - second))
    assert 0.2 < attainable.mean() < 0.8
    assert error[:, 1:, 1:][attainable].max() <= on.tolerance(1e-4, 1e-10)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    rim = np.hypot(np.cos(angles) - asked[..., :1], np.cos(angles - between[..., None]) - asked[..., 1:])
    np.testing.assert_allclose(error[:, 1:, 1:][~attainable], rim.min(-1)[~attainable], atol=1e-3)


def test_a_miss_is_reported():
    with pytest.warns(an.AccuracyWarning, match=r"1 of 4 signals.*first at index \(1, 1\)"):
        an.correlate(an.normal((2, 2, 9), rng=0), [[1], [0.9]], [[1, -0.9]])


@pytest.mark.parametrize("target", [0.0, 0.5, 1.0])
def test_identical_neighbours(on, target):
    solved = on.run(lambda x: an.correlate(x, target, target), np.tile(an.normal(12, rng=0), (4, 5, 1)))
    assert max(abs(along_rows(solved) - target).max(), abs(down_columns(solved) - target).max()) <= on.tolerance(
        1e-4, 1e-10
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("float64", 1e-10)])
@pytest.mark.slow
def test_a_very_long_line_neither_overflows_nor_drifts(dtype, tolerance):
    signals = an.normal((100_000, 51), rng=0, dtype=dtype)
    solved = an.correlate(signals, 0.99)
    assert abs(along_rows(solved) - 0.99).max() < tolerance
    np.testing.assert_allclose(solved.std(-1), signals.std(-1), rtol=tolerance)


def test_under_jax_the_solve_is_a_loop():
    def size(n):
        return len(jax.jit(lambda x: an.correlate(x, 0.5, 0.5)).lower(np.ones((n, n, 8), "f4")).as_text().splitlines())

    assert size(60) == size(6)


def test_nothing_to_solve():
    signal = an.normal((1, 20), rng=0)
    np.testing.assert_allclose(an.correlate(signal, np.zeros(0)), signal)
    assert an.correlate(an.normal((4, 20), 0), 0.3).shape == (0, 4, 20)
