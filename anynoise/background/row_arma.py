"""Infrared backgrounds as an ARMA(1,1) per row, with shocks correlated between rows."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from anynoise.background import arma, measures
from anynoise.background.arma import START_SHOCKS
from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, Plan, Tuning
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import take
from anynoise.numerics.levinson import lattice_taps
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend

MOST_ROWS = 1 << 16
"""For a fit or the expected spectra, whose cost grows as the square of the rows."""


class RowARMA(Generator):
    """An image whose row l is ``mean + z`` with ``z[t] = φ z[t-1] + a[t] - θ a[t-1]``.

    The shocks ``a`` have deviation σ, and those of neighbouring rows have correlation ρ. The first row
    and column are already stationary. It streams by rows.

    Parameters
    ----------
    phi, theta, sigma, mean : float or array
        The last axis runs over rows. Beyond it the rows' parameters are mirrored, back and forth.
    rho : float or array
        It has no axis over rows.
    shape : (rows, columns)

    References
    ----------
    D. F. Strenzwilk, M. P. Meredith and W. T. Federer (1989), A two dimensional ARMA model for the
    simulation of IR backgrounds, Cornell University BU-1021-M.

    Examples
    --------
    >>> import anynoise as an
    >>> an.RowARMA(0.9, 0.2, sigma=0.5, rho=0.89, shape=(250, 500), mean=13.1).sample(2, rng=0).shape
    (2, 250, 500)
    """

    _BY_ROW: ClassVar = {
        "phi": checks.Range(-1, 1),
        "theta": checks.FINITE,
        "sigma": checks.NOT_NEGATIVE,
        "mean": checks.FINITE,
    }
    phi: Any
    theta: Any
    sigma: Any
    rho: Any
    mean: Any

    def __init__(self, phi: Any, theta: Any, sigma: Any, rho: Any, shape: Any, mean: Any = 0.0) -> None:
        given = {"phi": phi, "theta": theta, "sigma": sigma, "mean": mean}
        self._set(**{name: checks.parameter(name, value, self._BY_ROW[name]) for name, value in given.items()})
        self._set(rho=checks.parameter("rho", rho, checks.CORRELATION), shape=checks.sizes(shape, [2]))
        backend, shapes = (
            self.set_up_backend(),
            {name: checks.shape_of(getattr(self, name)) for name in given},
        )
        full = checks.broadcast(**shapes, **{"rho, with an axis for rows": (*checks.shape_of(self.rho), 1)})
        checks.whole("the number of rows that have parameters", full[-1], 1)
        xp = backend.xp
        phi, theta, sigma, mean = (xp.broadcast_to(backend.asarray(getattr(self, name)), full) for name in given)
        rho = xp.broadcast_to(backend.asarray(self.rho), full[:-1])
        rows = {
            "start": arma.start_weights(xp, phi),
            "taps": lattice_taps(xp, -phi[..., None], sigma / xp.sqrt((1 - phi) * (1 + phi))),
            "theta": theta[..., None],
            "mean": mean[..., None],
        }
        tables = {"shocks": lattice_taps(xp, -rho[..., None], xp.ones_like(rho))[..., None, :], "rows": rows}
        shocks = START_SHOCKS + self.shape[1]
        self._set(tuning=Tuning(scratch=2 * self.shape[0] * shocks))
        self._adopt(Plan((self.shape[0], shocks), tables, batch_shape=full[:-1], state_shape=(1, shocks)))

    @classmethod
    def fit(
        cls,
        image: Any,
        shape: Any = None,
        *,
        rho_method: str = "log",
        every: int = 1,
        representative: int | None = None,
        perturbation: float = 1.0,
        rng: Any = None,
    ) -> "RowARMA":
        """Fit each row by exact maximum likelihood, then ρ to the in-track spectrum.

        A `DataWarning` gives the size of any misfit along the image's rows, columns or diagonals.

        Parameters
        ----------
        image : array (rows, columns)
            Of at most 65,536 rows.
        shape : (rows, columns), optional
            Of the images to generate; by default that of ``image``.
        rho_method : "log", "least_squares" or "simulation"
            Match the expected spectrum in log power, or by the paper's least squares, or do the latter
            with simulated images.
        every : int
            Fit only every so many rows, and interpolate between them.
        representative : int, optional
            Average the parameters over groups of this many rows, then perturb each row's at random
            within ``perturbation`` (0 to 1) of the group's observed bounds.
        rng : optional
            For the simulation and the perturbation.
        """
        from anynoise.background.image_fit import fit_row_arma

        return fit_row_arma(cls, image, shape, rho_method, every, representative, perturbation, rng)

    def expected_spectra(self, pixel_size: Any = 1.0) -> measures.Tracks:
        """The exact expectation of `anynoise.background.energy_spectra` for one image of at most 65,536 rows."""
        backend = self.set_up_backend()
        xp, (rows, columns) = backend.xp, self.shape
        checks.whole("the number of rows", rows, 1, MOST_ROWS)
        checks.fits_in_memory(backend, (*self.batch_shape, rows, columns))
        phi, theta, sigma, mean = self._row_parameters(backend)
        scale = magnitude(xp, xp.concat([sigma, mean - mean[..., :1]], axis=-1))
        sigma, mean = sigma / scale, (mean - mean[..., :1]) / scale
        row = [phi, theta, sigma]
        lags = backend.arange(columns - 1)
        variance = arma.covariance(row, row)[..., None]
        lag_one = phi[..., None] * variance - (theta * sigma**2)[..., None]
        acov = xp.mean(xp.concat([variance, lag_one * phi[..., None] ** lags], axis=-1), axis=-2)
        cross_track = energy_of(backend, acov * (columns - backend.arange(columns)))
        in_track = in_track_energy(backend, row_sums(backend, row), mean, backend.asarray(self.rho))
        return measures.one_sided(backend, measures.Tracks(cross_track, in_track), self.shape, pixel_size, scale)

    def _row_parameters(self, backend: Backend) -> list[Array]:
        rows = self.tables["rows"]["mean"].shape[:-1]
        full = (backend.xp.broadcast_to(backend.asarray(getattr(self, name)), rows) for name in self._BY_ROW)
        return [take(backend, values, _mirrored(0, self.shape[0], rows[-1])) for values in full]

    def expectation(self, backend: Backend) -> Array:
        return self._row_parameters(backend)[3][..., None]

    def unit_tables(self, backend: Backend) -> Tables:
        xp, rows = backend.xp, self.tables["rows"]
        phi, theta = -rows["taps"][..., :1], rows["theta"]
        taps = xp.concat([rows["taps"][..., :2], 1 / xp.sqrt(1 - 2 * phi * theta + theta**2)], axis=-1)
        return {**self.tables, "rows": {**rows, "taps": taps, "mean": 0 * rows["mean"]}}

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, tables, noise, _, position, state = block[:6]
        xp, (count, models, steps), columns = backend.xp, noise.shape[:3], self.shape[1]
        index = _mirrored(position, steps, tables["rows"]["mean"].shape[1])
        row = {name: take(backend, table, index, 1) for name, table in tables["rows"].items()}
        shocks, state = backend.lattice(noise, tables["shocks"], state, position)
        start = xp.sum(shocks[..., :START_SHOCKS] * row["start"], axis=-1, keepdims=True)
        drive = xp.reshape(
            xp.concat([start, shocks[..., START_SHOCKS:]], axis=-1), (count, models * steps, columns + 1, 1)
        )
        filtered, _ = backend.lattice(drive, xp.reshape(row["taps"], (models * steps, 1, 3)), out=drive)
        filtered = xp.reshape(filtered, (count, models, steps, columns + 1))
        values = filtered[..., :-1] * -row["theta"]
        values += filtered[..., 1:]
        values += row["mean"]
        return values, state


def row_sums(backend: Backend, row: Sequence[Array]) -> Array:
    """For each distance, the covariances at ρ = 1 of all pairs of rows that far apart, summed, from (φ, θ, σ)."""
    xp, rows = backend.xp, row[0].shape[-1]

    def at_distance(_: None, inputs: tuple[Array, ...]) -> tuple[None, tuple[Array]]:
        index = backend.count(rows) + inputs[0]
        pairs = arma.covariance(row, [xp.take(values, index % rows, axis=-1) for values in row])
        return None, (xp.sum(xp.where(index < rows, pairs, 0.0), axis=-1),)

    return xp.moveaxis(backend.scan(at_distance, None, (backend.count(rows),))[1][0], 0, -1)


def in_track_energy(backend: Backend, sums: Array, means: Array, rho: Array) -> Array:
    """The expected squared DFT of a column, from `row_sums` and the rows' means."""
    of_means = backend.xp.abs(backend.fft.rfft(means - backend.xp.mean(means, axis=-1, keepdims=True))) ** 2
    return of_means + energy_of(backend, sums * rho[..., None] ** backend.arange(sums.shape[-1]))


def energy_of(backend: Backend, lag_sums: Array) -> Array:
    """The expected squared DFT of a line, from its covariances summed over all pairs at each distance."""
    return 2 * backend.xp.real(backend.fft.rfft(lag_sums)) - lag_sums[..., :1]


def _mirrored(first: int, count: int, rows: int) -> Array:
    """Row numbers that run to the last and back again, without repeating either end."""
    phase = (first + np.arange(count)) % max(2 * rows - 2, 1)
    return np.minimum(phase, 2 * rows - 2 - phase)
