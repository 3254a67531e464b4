"""The variance that a PSD gives each frequency of a grid, and whether those add up to the PSD's own power."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.fields.bin_integrals import Density, bin_frequencies, bin_means
from anynoise.fields.psd_density import checked_density, normalised, of_model, of_table
from anynoise.fields.psd_function import PsdFunction
from anynoise.fields.psd_table import Table, table_corners, table_power
from anynoise.models.base import Model
from anynoise.models.power_law import PowerLaw
from anynoise.numerics import grids, periodic
from anynoise_backends import Array, Backend, HostArray, to_host, widest_backend

Psd: TypeAlias = Model | PowerLaw | Table | dict[str, Array]
"""The forms in which a PSD is kept. The last is ``{"grid": density}``."""
Interpolation: TypeAlias = Literal["linear", "log"]
Binning: TypeAlias = Literal["sampled", "integrated", "rescaled"]

POWER_TOLERANCE = 0.05
_MODEL_COST = 8
"""Beside a formula's: a model's PSD may itself be an integral."""


def integrates(binning: Binning | None) -> bool:
    return binning in ("integrated", "rescaled")


@dataclasses.dataclass(frozen=True)
class BinnedPsd:
    """A PSD on the bins of a real FFT, with the options of `Spectral`."""

    psd: Psd
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    one_sided: bool
    interpolation: Interpolation
    binning: Binning | None

    @property
    def _share(self) -> float:
        """Of the density as given, at each of the two signs of a frequency."""
        return 0.5 if self.one_sided and not isinstance(self.psd, Model) else 1.0

    @property
    def _log(self) -> bool:
        return self.interpolation == "log"

    def per_bin(self, values: Array) -> Array:
        """One value for each of the batch, shaped to broadcast against the bins."""
        return values[(..., *[None] * len(self.shape))]

    def power(self, backend: Backend) -> tuple[Array, Array]:
        """Each frequency's variance for the signals over a scale, which keeps float32 in range, and that scale."""
        if isinstance(self.psd, PowerLaw):
            return self._power_law(backend, self.psd)
        density, scale = self._density(backend, self.psd)
        volume = math.prod(n * step for n, step in zip(self.shape, self.spacing, strict=True))
        # The volume may be out of range too, so most of it goes into the scale.
        root = 2.0 ** (math.frexp(volume)[1] // 2)
        power = self._share * density / (volume / root / root)
        scale = backend.asarray(scale / root)
        if self.binning == "rescaled" and not isinstance(self.psd, dict):
            # The deviation, since a variance may be out of range where the signals are not.
            total = periodic.total(backend, power, self.shape)
            return power / backend.xp.where(total > 0, total, 1.0), backend.asarray(self._deviation(self.psd))
        return power, scale

    def _power_law(self, backend: Backend, law: PowerLaw) -> tuple[Array, Array]:
        lowest = float(1 / max(np.multiply(self.shape, self.spacing)))
        nyquist = 0.5 / min(self.spacing)
        f = np.sqrt(grids.squared_norm(bin_frequencies(self.shape, self.spacing)))
        relative = law.relative_density(backend, backend.asarray(f.ravel()), lowest, nyquist)
        relative = backend.xp.reshape(relative, (*relative.shape[:-1], *f.shape))
        variance, scale = normalised(checks.within("variance", law.variance, checks.POSITIVE), 0)
        factor = self.per_bin(backend.asarray(variance)) / periodic.total(backend, relative, self.shape)
        return relative * factor, backend.asarray(scale)

    def _density(self, backend: Backend, psd: Model | Table | dict[str, Array]) -> tuple[Array, Array]:
        """The density in each bin for the signals over a scale, and that scale."""
        if isinstance(psd, dict):
            grid, scale = normalised(psd["grid"], len(self.shape))
            return backend.asarray(grid), scale
        if isinstance(psd, Model):
            model, scale = psd.normalised()
            density = self._in_bins(backend, of_model(backend, model), scale.shape)
            return checked_density(backend, density, self.shape), scale
        frequency, density = psd
        density, scale = normalised(density, 1)
        corners = table_corners(frequency, self._log) if integrates(self.binning) and len(self.shape) == 1 else ()
        return self._in_bins(backend, of_table(backend, frequency, density, self._log), scale.shape, corners), scale

    def _in_bins(
        self, backend: Backend, density: Density, batch: tuple[int, ...], corners: Sequence[float] | HostArray = ()
    ) -> Array:
        checks.fits_in_memory(backend, (*batch, *periodic.spectrum_shape(self.shape)))
        if not integrates(self.binning):
            return density(bin_frequencies(self.shape, self.spacing))
        cost = math.prod(batch) * (_MODEL_COST if isinstance(self.psd, Model) else 1)
        signed = isinstance(self.psd, Model) and bool(self.psd.lag_axes)
        return bin_means(backend, density, self.shape, self.spacing, cost=cost, signed=signed, corners=corners)

    def _deviation(self, psd: Model | Table) -> Array:
        """The root of a model's or a table's whole power, for each of the batch."""
        if isinstance(psd, Model):
            model, scale = psd.normalised()
            power = model.variance
        else:
            frequency, density = psd
            density, scale = normalised(density, 1)
            power = self._share * table_power(frequency, density, self._log, len(self.shape))
        backend = widest_backend(power, scale)
        return backend.xp.sqrt(backend.asarray(power)) * backend.asarray(scale)

    def warn_of_power(self, delivered: HostArray, function: Callable[..., ArrayLike] | None) -> None:
        """Warn if the variance is far from the PSD's power. ``function`` is the one that a grid was made from."""
        if isinstance(self.psd, Model | tuple):
            wanted = to_host(self._deviation(self.psd)) ** 2
            subject = "the model's is" if isinstance(self.psd, Model) else "the table's power is"
        elif function is not None and not integrates(self.binning):
            power = PsdFunction(function, self.shape, self.spacing).power(delivered / self._share, POWER_TOLERANCE / 2)
            if power is None:
                return
            wanted = self._share * power
            subject = "the function's power up to Nyquist is"
        else:
            return
        if (index := checks.first_false(abs(delivered - wanted) <= POWER_TOLERANCE * wanted)) is not None:
            checks.warn(
                f"the variance on this grid{checks.at_index(index)} is {delivered[index]:.3g}, but {subject}"
                f" {wanted[index]:.3g}. {self._advice()}"
            )

    def _advice(self) -> str:
        if integrates(self.binning):
            advice = 'binning="rescaled" scales it to that, and a finer spacing keeps what lies beyond Nyquist'
        else:
            advice = (
                'binning="integrated" gives each bin all the power within it, "rescaled" also makes up for any beyond'
                ' Nyquist, and "sampled" accepts this'
            )
        return f"{advice}. Circulant is exact for a model" if isinstance(self.psd, Model) else advice
