"""What `CrossSpectral` does with its tables: its signals and their statistics."""

import math
from typing import TYPE_CHECKING

import numpy as np

from anynoise.core.types import ArrayLike
from anynoise.fields.cross import forms, mixing, synthesis
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic as rings
from anynoise.numerics.arrays import safe_sqrt, take
from anynoise.numerics.grids import whole_steps
from anynoise.series.state_space import StateSpace, refuse_bursts
from anynoise_backends import Array, Backend, HostArray


class MixedNoise(Generator):
    """White noise mixed by the table ``"factors"``: at each bin of one FFT, or as a filter of ``taps`` steps."""

    # Annotations that were really there would be taken for a constructor's arguments.
    if TYPE_CHECKING:
        length: int
        spacing: float
        periodic: bool
        taps: int | None
        bursts: StateSpace | None

        def __init__(self, **arguments: object) -> None: ...

    @property
    def _envelope_states(self) -> int:
        return 0 if self.bursts is None else self.bursts.angles.shape[-2]

    def synthesize(self, block: Block) -> Array:
        if self.streams:
            return super().synthesize(block)
        return _with_mean(block, synthesis.periodic_signals(block, self.length))

    def begin(self, block: Block) -> Array:
        return synthesis.first_state(block, self.taps or 0, self.shape[1], self._envelope_states)

    def recur(self, block: Block) -> tuple[Array, Array]:
        values, state = synthesis.stream_steps(block, self.taps or 0, self.shape[1])
        return _with_mean(block, values), state

    def _bin_powers(self, channels: int | None = None) -> tuple[Backend, int, Array, Array]:
        """The set-up backend, an FFT size that holds all the lags, and `synthesis.bin_powers` of the first channels."""
        backend, p = self.set_up_backend(), self.shape[1]
        size = self.length if self.taps is None else mixing.segment_size(self.taps, p)
        factors = mixing.by_frequency(backend, self.tables["factors"], p)[..., : channels or p]
        return backend, size, *synthesis.bin_powers(backend, factors, size, self.periodic)

    def spectra(self) -> tuple[HostArray, Array]:
        """The cross-spectra that are delivered, as a two-sided table.

        Returns
        -------
        frequency : array (n,)
            From 0 to Nyquist.
        matrices : complex array (..., n, p, p)

        Examples
        --------
        >>> import anynoise as an
        >>> frequency, matrices = an.CrossSpectral(lambda f: [[2, 1], [1, 3]], 4).spectra()
        >>> frequency, matrices[1].real.round(6)
        (array([0.  , 0.25, 0.5 ]), array([[2., 1.],
               [1., 3.]]))
        """
        _, size, powers, scale = self._bin_powers()
        scale = scale * math.sqrt(size * self.spacing)
        return np.fft.rfftfreq(size, self.spacing), powers * scale[..., :, None] * scale[..., None, :]

    def covariance(self, r: ArrayLike) -> Array:
        """The covariance that is delivered.

        Parameters
        ----------
        r : array
            Lags that are whole multiples of the spacing.

        Returns
        -------
        array
            The batch's axes, then those of ``r``, then the matrix of ``E[x(t + r) x(t)ᵀ]``.

        Examples
        --------
        >>> import anynoise as an
        >>> an.CrossSpectral(lambda f: [[1, 1], [1, 1]], 10, delays=[0, 2]).covariance(2).round(6) + 0
        array([[0., 0.],
               [1., 0.]])
        """
        return self._covariance(whole_steps(r, self.spacing))

    def _covariance(self, steps: HostArray, channels: int | None = None) -> Array:
        backend, size, powers, scale = self._bin_powers(channels)
        ring = backend.fft.irfft(powers.mT, n=size, axis=-3, norm="forward") * scale[..., :, None] * scale[..., None, :]
        within = np.asarray(abs(steps) < (self.taps or math.inf))
        return take(backend, ring, np.asarray(steps % size), -3) * backend.asarray(within[..., None, None])

    def describe(self) -> Description:
        def among_first(p: int) -> tuple[Array, Array]:
            both = self._covariance(np.arange(2), p)
            return both[..., 0, :, :], both[..., 1, :, :]

        return Description(lag_covariances=among_first, periodic=self.periodic, cross_spectra=self.spectra)

    def expectation(self, backend: Backend) -> Array:
        return backend.asarray(self.tables["mean"])

    def unit_tables(self, backend: Backend) -> Tables:
        refuse_bursts(self.bursts)
        wide, size, powers, scale = self._bin_powers()
        shares = forms.diagonal(wide.xp, wide.xp.real(powers)) * rings.multiplicity(wide, (size,))[:, None]
        deviations = safe_sqrt(wide.xp, wide.xp.sum(shares, axis=-2, keepdims=True)) * scale
        factors = mixing.by_frequency(wide, self.tables["factors"], self.shape[1])
        unit = factors / wide.xp.where(deviations > 0, deviations, 1.0)[..., None, :]
        return {**self.tables, "factors": backend.table(mixing.laid_out(wide, unit)), "mean": 0 * self.tables["mean"]}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if self.bursts is not None:
            self.bursts.check_precision(backend, steps)


def _with_mean(block: Block, values: Array) -> Array:
    # As one long row, because adding p values at a time is slow.
    flat = block.xp.reshape(values, (*values.shape[:2], math.prod(values.shape[2:])))
    return block.xp.reshape(flat + block.xp.tile(block.tables["mean"][:, 0, :], (1, values.shape[2])), values.shape)
