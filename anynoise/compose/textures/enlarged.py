"""A smooth field made on a coarse grid, which costs little."""

import functools
import math

import numpy as np

from anynoise.compose.wrapper import as_generator
from anynoise.core import checks
from anynoise.core.types import Shape
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, Plan, Tuning
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray

_TAPS = 4
_GROUP = 8
"""Coarse samples that one small matrix product enlarges."""


class Enlarged(Generator):
    """A generator's signals, magnified by whole factors with a cubic B-spline.

    Each value is a weighted mean of four coarse ones along each axis, so positive signals stay positive. The spline
    multiplies the amplitude at f cycles per coarse sample by sinc(f)⁴.

    Parameters
    ----------
    generator : Generator
        It is resized to cover ``shape``.
    factor : int, or one per axis
        An axis with the factor 1 is left as it is.
    shape : int or tuple of int

    Examples
    --------
    >>> import anynoise as an
    >>> strength = an.Mapped(an.Circulant(an.Exponential(2.0), (8, 8), spacing=8.0), an.Curve([-3, 3], [0.1, 2]))
    >>> patchy = an.Circulant(an.Exponential(2.0), (200, 300)) * an.Enlarged(strength, 8, (200, 300))
    >>> patchy.sample(rng=0).shape
    (200, 300)
    """

    _static = ("factor",)
    generator: Generator
    factor: tuple[int, ...]

    def __init__(self, generator: Generator, factor: Shape, shape: Shape) -> None:
        ndim = len(as_generator("generator", generator).shape)
        sizes, factors = checks.sizes(shape, (ndim,)), checks.sizes(factor, (1, ndim), "factor")
        factors *= ndim // len(factors)
        super().__init__(generator=generator.resized(coarse_shape(sizes, factors)), factor=factors, shape=sizes)

    def set_up(self, backend: Backend) -> Plan:
        inner = self.generator
        self._set(tuning=Tuning(inner.tuning.scratch + math.prod(self.shape)))
        axes = [
            axis._replace(spacing=axis.spacing and axis.spacing / factor, labels=axis.labels if factor == 1 else None)
            for axis, factor in zip(inner.axes, self.factor, strict=True)
        ]
        return Plan(inner.noise_shape, inner.tables, batch_shape=inner.batch_shape, axes=axes)

    def synthesize(self, block: Block) -> Array:
        return self._magnified(block.backend, self.generator.synthesize(block._replace(out=None)))

    def _magnified(self, backend: Backend, values: Array) -> Array:
        # The last axis is the slowest to work along, so it goes while the array is small.
        for axis in range(-1, -len(self.shape) - 1, -1):
            if self.factor[axis] > 1:
                values = _along(backend, values, values.ndim + axis, self.factor[axis], self.shape[axis])
        return values

    def expectation(self, backend: Backend) -> Array:
        inner = self.generator
        mean = backend.xp.broadcast_to(inner.expectation(backend), (*inner.batch_shape, *inner.shape))
        return self._magnified(backend, mean[None, ...])[0, ...]

    def check_precision(self, backend: Backend, steps: float) -> None:
        self.generator.check_precision(backend, self.generator.shape[0])


def coarse_shape(shape: tuple[int, ...], factors: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-size // by) + (_TAPS - 1) * (by > 1) for size, by in zip(shape, factors, strict=True))


def transfer(frequencies: HostArray, factor: int) -> HostArray:
    """The share of power that enlarging keeps, at frequencies in cycles per fine sample."""
    return np.sinc(frequencies * factor) ** (2 * _TAPS * (factor > 1))


@functools.cache
def _spline(factor: int) -> HostArray:
    """The weights from a group of coarse samples, and the three after it, to its fine ones."""
    places = 1 + (np.arange(_GROUP * factor) + 0.5) / factor
    distances = abs(places[:, None] - np.arange(_GROUP + _TAPS - 1))
    return (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6


def _along(backend: Backend, values: Array, axis: int, factor: int, size: int) -> Array:
    xp, before, after = backend.xp, values.shape[:axis], values.shape[axis + 1 :]
    groups, spline = -(-size // (_GROUP * factor)), _spline(factor)
    reads = _GROUP * np.arange(groups)[:, None] + np.arange(spline.shape[1])
    windows = take(backend, values, np.minimum(reads, values.shape[axis] - 1), axis)
    # No product spans two signals, so that batching changes no bit.
    if after:
        fine = backend.matmul(backend.asarray(spline), xp.reshape(windows, (*before, *reads.shape, math.prod(after))))
    else:
        windows = xp.reshape(windows, (*before[:2], math.prod(before[2:]) * groups, reads.shape[1]))
        fine = backend.matmul(windows, backend.asarray(spline.T.copy()))
    return xp.reshape(fine, (*before, groups * len(spline), *after))[(*[slice(None)] * axis, slice(size), ...)]
