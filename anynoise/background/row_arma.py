"""Infrared backgrounds as an ARMA(1,1) per row, with shocks correlated between rows."""

from typing import Annotated, Literal, Self

import numpy as np

from anynoise.background import arma, measures
from anynoise.background.arma import START_SHOCKS
from anynoise.background.expected import MOST_ROWS, energy_of, in_track_energy, row_sums
from anynoise.background.measures import EnergySpectrum, Tracks
from anynoise.background.row_density import row_noise
from anynoise.core import checks
from anynoise.core.types import ArrayLike, Real, Seed, Shape, Spacing, Value
from anynoise.generator import position
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, Plan, Tuning, Whitened
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import take
from anynoise.numerics.levinson import lattice_taps
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend
from anynoise_backends.portable.arma_rows import Rows, mirrored, period

_BY_ROW = ("phi", "theta", "sigma", "mean")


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

    phi: Annotated[Value, checks.Range(-1, 1)]
    theta: Real
    sigma: Annotated[Value, checks.NOT_NEGATIVE]
    mean: Real
    rho: Annotated[Value, checks.CORRELATION]

    def __init__(
        self, phi: ArrayLike, theta: ArrayLike, sigma: ArrayLike, rho: ArrayLike, shape: Shape, mean: ArrayLike = 0.0
    ) -> None:
        super().__init__(phi=phi, theta=theta, sigma=sigma, rho=rho, shape=checks.sizes(shape, [2]), mean=mean)

    def set_up(self, backend: Backend) -> Plan:
        shapes = {name: checks.shape_of(getattr(self, name)) for name in _BY_ROW}
        shapes["rho, with an axis for rows"] = (*checks.shape_of(self.rho), 1)
        full = checks.broadcast(**shapes)
        checks.whole("the number of rows that have parameters", full[-1], 1)
        xp = backend.xp
        phi, theta, sigma, mean = self._by_row(backend, full)
        rho = xp.broadcast_to(backend.asarray(self.rho), full[:-1])
        rows = {
            "start": arma.start_weights(backend, phi),
            "taps": lattice_taps(xp, -phi[..., None], sigma / xp.sqrt((1 - phi) * (1 + phi))),
            "theta": theta[..., None],
            "mean": mean[..., None],
        }
        tables = {"shocks": lattice_taps(xp, -rho[..., None], xp.ones_like(rho))[..., None, :], "rows": rows}
        shocks = START_SHOCKS + self.shape[1]
        self._set(tuning=Tuning(scratch=2 * self.shape[0] * shocks, tiled_scratch=self.shape[0] * shocks))
        return Plan((self.shape[0], shocks), tables, batch_shape=full[:-1], state_shape=(1, shocks))

    @classmethod
    def fit(
        cls,
        image: ArrayLike,
        shape: Shape | None = None,
        *,
        rho_method: Literal["log", "least_squares", "simulation"] = "log",
        every: int = 1,
        representative: int | None = None,
        perturbation: float = 1.0,
        rng: Seed = None,
    ) -> Self:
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

        Examples
        --------
        >>> import anynoise as an
        >>> image = an.RowARMA(0.8, 0.0, 1.0, rho=0.6, shape=(32, 128)).sample(rng=0)
        >>> round(an.RowARMA.fit(image).rho, 1)
        0.6
        """
        # The fit needs SciPy, which is slow to import.
        from anynoise.background.row_fit import fit_row_arma

        return fit_row_arma(cls, image, shape, rho_method, every, representative, perturbation, rng)

    def expected_spectra(self, pixel_size: Spacing = 1.0) -> Tracks[EnergySpectrum]:
        """The exact expectation of `anynoise.background.energy_spectra` for one image of at most 65,536 rows.

        Parameters
        ----------
        pixel_size : float or (in-track, cross-track)

        Examples
        --------
        >>> import anynoise as an
        >>> an.RowARMA(0.0, 0.0, 1.0, 0.5, (8, 4)).expected_spectra().cross_track
        EnergySpectrum(frequency=array([0.25, 0.5 ]), energy=array([8., 8.]))
        """
        backend = self.set_up_backend()
        xp = backend.xp
        rows, columns = self.shape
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
        return measures.one_sided(backend, Tracks(cross_track, in_track), self.shape, pixel_size, scale)

    def _by_row(self, backend: Backend, shape: tuple[int, ...]) -> list[Array]:
        """φ, θ, σ and the mean, broadcast to ``shape``."""
        return [backend.xp.broadcast_to(backend.asarray(getattr(self, name)), shape) for name in _BY_ROW]

    def _row_parameters(self, backend: Backend) -> list[Array]:
        """Likewise, for every row of an image."""
        shape = self.tables["rows"]["mean"].shape[:-1]
        index = mirrored(np.arange(self.shape[0]), shape[-1])
        return [take(backend, values, index) for values in self._by_row(backend, shape)]

    def expectation(self, backend: Backend) -> Array:
        *_, mean = self._row_parameters(backend)
        return mean[..., None]

    def unit_tables(self, backend: Backend) -> Tables:
        xp, rows = backend.xp, self.tables["rows"]
        phi, theta = -rows["taps"][..., :1], rows["theta"]
        taps = xp.concat([rows["taps"][..., :2], 1 / xp.sqrt(1 - 2 * phi * theta + theta**2)], axis=-1)
        return {**self.tables, "rows": {**rows, "taps": taps, "mean": 0 * rows["mean"]}}

    def recur(self, block: Block) -> tuple[Array, Array]:
        taps, rows = block.tables["shocks"], Rows(**block.tables["rows"])
        first = position.remainder(block, period(rows.mean.shape[1]))
        return block.backend.arma_images(block.source, taps, block.carried, block.position, rows, first, block.out)

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        wide = self.set_up_backend()
        rows = self._row_parameters(wide)
        start = backend.asarray(arma.start_weights(wide, rows[0]))
        rho = backend.xp.broadcast_to(backend.asarray(self.rho), self.batch_shape)
        return row_noise(backend, signals, [backend.asarray(values) for values in rows], rho, start)
