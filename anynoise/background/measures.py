"""The measures of an image: spectra and correlations along its rows and columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from anynoise import estimate
from anynoise.core import checks
from anynoise.numerics.arrays import floating
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, is_traced, to_host


class Tracks(NamedTuple):
    """A statistic along the rows and down the columns."""

    cross_track: Any
    in_track: Any


class EnergySpectrum(NamedTuple):
    """Twice the squared magnitude of the unnormalised DFT, from the first frequency to Nyquist."""

    frequency: Array
    energy: Array


def _lines(image: Any) -> tuple[Backend, Tracks, Array]:
    """The rows and the columns over a scale (..., 1) that lets them be squared."""
    backend, x = floating("image", image)
    if x.ndim < 2 or min(x.shape[-2:]) < 2:
        raise ValueError(f"image must be (..., rows, columns), at least 2 by 2; got shape {x.shape}")
    if not is_traced(x):
        refuse_missing(to_host(backend.xp.isfinite(x)))
    scale = magnitude(backend.xp, x, (-2, -1))
    x = x / scale
    return backend, Tracks(x, x.mT), scale[..., 0]


def refuse_missing(present: Array) -> None:
    if not present.all():
        where = np.argwhere(~present)
        raise ValueError(
            f"image has {len(where)} NaN or no-data pixel(s), the first at {tuple(where[0].tolist())}, within rows"
            f" {where[:, -2].min()} to {where[:, -2].max()} and columns {where[:, -1].min()} to {where[:, -1].max()};"
            " crop or fill them"
        )


def one_sided(backend: Backend, energies: Tracks, shape: tuple[int, ...], pixel_size: Any, scale: Array) -> Tracks:
    """From energies on the real FFT's bins, of an image over ``scale``, to the paper's convention."""
    sides = zip(
        (energy * scale * scale for energy in energies), shape[::-1], checks.spacings(pixel_size, 2)[::-1], strict=False
    )
    return Tracks(
        *(EnergySpectrum(backend.asarray(np.fft.rfftfreq(n, step)[1:]), 2 * e[..., 1:]) for e, n, step in sides)
    )


def energy_spectra(image: Any, pixel_size: Any = 1.0) -> Tracks:
    """The `EnergySpectrum` averaged over the rows, and over the columns (the paper's IV.11 and IV.12).

    Examples
    --------
    >>> import anynoise as an
    >>> an.background.energy_spectra([[1, -1, 1, -1], [1, -1, 1, -1]], pixel_size=0.5).cross_track
    EnergySpectrum(frequency=array([0.5, 1. ]), energy=array([ 0., 32.]))
    """
    backend, lines, scale = _lines(image)
    xp = backend.xp
    energies = (xp.mean(xp.abs(backend.fft.rfft(x - xp.mean(x, axis=-1, keepdims=True))) ** 2, axis=-2) for x in lines)
    return one_sided(backend, Tracks(*energies), lines[0].shape, pixel_size, scale)


def autocorrelations(image: Any, max_lag: int | None = None) -> Tracks:
    """The lines' mean autocovariance over its value at 0 (IV.9, IV.10), by default to a quarter of a line."""
    backend, lines, _ = _lines(image)
    results = []
    for name, x in zip(Tracks._fields, lines, strict=True):
        acov = backend.xp.mean(estimate.autocovariance(x, x.shape[-1] // 4 if max_lag is None else max_lag), axis=-2)
        results.append(acov / checks.within(f"the {name} variance", acov[..., 0], checks.POSITIVE)[..., None])
    return Tracks(*results)


def correlation_distances(image: Any, pixel_size: Any = 1.0) -> Tracks:
    """Where each autocorrelation first falls to 1/e, between pixels by a straight line."""
    backend, lines, _ = _lines(image)
    xp, results = backend.xp, []
    for x, step in zip(lines, checks.spacings(pixel_size, 2)[::-1], strict=True):
        acov = xp.mean(estimate.autocovariance(x), axis=-2)
        excess = acov / checks.within("the lines' variance", acov[..., 0], checks.POSITIVE)[..., None] - 1 / math.e
        first = xp.argmax(xp.astype(excess <= 0, xp.int8), axis=-1, keepdims=True)
        above, below = (xp.take_along_axis(excess, index, axis=-1) for index in (first - 1, first))
        results.append(step * (xp.astype(first, backend.dtype) + below / (above - below))[..., 0])
    return Tracks(*results)


def octave_bands(energy: Any) -> Array:
    """The mean energy of frequencies number 1, 2 to 3, 4 to 7 and so on."""
    backend, energy = floating("energy", energy)
    size = energy.shape[-1]
    bands = [energy[..., 2**k - 1 : min(2 ** (k + 1) - 1, size)] for k in range(size.bit_length())]
    # A band's sum may overflow where its mean does not.
    xp, means = backend.xp, []
    for band in bands:
        scale = magnitude(xp, band)
        means.append(xp.mean(band / scale, axis=-1, keepdims=True) * scale)
    return xp.concat(means, axis=-1)
