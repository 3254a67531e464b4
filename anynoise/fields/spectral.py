"""Periodic signals from any power spectral density."""

import math
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.fields.bin_integrals import Density, bin_frequencies, bin_means
from anynoise.fields.psd_density import checked_density, normalised, of_model, of_table
from anynoise.fields.psd_function import PsdFunction
from anynoise.fields.psd_table import as_table, table_corners, table_power
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan
from anynoise.generator.tables import Tables
from anynoise.models.base import Model
from anynoise.models.power_law import PowerLaw
from anynoise.models.saving import holds_code
from anynoise.numerics import grids, periodic
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend

POWER_TOLERANCE = 0.05
BINNINGS = ("sampled", "integrated", "rescaled")
_MODEL_COST = 8
"""Beside a formula's: a model's PSD may itself be an integral."""


class Spectral(Generator):
    """A periodic series, image or volume with a given PSD, frequencies in cycles per unit.

    The scale is physical: the variance is the sum of the two-sided PSD × bin width over all frequencies,
    positive and negative, zero included. It warns if that is more than 5% from a model's variance, a
    table's integral, or a function's integral up to Nyquist.

    Parameters
    ----------
    psd
        One of:

        - a function of the frequency's magnitude, or of its components if it takes one for each axis;
        - a table, zero outside its range: ``(frequency, density)``, rows of those pairs, a DataFrame of
          those columns, or a Series or DataArray indexed by frequency;
        - a `PowerLaw` or a `Model`;
        - ``{"grid": density}`` at the frequencies of ``numpy.fft.rfftn``, which is how a function is kept.

        Leading axes of the density are a batch.
    shape : int or tuple of int
        Its spectrum must fit in memory.
    spacing : float, or one per axis
    one_sided : bool
        The function, table or grid holds a series' whole power at positive frequencies.
    interpolation : "linear" or "log"
        How a table's rows are joined. "log" is straight on log-log axes, except beside a zero.
    binning : "sampled", "integrated" or "rescaled", optional
        A bin gets the PSD at its centre, with no warning; or its integral over the bin; or that, scaled to
        make up for the power beyond Nyquist. By default it is sampled, with the warning. A `PowerLaw` and
        a grid are always sampled.

    Attributes
    ----------
    variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> round(float(an.Spectral(lambda f: 2.0 + 0 * f, 10, spacing=0.5).variance), 9)
    4.0
    """

    _static = ("spacing", "one_sided", "interpolation", "binning")
    psd: Any
    spacing: tuple[float, ...]
    one_sided: bool
    interpolation: str
    binning: str | None
    variance: Any

    def __init__(
        self,
        psd: Any,
        shape: Any,
        spacing: Any = 1.0,
        *,
        one_sided: bool = False,
        interpolation: str = "linear",
        binning: str | None = None,
    ) -> None:
        shape = checks.sizes(shape, [1, 2, 3])
        self._set(
            shape=shape,
            spacing=checks.spacings(spacing, len(shape)),
            one_sided=_checked_sides(one_sided, shape),
            interpolation=checks.choice("interpolation", interpolation, ("linear", "log")),
            binning=None if binning is None else checks.choice("binning", binning, BINNINGS),
        )
        bins = periodic.spectrum_shape(shape)
        checks.fits_in_memory(widest_backend(), bins)
        if callable(psd):
            # Kept out of pickles and pytrees, which a lambda would break.
            self._cache["function"] = psd
            psd = self._tabulated(PsdFunction(psd, shape, self.spacing))
        self._set(psd=_checked(psd, bins))
        backend = self.set_up_backend()
        power, scale = self._power(backend)
        batch = power.shape[: -len(shape)]
        total = backend.xp.reshape(periodic.total(backend, power, shape), batch)
        advice = ' (binning="integrated" finds what lies between them)' * (not self._integrates)
        total = checks.within(f"the PSD's sum over the grid's frequencies{advice}", total, checks.POSITIVE)
        self._set(variance=total * scale * scale)
        self._adopt(
            Plan(
                (*bins, 2),
                {"amplitude": periodic.amplitude(backend, power, shape) * self._per_bin(scale)},
                batch_shape=batch,
            )
        )
        if self.binning in (None, "integrated") and not is_traced(total):
            self._warn_of_power()

    @property
    def _integrates(self) -> bool:
        return self.binning in ("integrated", "rescaled")

    @property
    def _share(self) -> float:
        """Of the density as given, at each of the two signs of a frequency."""
        return 0.5 if self.one_sided and not isinstance(self.psd, Model) else 1.0

    def _per_bin(self, values: Array) -> Array:
        return values[(..., *[None] * len(self.shape))]

    def _tabulated(self, function: PsdFunction) -> dict[str, Array]:
        grid = _checked({"grid": function.sampled()}, periodic.spectrum_shape(self.shape))
        if not self._integrates:
            return grid
        return {"grid": function.means(math.prod(grid["grid"].shape[: -len(self.shape)]))}

    def _power(self, backend: Backend) -> tuple[Array, Array]:
        """Each frequency's variance for the signals over a scale, which keeps float32 in range, and that scale."""
        if isinstance(self.psd, PowerLaw):
            return self._power_law(backend)
        density, scale = self._density(backend)
        volume = math.prod(n * step for n, step in zip(self.shape, self.spacing, strict=True))
        root = 2.0 ** (math.frexp(volume)[1] // 2)
        power, scale = self._share * density / (volume / root / root), backend.asarray(scale / root)
        if self.binning == "rescaled" and not isinstance(self.psd, dict):
            # The deviation, since a variance may be out of range where the signals are not.
            total = periodic.total(backend, power, self.shape)
            return power / backend.xp.where(total > 0, total, 1.0), backend.asarray(self._deviation())
        return power, scale

    def _power_law(self, backend: Backend) -> tuple[Array, Array]:
        lowest, nyquist = 1 / max(np.multiply(self.shape, self.spacing)), 0.5 / min(self.spacing)
        f = np.sqrt(grids.squared_norm(bin_frequencies(self.shape, self.spacing)))
        relative = self.psd.relative_density(backend, backend.asarray(f.ravel()), float(lowest), nyquist)
        relative = backend.xp.reshape(relative, (*relative.shape[:-1], *f.shape))
        variance, scale = normalised(checks.within("variance", self.psd.variance, checks.POSITIVE), 0)
        factor = self._per_bin(backend.asarray(variance)) / periodic.total(backend, relative, self.shape)
        return relative * factor, backend.asarray(scale)

    def _density(self, backend: Backend) -> tuple[Array, Array]:
        """The density in each bin for the signals over a scale, and that scale."""
        psd, log = self.psd, self.interpolation == "log"
        if isinstance(psd, dict):
            grid, scale = normalised(psd["grid"], len(self.shape))
            return backend.asarray(grid), scale
        if isinstance(psd, Model):
            model, scale = psd.normalised()
            return checked_density(backend, self._binned(backend, of_model(backend, model), scale), self.shape), scale
        table, scale = normalised(psd[1], 1)
        corners = table_corners(psd[0], log) if self._integrates and len(self.shape) == 1 else ()
        return self._binned(backend, of_table(backend, psd[0], table, log), scale, corners), scale

    def _binned(self, backend: Backend, density: Density, scale: Array, corners: Any = ()) -> Array:
        checks.fits_in_memory(backend, (*scale.shape, *periodic.spectrum_shape(self.shape)))
        if not self._integrates:
            return density(bin_frequencies(self.shape, self.spacing))
        signed, cost = False, math.prod(scale.shape)
        if isinstance(self.psd, Model):
            signed, cost = bool(self.psd.lag_axes), _MODEL_COST * cost
        return bin_means(backend, density, self.shape, self.spacing, cost=cost, signed=signed, corners=corners)

    def _deviation(self) -> Array:
        """The root of a model's or a table's whole power, for each of the batch."""
        if isinstance(self.psd, Model):
            model, scale = self.psd.normalised()
            power = model.variance
        else:
            table, scale = normalised(self.psd[1], 1)
            power = self._share * table_power(self.psd[0], table, self.interpolation == "log", len(self.shape))
        backend = widest_backend(power, scale)
        return backend.xp.sqrt(backend.asarray(power)) * backend.asarray(scale)

    def _warn_of_power(self) -> None:
        delivered = to_host(self.variance)
        if isinstance(self.psd, Model | tuple):
            wanted = to_host(self._deviation()) ** 2
            subject = "the model's is" if isinstance(self.psd, Model) else "the table's power is"
        elif "function" in self._cache and not self._integrates:
            function = PsdFunction(self._cache["function"], self.shape, self.spacing)
            if (power := function.power(delivered / self._share, POWER_TOLERANCE / 2)) is None:
                return
            wanted, subject = self._share * power, "the function's power up to Nyquist is"
        else:
            return
        if (index := checks.first_false(abs(delivered - wanted) <= POWER_TOLERANCE * wanted)) is None:
            return
        advice = 'binning="rescaled" scales it to that, and a finer spacing keeps what lies beyond Nyquist'
        if not self._integrates:
            advice = (
                'binning="integrated" gives each bin all the power within it, "rescaled" also makes up for any beyond'
                ' Nyquist, and "sampled" accepts this'
            )
        checks.warn(
            f"the variance on this grid{checks.at_index(index)} is {delivered[index]:.3g}, but {subject}"
            f" {wanted[index]:.3g}. {advice}" + ". Circulant is exact for a model" * isinstance(self.psd, Model)
        )

    def replace(self, **changes: Any) -> Self:
        if "psd" not in changes and isinstance(self.psd, dict):
            if "function" not in self._cache and changes.keys() & {"shape", "spacing", "binning"}:
                raise ValueError("this Spectral holds its PSD only on its own grid; give psd= again to change the grid")
            changes["psd"] = self._cache.get("function", self.psd)
        return super().replace(**changes)

    def covariance(self, r: Any) -> Array:
        """The covariance that is delivered at lags ``r`` on the grid, which are vectors if it has several axes."""
        return periodic.delivered_covariance(
            self.set_up_backend(), self.tables["amplitude"], self.shape, r, self.spacing
        )

    def saved_arguments(self) -> dict[str, Any]:
        arguments = self.arguments
        if isinstance(self.psd, Model) and holds_code(self.psd):
            power, scale = self._power(widest_backend())
            grid = power * self._per_bin(scale) ** 2 * math.prod(self.shape) * math.prod(self.spacing)
            arguments.update(psd={"grid": grid}, one_sided=False)
        return arguments

    def describe(self) -> Description:
        return Description(covariance=self.covariance, periodic=True)

    def unit_tables(self, backend: Backend) -> Tables:
        return {"amplitude": periodic.unit_amplitude(backend, self.tables["amplitude"], self.shape)}

    def synthesize(self, block: Block) -> Array:
        backend, tables, noise, out = block[:4]
        return backend.fourier(noise, tables["amplitude"], self.shape, self.shape, out)


def _checked_sides(one_sided: Any, shape: tuple[int, ...]) -> bool:
    if not isinstance(one_sided, bool | np.bool_):
        raise TypeError(f"one_sided must be True or False; got {one_sided!r:.80}")
    if one_sided and len(shape) > 1:
        raise ValueError(
            f"one_sided is for series, since a field's PSD can be folded in several ways; got shape {shape}. Halve a"
            " density over half of the frequencies, and divide a radial spectrum by 2π f in 2-D or 4π f² in 3-D"
        )
    return bool(one_sided)


def _checked(psd: Any, bins: tuple[int, ...]) -> Any:
    if isinstance(psd, Model):
        psd.check_dimension(len(bins))
    if isinstance(psd, Model | PowerLaw):
        return psd
    if isinstance(psd, dict) and psd.keys() == {"grid"}:
        density = checks.parameter("psd", psd["grid"], checks.NOT_NEGATIVE)
        if checks.shape_of(density)[-len(bins) :] != bins:
            raise ValueError(f"psd must give one value for each of {bins} frequencies; got {checks.shape_of(density)}")
        return {"grid": density}
    return as_table(psd)
