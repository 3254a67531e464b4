"""The expected energy spectra of images, which the generators report and their fits match."""

from collections.abc import Sequence

from anynoise.background import arma
from anynoise_backends import Array, Backend

MOST_ROWS = 1 << 16
"""For a fit or the expected spectra, whose cost grows as the square of the rows."""


def row_sums(backend: Backend, row: Sequence[Array]) -> Array:
    """For each distance, the covariances at ρ = 1 of all pairs of rows that far apart, summed, from (φ, θ, σ)."""
    xp, rows = backend.xp, row[0].shape[-1]

    def at_distance(_: None, inputs: tuple[Array, ...]) -> tuple[None, tuple[Array]]:
        index = backend.count(rows) + inputs[0]
        pairs = arma.covariance(row, [xp.take(values, index % rows, axis=-1) for values in row])
        return None, (xp.sum(xp.where(index < rows, pairs, 0.0), axis=-1),)

    _, (sums,) = backend.scan(at_distance, None, (backend.count(rows),))
    return xp.moveaxis(sums, 0, -1)


def in_track_energy(backend: Backend, sums: Array, means: Array, rho: Array) -> Array:
    """The expected squared DFT of a column, from `row_sums` and the rows' means."""
    of_means = backend.xp.abs(backend.fft.rfft(means - backend.xp.mean(means, axis=-1, keepdims=True))) ** 2
    return of_means + energy_of(backend, sums * rho[..., None] ** backend.arange(sums.shape[-1]))


def energy_of(backend: Backend, lag_sums: Array) -> Array:
    """The expected squared DFT of a line, from its covariances summed over all pairs at each distance."""
    return 2 * backend.xp.real(backend.fft.rfft(lag_sums)) - lag_sums[..., :1]
