"""The grid on which a leaf is drawn, and its covariance laid round a ring there."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anynoise.conditioning.observations import cells_at
from anynoise.fields.circulant import Circulant
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import scaled
from anynoise.fields.embedding.ring import Ring
from anynoise.fields.spectral import Spectral
from anynoise.generator.base import Generator
from anynoise.generator.plan import spacing_of
from anynoise.generator.tables import Tables
from anynoise.models.base import Model
from anynoise.numerics import grids, periodic
from anynoise.numerics.arrays import fast_size, take
from anynoise.numerics.scaling import magnitude, power_of_two
from anynoise.series.autoregressive import Autoregressive
from anynoise_backends import Array, Backend, HostArray

_FARTHEST = 1 << 22
"""In steps: how far past its ends an autoregression is run to reach an observation."""
_RUN_ON, _BEYOND = 16, 3
"""Samples past the outermost site, of an autoregression and of an embedding."""
_LARGEST_GROWN = 1 << 22


class Frame(NamedTuple):
    """It is the leaf's own grid, unless sites lie off that.

    Then an autoregression is run on to reach them, a circulant embedding grows to hold those that are not too
    far, and a `Spectral` is drawn twice as finely, so that a few neighbours can interpolate its waves.
    """

    shape: tuple[int, ...]
    sizes: tuple[int, ...]
    """Of the ring."""
    periodic: bool
    origin: tuple[int, ...]
    """The place of the signal's first sample."""
    stride: int = 1

    @classmethod
    def of(cls, leaf: Generator, steps: HostArray) -> "Frame":
        shape, wraps = leaf.shape, leaf.describe().periodic
        zero = (0,) * len(shape)
        off_grid = (cells_at(steps % shape if wraps else steps, shape) < 0).any()
        if isinstance(leaf, Spectral) and off_grid:
            fine = tuple(2 * size for size in shape)
            return cls(fine, fine, True, zero, stride=2)
        if wraps:
            return cls(shape, shape, True, zero)
        if isinstance(leaf, Circulant) and has_ring(leaf):
            own = cls(shape, tuple(map(int, leaf.embedding)), False, zero)
            return own._grown(steps, bool(leaf.cutoff))
        if isinstance(leaf, Autoregressive) and off_grid:
            before, after = max(-math.floor(steps.min()), 0), max(math.ceil(steps.max()) + 1 - shape[0], 0)
            if max(before, after) > _FARTHEST:
                raise ValueError(f"points must lie within {_FARTHEST:,} steps of an Autoregressive's samples")
            length = before + shape[0] + after + 2 * _RUN_ON
            return cls((length,), roomy((length,)), False, (before + _RUN_ON,))
        return cls(shape, roomy(shape), False, zero)

    def _grown(self, steps: HostArray, is_cut_off: bool) -> "Frame":
        """To hold the sites that lie within its own size outside, or within a share of that which memory allows."""
        shape = np.array(self.shape)
        before, after = np.ceil(-steps), np.ceil(steps - (shape - 1))
        share, room = 1.0, max(_LARGEST_GROWN, 1.5 * math.prod(self.sizes))
        while True:
            held = (np.maximum(before, after) <= share * shape).all(axis=1)
            low, high = (side[held].max(axis=0, initial=0).astype(np.int64) for side in (before, after))
            low, high = (np.where(side > 0, side + _BEYOND, 0) for side in (low, high))
            if not (added := low + high).any():
                return self
            # A covariance that is flattened outside the grid needs its margin to keep in proportion.
            more = np.maximum(2 * added, -(-added * self.sizes // shape) * is_cut_off)
            sizes = tuple(fast_size(size) for size in (self.sizes + more).tolist())
            if math.prod(sizes) <= room:
                return Frame(tuple((shape + added).tolist()), sizes, False, tuple(low.tolist()))
            share /= 2

    def places(self, steps: HostArray) -> HostArray:
        """On this grid, of places on the signal's."""
        places = steps * self.stride + self.origin
        return places % self.shape if self.periodic else places


def projected(steps: HostArray, own: tuple[int, ...], whole: tuple[int, ...]) -> HostArray:
    """Places on a leaf of shape ``own``, from those on the signal that it is broadcast over."""
    return steps if own == whole else steps[:, -len(own) :] * np.equal(own, whole[-len(own) :])


def roomy(shape: Sequence[int]) -> tuple[int, ...]:
    """A ring on which no two lags of the grid meet."""
    return tuple(fast_size(2 * size - 1) for size in shape)


def has_ring(leaf: Generator) -> bool:
    return isinstance(leaf, Circulant) and leaf.embedding != "dense" and isinstance(leaf.cutoff, bool)


def ring_index(lags: Sequence[Any] | HostArray, sizes: Sequence[int]) -> Any:
    """The flat place on a ring of whole lags, which are given axis by axis."""
    index = lags[0] % sizes[0]
    for lag, size in zip(lags[1:], sizes[1:], strict=True):
        index = index * size + lag % size
    return index


def unwrapped(backend: Backend, ring: Array, shape: tuple[int, ...], places: HostArray) -> tuple[Array, HostArray, int]:
    """The ring as a flat table of the grid's lags, a number for each place, and the index of lag 0.

    The lag between two places is then as far from that index as their numbers are apart.
    """
    for axis, size in enumerate(shape, start=1):
        ring = take(backend, ring, np.arange(1 - size, size) % ring.shape[axis], axis)
    numbers = np.ravel_multi_index(tuple(places.astype(np.int64).T), ring.shape[1:])
    return backend.xp.reshape(ring, (ring.shape[0], -1)), numbers, math.prod(ring.shape[1:]) // 2


def refined(backend: Backend, spectrum: Array, shape: tuple[int, ...], trailing: int = 0) -> Array:
    """The bins of a real FFT of ``shape`` among those of a grid twice as fine. ``trailing`` axes follow them."""
    xp = backend.xp
    for number, size in enumerate(shape):
        axis, is_last = spectrum.ndim - trailing - len(shape) + number, number == len(shape) - 1
        before, rising = (slice(None),) * axis, spectrum.shape[axis] if is_last else (size + 1) // 2
        added = size - size // 2 if is_last else size
        parts = [spectrum[(*before, slice(rising), ...)]]
        parts.append(backend.zeros((*spectrum.shape[:axis], added, *spectrum.shape[axis + 1 :])))
        if rising < spectrum.shape[axis]:
            parts.append(spectrum[(*before, slice(rising, None), ...)])
        spectrum = xp.concat(parts, axis=axis)
    return spectrum


def noise_shape(leaf: Generator, frame: Frame) -> tuple[int, ...]:
    if frame.shape == leaf.shape or frame.stride > 1:
        return leaf.noise_shape
    return frame.shape if leaf.streams else (*periodic.spectrum_shape(frame.sizes), 2)


def tables_on(backend: Backend, leaf: Generator, frame: Frame) -> Tables:
    """Those that draw the leaf on the frame."""
    if isinstance(leaf, Circulant) and frame.shape != leaf.shape:
        domain = Domain(leaf.set_up_backend(), leaf.model, frame.shape, leaf.spacing, False)
        factor = Ring(frame.shape, frame.sizes, bool(leaf.cutoff)).factor(domain, leaf.tolerance)
        return {"amplitude": scaled(factor.tables, domain.scale)["table"]}
    if frame.stride == 1:
        return leaf.tables
    # On the finer grid the bin at Nyquist stands for two frequencies.
    shares = np.ones(leaf.shape[-1] // 2 + 1)
    shares[-1] = 1.0 if leaf.shape[-1] % 2 else 0.5
    amplitude = backend.asarray(leaf.tables["amplitude"]) * backend.asarray(shares)
    return {"amplitude": refined(backend, amplitude, leaf.shape)}


def delivered_ring(backend: Backend, leaf: Generator, frame: Frame, tables: Tables) -> tuple[Array, Array]:
    """The correlation (models, *sizes) that the leaf delivers, and its deviation (models,)."""
    xp, sizes, ndim = backend.xp, frame.sizes, len(frame.shape)
    if isinstance(leaf, Spectral) or has_ring(leaf):
        (amplitude,) = map(backend.asarray, tables.values())
        scale = magnitude(xp, amplitude, tuple(range(-ndim, 0)))
        ring = periodic.ring_covariance(
            backend, (amplitude / scale) ** 2 * periodic.multiplicity(backend, sizes), sizes
        )
    elif isinstance(leaf, Circulant):
        unit, scale = leaf.model.normalised()
        ring = model_ring(backend, unit, sizes, leaf.spacing)
        origin = np.zeros(sizes)
        origin.flat[0] = 1.0
        white = _white_share(backend, leaf)[(..., *[None] * ndim)]
        ring = ring + ring * backend.asarray(origin) * white
    else:
        covariance, scale = leaf.describe().covariance, backend.asarray(1.0)
        assert covariance is not None
        steps = [np.clip(grids.wrapped_steps(size), 1 - n, n - 1) for size, n in zip(sizes, frame.shape, strict=True)]
        lags = grids.vectors(steps) * spacing_of(leaf.axes)
        ring = backend.asarray(covariance(lags if ndim > 1 else lags[:, 0]))
    ring = xp.reshape(ring, (-1, *sizes))
    variance = ring[(slice(None), *[slice(1)] * ndim)]
    return ring / variance, xp.sqrt(xp.reshape(variance, (-1,))) * xp.reshape(backend.asarray(scale), (-1,))


def _white_share(backend: Backend, leaf: Circulant) -> Array:
    """The white noise that stands for the error of an embedding that is no plain ring.

    A dense factor has just that. A split one's error is not stationary, and without an allowance for it kriging would
    trust detail that the draws do not have.
    """
    error = backend.asarray(leaf.covariance_error)
    return error if leaf.embedding == "dense" else rounded_up(backend, error)


def rounded_up(backend: Backend, error: Array) -> Array:
    """To a power of two, which has no gradient and is the same on every machine."""
    return 2 * power_of_two(backend.xp, error + 1e-13)


def model_ring(backend: Backend, model: Model, sizes: Sequence[int], spacing: Sequence[float]) -> Array:
    return model.on_grid(backend, [grids.wrapped_steps(size) for size in sizes], spacing)
