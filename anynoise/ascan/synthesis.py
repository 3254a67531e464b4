"""From white noise to a scan: draw targets, shape the spectrum, solve, set the peaks."""

import math

from anynoise.ascan.correlation_chains import draw_chains
from anynoise.generator.tables import Tables
from anynoise_backends import Array, Backend, Noise

HIGHEST_PEAK = 8.0
"""The gain is tabulated for peaks from 0 to this many times the RMS."""


def noise_size(grid: tuple[int, int], length: int) -> int:
    """Each signal's half spectrum, then the rows' targets, then the columns'."""
    n, m = grid
    return n * m * 2 * (length // 2 + 1) + n * (m - 1) + m * (n - 1)


def solve_scans(
    backend: Backend, tables: Tables, noise: Noise, grid: tuple[int, int], length: int, out: Array | None = None
) -> tuple[Array, Array]:
    """Scans (realisations, models, n, m, length) before their peaks are set, and those peaks."""
    xp, lead = backend.xp, noise.shape[:2]
    n, m = grid
    scans, bins = math.prod(lead), length // 2 + 1
    fresh = backend.fourier(backend.part(noise, 0, (n, m, bins, 2)), tables["amplitude"], [length], [length], out)
    used = n * m * bins * 2
    rows = draw_chains(backend, tables["rows"], backend.part(noise, used, (m - 1, n)))
    columns = draw_chains(backend, tables["columns"], backend.part(noise, used + n * (m - 1), (n - 1, m)))
    flat = xp.reshape(fresh, (scans, n, m, length))
    solved, peaks = backend.correlate(
        flat, xp.reshape(rows, (scans, m - 1, n)).mT, xp.reshape(columns, (scans, n - 1, m)), flat
    )
    return xp.reshape(solved, (*lead, n, m, length)), xp.reshape(peaks, (*lead, n, m))


def peak_gain(backend: Backend, table: Array, peaks: Array) -> Array:
    """The factor (..., 1) for each signal, looked up by its peak."""
    column = backend.xp.reshape(peaks, (*peaks.shape[:2], -1, 1))
    return backend.xp.reshape(backend.lookup(column, table, 0.0, HIGHEST_PEAK), (*peaks.shape, 1))
