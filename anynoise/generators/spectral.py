"""Periodic signals from any power spectral density."""

import inspect
import math
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.generators import periodic
from anynoise.generators.base import Generator
from anynoise.generators.blocks import Tables
from anynoise.models.base import Model
from anynoise.models.power_law import PowerLaw
from anynoise.numerics import grids
from anynoise.numerics.arrays import interpolate
from anynoise_backends import Array, Backend, Noise, is_traced, to_host, widest_backend


class Spectral(Generator):
    """A periodic series, image or volume with a given two-sided PSD, frequencies in cycles per unit.

    The scale is physical: the variance is the sum of PSD × bin width over all frequencies, positive and
    negative, zero included.

    Parameters
    ----------
    psd
        One of:

        - a function of the frequency's magnitude, or of its components if it takes one for each axis;
        - a table ``(frequency, density)``, joined by lines and zero outside; halve a one-sided density;
        - a `PowerLaw` or a `Model`;
        - ``{"grid": density}`` at the frequencies of ``numpy.fft.rfftn``, which is how a function is kept.

        Leading axes of the density are a batch.
    shape : int or tuple of int
    spacing : float, or one per axis

    Attributes
    ----------
    variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> round(float(an.Spectral(lambda f: 2.0 + 0 * f, 10, spacing=0.5).variance), 9)
    4.0
    """

    _static = ("spacing",)
    psd: Any
    spacing: tuple[float, ...]
    variance: Any

    def __init__(self, psd: Any, shape: Any, spacing: Any = 1.0) -> None:
        shape = checks.sizes(shape, [1, 2, 3])
        self._set(shape=shape, spacing=checks.spacings(spacing, len(shape)))
        bins = periodic.spectrum_shape(shape)
        checks.fits_in_memory(widest_backend(), bins)
        if callable(psd):
            # Kept out of pickles and pytrees, which a lambda would break.
            self._cache["function"] = psd
            psd = {"grid": self._call(psd, bins)}
        self._set(psd=_checked(psd, bins))
        backend = self._setup_backend()
        power = self._power(backend, bins)
        batch = power.shape[: -len(shape)]
        variance = backend.xp.reshape(periodic.total(backend, power, shape), batch)
        self._set(variance=checks.within("the PSD's sum over the grid's frequencies", variance, checks.POSITIVE))
        self._finish((*bins, 2), batch, amplitude=periodic.amplitude(backend, power, shape))

    def _frequencies(self) -> list[Array]:
        axes = [np.fft.fftfreq(n, step) for n, step in zip(self.shape, self.spacing, strict=True)]
        return [*axes[:-1], np.fft.rfftfreq(self.shape[-1], self.spacing[-1])]

    def _call(self, function: Any, bins: tuple[int, ...]) -> Array:
        axes = self._frequencies()
        by_components = len(bins) > 1 and _required_arguments(function) == len(bins)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = (
                function(*np.meshgrid(*axes, indexing="ij"))
                if by_components
                else function(np.sqrt(grids.squared_norm(axes)))
            )
        values = checks.real("psd(f)", values)
        values = values + np.zeros(bins) if not checks.shape_of(values) else values
        if not is_traced(values) and values.shape[-len(bins) :] == bins and not np.isfinite(to_host(values).flat[0]):
            raise ValueError("psd(f) must be finite at f = 0; for 1/f noise use anynoise.PowerLaw, which has a cut-off")
        return values

    def _power(self, backend: Backend, bins: tuple[int, ...]) -> Array:
        xp, psd, axes = backend.xp, self.psd, self._frequencies()
        extents = [n * step for n, step in zip(self.shape, self.spacing, strict=True)]
        if isinstance(psd, dict):
            return backend.asarray(psd["grid"]) / math.prod(extents)
        f = backend.asarray(np.sqrt(grids.squared_norm(axes)).ravel())
        if isinstance(psd, PowerLaw):
            relative = psd._relative(backend, f, 1 / max(extents), 0.5 / min(self.spacing))
            relative = xp.reshape(relative, (*relative.shape[:-1], *bins))
            variance = backend.asarray(checks.within("variance", psd.variance, checks.POSITIVE))
            return relative * (variance[(..., *[None] * len(bins))] / periodic.total(backend, relative, self.shape))
        if isinstance(psd, Model):
            density = backend.asarray(psd.psd(grids.vectors(axes) if psd._axes else f, len(bins)))
            density = checks.within("the model's PSD", density, checks.NOT_NEGATIVE)
        else:
            density = interpolate(backend, backend.asarray(psd[0]), backend.asarray(psd[1]), f)
        return xp.reshape(density, (*density.shape[:-1], *bins)) / math.prod(extents)

    def replace(self, **changes: Any) -> Self:
        if "psd" not in changes and isinstance(self.psd, dict):
            if "function" not in self._cache and changes:
                raise ValueError("this Spectral holds its PSD only on its own grid; give psd= again to change the grid")
            changes["psd"] = self._cache.get("function", self.psd)
        return super().replace(**changes)

    def covariance(self, r: Any) -> Array:
        """The covariance that is delivered at lags ``r`` on the grid, which are vectors if it has several axes."""
        return periodic.delivered_covariance(
            self._setup_backend(), self._tables["amplitude"], self.shape, r, self.spacing
        )

    def _saved_arguments(self) -> dict[str, Any]:
        arguments = self._arguments()
        if isinstance(self.psd, Model) and self.psd._has_function():
            power = self._power(widest_backend(), self.noise_shape[:-1])
            arguments["psd"] = {"grid": power * math.prod(self.shape) * math.prod(self.spacing)}
        return arguments

    def _unit_tables(self, backend: Backend) -> Tables:
        return {"amplitude": periodic.unit_amplitude(backend, self._tables["amplitude"], self.shape)}

    def _synthesize(self, backend: Backend, tables: Tables, noise: Noise, out: Array) -> Array:
        return backend.fourier(noise, tables["amplitude"], self.shape, self.shape, out)


def _required_arguments(function: Any) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 1
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)


def _checked(psd: Any, bins: tuple[int, ...]) -> Any:
    if isinstance(psd, Model):
        psd._check_dimension(len(bins))
    if isinstance(psd, Model | PowerLaw):
        return psd
    if isinstance(psd, dict) and psd.keys() == {"grid"}:
        density = checks.parameter("psd", psd["grid"], checks.NOT_NEGATIVE)
        if checks.shape_of(density)[-len(bins) :] != bins:
            raise ValueError(f"psd must give one value for each of {bins} frequencies; got {checks.shape_of(density)}")
        return {"grid": density}
    if len(checks.shape_of(psd)) == 2 and 2 in psd.shape:
        psd = (psd[:, 0], psd[:, 1]) if psd.shape[1] == 2 else (psd[0, :], psd[1, :])
    if not isinstance(psd, tuple | list) or len(psd) != 2:
        raise TypeError(f"psd must be a function, a (frequency, density) table, a PowerLaw or a model; got {psd!r:.80}")
    frequency = checks.parameter("the table's frequency", psd[0], checks.NOT_NEGATIVE)
    density = checks.parameter("the table's density", psd[1], checks.NOT_NEGATIVE)
    shape = checks.shape_of(frequency)
    if len(shape) != 1 or shape[0] < 2 or checks.shape_of(density)[-1:] != shape:
        raise ValueError(
            f"the table needs a density for each of 2 or more frequencies; got {checks.shape_of(density)} for {shape}"
        )
    checks.within("each step of the table's frequency", frequency[1:] - frequency[:-1], checks.POSITIVE)
    return frequency, density
