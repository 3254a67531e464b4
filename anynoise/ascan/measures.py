"""The measures of a scan: alignment, neighbour correlations, spectra and peaks."""

import math
from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.numerics.arrays import fast_size, floating
from anynoise.numerics.scaling import magnitude
from anynoise.numerics.sums import average, centred, dot
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend
from anynoise_backends.portable.extremes import largest

SHORTEST, LONGEST = 4, 1 << 22
"""Samples in a signal that is made or solved."""


def _scan(scan: Any, axes: int) -> tuple[Backend, Array]:
    backend, x = floating("scan", scan)
    if x.ndim < axes:
        raise ValueError(f"scan must have at least {axes} axes, the last being time; got shape {x.shape}")
    if not is_traced(x) and (index := checks.first_false(backend.xp.isfinite(x))) is not None:
        raise ValueError(f"scan has a NaN or infinite value{checks.at_index(index)}")
    return backend, x


def _by_sample(xp: Any, values: Array) -> Array:
    """With all the signals along the last axis."""
    return xp.reshape(values, (-1, values.shape[-1])).mT


def gate(scan: Any, start: int, stop: int) -> Array:
    """Samples ``start`` to ``stop - 1`` of every signal."""
    scan = scan if hasattr(scan, "shape") else checks.real("scan", scan)
    length = checks.shape_of(scan)[-1] if checks.shape_of(scan) else 0
    if not checks.whole("the gate's start", start) < checks.whole("the gate's stop", stop) <= length:
        raise ValueError(f"the gate {start}:{stop} must lie within the record of {length} samples")
    if stop - start < SHORTEST:
        raise ValueError(f"the gate {start}:{stop} must have at least {SHORTEST} samples")
    return floating("scan", scan[..., start:stop])[1]


def align(scan: Any, window: tuple[int, int] | None = None) -> tuple[Array, Array]:
    """Shift each signal by whole samples so that the front-surface echoes coincide.

    The echo is sought in samples ``window``, by default all, by cross-correlation with the strongest.
    Returns the signals, with their end values repeated into the gap, and how late each was against the
    median.
    """
    backend, x = _scan(scan, 2)
    xp, length = backend.xp, x.shape[-1]
    echoes, scales = centred(xp, gate(x, *(window or (0, length))))
    echoes = xp.reshape(echoes * (scales / xp.max(scales)), (-1, echoes.shape[-1]))
    size, energy = fast_size(2 * echoes.shape[-1]), xp.vecdot(echoes, echoes)
    spectra = backend.fft.rfft(echoes, n=size)
    strongest = xp.take(spectra, xp.argmax(energy)[None], axis=0)
    late = (xp.argmax(backend.fft.irfft(spectra * xp.conj(strongest), n=size), axis=-1) + size // 2) % size - size // 2
    late = xp.reshape(late - xp.sort(late)[late.shape[0] // 2], x.shape[:-1])
    return xp.take_along_axis(x, xp.clip(backend.count(length) + late[..., None], 0, length - 1), axis=-1), late


def remove_mean_signal(scan: Any) -> Array:
    """Subtract the average of all signals, which holds the front surface's ringing."""
    backend, x = _scan(scan, 2)
    rest, scale = centred(backend.xp, _by_sample(backend.xp, x))
    return backend.xp.reshape((rest * scale).mT, x.shape)


def row_correlations(scan: Any, stride: int = 1) -> Array:
    """Between signals ``stride`` apart along a line or a raster's rows. NaN beside a constant signal."""
    backend, x = _scan(scan, 2)
    xp = backend.xp
    if checks.whole("stride", stride, 1) >= x.shape[-2]:
        raise ValueError(f"stride must be below the {x.shape[-2]} signals along that axis; got {stride}")
    unit, _ = centred(xp, x)
    size = xp.where(xp.any(x != x[..., :1], axis=-1), xp.sqrt(dot(xp, unit, unit)), xp.nan)
    products = dot(xp, unit[..., stride:, :], unit[..., :-stride, :])
    return xp.clip(products / (size[..., stride:] * size[..., :-stride]), -1.0, 1.0)


def column_correlations(scan: Any, stride: int = 1) -> Array:
    """Between signals ``stride`` apart along a raster's columns, shaped ``(..., n - stride, m)``."""
    backend, x = _scan(scan, 3)
    return row_correlations(backend.xp.moveaxis(x, -3, -2), stride).mT


def average_spectrum(scan: Any) -> Array:
    """The mean magnitude of the real FFTs of all signals, scaled to unit Euclidean norm."""
    backend, x = _scan(scan, 1)
    xp = backend.xp
    mean = average(xp, _by_sample(xp, xp.abs(backend.fft.rfft(x / magnitude(xp, x, None)))))
    return mean / xp.linalg.vector_norm(mean)


def peaks(scan: Any) -> Array:
    """Each signal's largest magnitude: the paper's maximum extreme value (MEV)."""
    backend, x = _scan(scan, 1)
    return largest(backend.xp, backend.xp.abs(x))


def pulse_spectrum(centre_frequency: Any, bandwidth: Any, sample_rate: float, length: int) -> Array:
    """A Gaussian magnitude spectrum on the real FFT's bins, ``bandwidth`` wide at half height (-6 dB).

    ``length`` is at most 4,194,304.
    """
    rate = checks.number("sample_rate", sample_rate, checks.POSITIVE)
    centre = checks.parameter(
        "centre_frequency, which must be below Nyquist,", centre_frequency, checks.Range(0, rate / 2)
    )
    width = checks.parameter("bandwidth", bandwidth, checks.POSITIVE)
    backend = widest_backend(centre, width)
    f = backend.asarray(np.fft.rfftfreq(checks.whole("length", length, SHORTEST, LONGEST), 1 / rate))
    return backend.xp.exp(
        -math.log(16) * ((f - backend.asarray(centre)[..., None]) / backend.asarray(width)[..., None]) ** 2
    )


class ChiSquared(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_squared(simulated: Any, measured: Any, bins: int = 10) -> ChiSquared:
    """Compare the histogram of ``simulated`` values with that of ``measured`` ones (the paper's eq. 15).

    The bins hold equal shares of the measured values, so none is nearly empty. The p-value treats the
    measured histogram as exact and the values as independent.
    """
    from scipy.stats import chisquare

    if is_traced(simulated, measured):
        raise TypeError("chi_squared needs concrete values: it does not run under JAX tracing")
    got, wanted = (
        np.ravel(to_host(checks.parameter(*pair))) for pair in (("simulated", simulated), ("measured", measured))
    )
    if min(got.size, wanted.size) < 5 * checks.whole("bins", bins, 2):
        raise ValueError(f"{bins} bins need at least {5 * bins} values on each side; got {got.size} and {wanted.size}")
    edges = np.unique(np.quantile(wanted, np.arange(1, bins) / bins, method="lower"))
    edges = edges[edges < wanted.max()]
    if not edges.size:
        raise ValueError("measured is nearly all one value, so it has no histogram to compare with")
    observed, expected = (np.bincount(np.searchsorted(edges, v), minlength=edges.size + 1) for v in (got, wanted))
    result = chisquare(observed, expected * (got.size / wanted.size))
    return ChiSquared(float(result.statistic), edges.size, float(result.pvalue))
