"""Periodic signals from any power spectral density."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, get_args

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Shape, Spacing, SupportsArray
from anynoise.fields.psd_function import PsdFunction
from anynoise.fields.psd_power import BinnedPsd, Binning, Interpolation, Psd, integrates
from anynoise.fields.psd_table import ReadTable, as_table
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, Tuning, Whitened
from anynoise.generator.tables import Tables
from anynoise.models.base import Model
from anynoise.models.power_law import PowerLaw
from anynoise.models.saving import holds_code
from anynoise.numerics import periodic
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend

PsdLike: TypeAlias = (
    Callable[..., ArrayLike]
    | Sequence[ArrayLike]
    | SupportsArray
    | ReadTable
    | PowerLaw
    | Model
    | Mapping[str, ArrayLike]
)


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
        That which is delivered.

    Examples
    --------
    >>> import anynoise as an
    >>> round(float(an.Spectral(lambda f: 2.0 + 0 * f, 10, spacing=0.5).variance), 9)
    4.0
    """

    _stacks = True
    _static = ("spacing", "one_sided", "interpolation", "binning")
    psd: Psd
    spacing: tuple[float, ...]
    one_sided: bool
    interpolation: Interpolation
    binning: Binning | None
    variance: Array

    def __init__(
        self,
        psd: PsdLike,
        shape: Shape,
        spacing: Spacing = 1.0,
        *,
        one_sided: bool = False,
        interpolation: Interpolation = "linear",
        binning: Binning | None = None,
    ) -> None:
        sizes = checks.sizes(shape, [1, 2, 3])
        steps = checks.spacings(spacing, len(sizes))
        one_sided = checked_sides(one_sided, sizes)
        checks.choice("interpolation", interpolation, get_args(Interpolation))
        if binning is not None:
            checks.choice("binning", binning, get_args(Binning))
        bins = periodic.spectrum_shape(sizes)
        checks.fits_in_memory(widest_backend(), bins)
        if callable(psd):
            # Kept out of pickles and pytrees, which a lambda would break.
            self._cache["function"] = psd
            psd = {"grid": _tabulated(PsdFunction(psd, sizes, steps), bins, binning)}
        super().__init__(
            psd=_checked_psd(psd, bins),
            shape=sizes,
            spacing=steps,
            one_sided=one_sided,
            interpolation=interpolation,
            binning=binning,
        )

    def set_up(self, backend: Backend) -> Plan:
        binned = self._binned()
        power, scale = binned.power(backend)
        batch = power.shape[: -len(self.shape)]
        total = backend.xp.reshape(periodic.total(backend, power, self.shape), batch)
        advice = "" if integrates(self.binning) else ' (binning="integrated" finds what lies between them)'
        total = checks.within(f"the PSD's sum over the grid's frequencies{advice}", total, checks.POSITIVE)
        self._set(variance=total * scale * scale)
        if self.binning in (None, "integrated") and not is_traced(total):
            binned.warn_of_power(to_host(self.variance), self._cache.get("function"))
        amplitude = periodic.amplitude(backend, power, self.shape) * binned.per_bin(scale)
        noise_shape = (*periodic.spectrum_shape(self.shape), 2)
        self._set(tuning=Tuning(math.prod(noise_shape), tiled_scratch=math.prod(noise_shape)))
        return Plan(noise_shape, {"amplitude": amplitude}, batch_shape=batch)

    def synthesize(self, block: Block) -> Array:
        return block.backend.fourier(block.source, block.tables["amplitude"], self.shape, self.shape, block.out)

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        table = self.batched_tables(backend)["amplitude"]
        return Whitened(*periodic.noise_of(backend, signals, table, self.shape))

    def _binned(self) -> BinnedPsd:
        return BinnedPsd(self.psd, self.shape, self.spacing, self.one_sided, self.interpolation, self.binning)

    def replace(self, **changes: Any) -> Self:
        if "psd" not in changes and isinstance(self.psd, dict):
            if "function" not in self._cache and changes.keys() & {"shape", "spacing", "binning"}:
                raise ValueError("this Spectral holds its PSD only on its own grid; give psd= again to change the grid")
            changes["psd"] = self._cache.get("function", self.psd)
        return super().replace(**changes)

    def covariance(self, r: ArrayLike) -> Array:
        """The covariance that is delivered.

        Parameters
        ----------
        r : array
            Lags on the grid. If that has several axes, they are vectors along the last axis of ``r``.

        Returns
        -------
        array
            The batch's axes, then those over the lags.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Spectral(an.Gaussian(2.0), 64).covariance([0, 1, 63]).round(3)
        array([1.   , 0.882, 0.882])
        """
        return periodic.delivered_covariance(
            self.set_up_backend(), self.tables["amplitude"], self.shape, r, self.spacing
        )

    def saved_arguments(self) -> dict[str, Any]:
        arguments = self.arguments
        if isinstance(self.psd, Model) and holds_code(self.psd):
            binned = self._binned()
            power, scale = binned.power(widest_backend())
            grid = power * binned.per_bin(scale) ** 2 * math.prod(self.shape) * math.prod(self.spacing)
            arguments.update(psd={"grid": grid}, one_sided=False)
        return arguments

    def describe(self) -> Description:
        return Description(covariance=self.covariance, periodic=True)

    def unit_tables(self, backend: Backend) -> Tables:
        return {"amplitude": periodic.unit_amplitude(backend, self.tables["amplitude"], self.shape)}


def checked_sides(one_sided: object, shape: tuple[int, ...]) -> bool:
    checks.switch("one_sided", one_sided)
    if one_sided and len(shape) > 1:
        raise ValueError(
            f"one_sided is for series, since a field's PSD can be folded in several ways; got shape {shape}. Halve a"
            " density over half of the frequencies, and divide a radial spectrum by 2π f in 2-D or 4π f² in 3-D"
        )
    return bool(one_sided)


def _tabulated(function: PsdFunction, bins: tuple[int, ...], binning: Binning | None) -> Array:
    # Even where it is to be integrated, its samples check the function and show its batch.
    samples = _checked_grid(function.sampled(), bins)
    return function.means(math.prod(samples.shape[: -len(bins)])) if integrates(binning) else samples


def _checked_grid(grid: ArrayLike, bins: tuple[int, ...]) -> Array:
    density = checks.parameter("psd", grid, checks.NOT_NEGATIVE)
    if checks.shape_of(density)[-len(bins) :] != bins:
        raise ValueError(f"psd must give one value for each of {bins} frequencies; got {checks.shape_of(density)}")
    return density


def _checked_psd(psd: PsdLike, bins: tuple[int, ...]) -> Psd:
    if isinstance(psd, Model):
        psd.check_dimension(len(bins))
    if isinstance(psd, Model | PowerLaw):
        return psd
    if isinstance(psd, dict) and psd.keys() == {"grid"}:
        return {"grid": _checked_grid(psd["grid"], bins)}
    return as_table(psd)
