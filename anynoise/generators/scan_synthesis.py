"""From white noise to a scan: draw targets, shape the spectrum, solve, set the peaks."""

import math

import numpy as np

from anynoise.generators.blocks import Tables
from anynoise.models.correlations import REACH
from anynoise.numerics.arrays import cells, normal_cdf
from anynoise.numerics.levinson import lattice_taps
from anynoise_backends import Array, Backend, Noise

HIGHEST_PEAK = 8.0
"""The gain is tabulated for peaks from 0 to this many times the RMS."""


def noise_size(grid: tuple[int, int], length: int) -> int:
    """Each signal's half spectrum, then the rows' targets, then the columns'."""
    n, m = grid
    return n * m * 2 * (length // 2 + 1) + n * (m - 1) + m * (n - 1)


def chain_tables(backend: Backend, quantiles: Array, persistence: Array, conditional: Array) -> Tables:
    """What draws one direction's targets, for a flat or a shaped batch."""
    xp, batch = backend.xp, quantiles.shape[:-1]
    tables = {"targets": cells(xp, quantiles)[..., None, :, :]}
    if conditional is None:
        persistence = xp.broadcast_to(persistence, batch)
        return {
            **tables,
            "taps": lattice_taps(xp, -persistence[..., None], xp.ones_like(persistence))[..., None, :],
        }
    return {
        **tables,
        "following": xp.broadcast_to(cells(xp, conditional), (*batch, *cells(xp, conditional).shape)),
    }


def solve_scans(
    backend: Backend, tables: Tables, noise: Noise, grid: tuple[int, int], length: int, out: Array
) -> tuple[Array, Array]:
    """Scans (realisations, models, n, m, length) before their peaks are set, and those peaks."""
    xp, (n, m), lead = backend.xp, grid, noise.shape[:2]
    scans, bins = math.prod(lead), length // 2 + 1
    fresh = backend.fourier(backend.part(noise, 0, (n, m, bins, 2)), tables["amplitude"], [length], [length], out)
    used = n * m * bins * 2
    rows = _targets(backend, tables["rows"], backend.part(noise, used, (m - 1, n)))
    columns = _targets(backend, tables["columns"], backend.part(noise, used + n * (m - 1), (n - 1, m)))
    flat = xp.reshape(fresh, (scans, n, m, length))
    solved, peaks = backend.correlate(
        flat, xp.reshape(rows, (scans, m - 1, n)).mT, xp.reshape(columns, (scans, n - 1, m)), flat
    )
    return xp.reshape(solved, (*lead, n, m, length)), xp.reshape(peaks, (*lead, n, m))


def peak_gain(backend: Backend, table: Array, peaks: Array) -> Array:
    column = backend.xp.reshape(peaks, (*peaks.shape[:2], -1, 1))
    return backend.xp.reshape(backend.lookup(column, table, 0.0, HIGHEST_PEAK), (*peaks.shape, 1))


def _targets(backend: Backend, tables: Tables, noise: Noise) -> Array:
    """Markov chains of correlations along the steps of ``noise`` (realisations, models, steps, chains)."""
    xp, shape = backend.xp, noise.shape
    if not shape[2]:
        return backend.zeros(shape)
    scores = (
        backend.lattice(noise, tables["taps"])[0]
        if "taps" in tables
        else _by_class(backend, tables["following"], noise)
    )
    return xp.reshape(backend.lookup(xp.reshape(scores, (*shape[:2], -1, 1)), tables["targets"], -REACH, REACH), shape)


def _by_class(backend: Backend, following: Array, noise: Noise) -> Array:
    """Each normal score from the distribution that follows the class of the one before."""
    xp, shape, classes = backend.xp, noise.shape, following.shape[1]
    fresh = backend.read(noise)
    spread = xp.broadcast_to(xp.reshape(fresh, (*shape[:2], -1, 1)), (*shape[:2], shape[2] * shape[3], classes))
    options = xp.moveaxis(xp.reshape(backend.lookup(spread, following, -REACH, REACH), (*shape, classes)), 2, 0)
    fine = np.linspace(-REACH, REACH, 4097)
    edges = backend.asarray(np.interp(np.arange(1, classes) / classes, normal_cdf(fine), fine))

    def step(before: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array]]:
        now = xp.take_along_axis(inputs[0], xp.searchsorted(edges, before)[..., None], axis=-1)[..., 0]
        return now, (now,)

    if shape[2] == 1:
        return fresh
    _, (later,) = backend.scan(step, fresh[:, :, 0, :], (options[1:, ...],))
    return xp.concat([fresh[:, :, :1, :], xp.moveaxis(later, 0, 2)], axis=2)
