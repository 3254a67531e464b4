"""A plane ring's table in a few milliseconds, for the thousands of layers of a volume.

An isotropic covariance is even along both axes, so a quarter of the ring holds it, and its transform is one by cosines.
Away from the origin it is also so smooth that twenty values an octave give it to rounding. Interpolation and transform
are then one small matrix for each axis. Whatever cannot be shown to be within the bounds is left to `Ring.factor`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from anynoise.fields.embedding import accuracy
from anynoise.fields.embedding.method import Method
from anynoise.fields.embedding.ring import BEND, MEAN, POINT, STEP, Ring, responses
from anynoise.models.base import Model, Sum
from anynoise.models.classic import Gaussian, Nugget
from anynoise.models.matern import Exponential, Matern, VonKarman
from anynoise.numerics.grids import squared_norm, wrapped_steps
from anynoise_backends import HostArray, get_backend

_FEWEST_POINTS = 1 << 15
"""Smaller rings are quicker many at a time."""
_NODES = 20
_LARGEST_TAIL = 1e-14
"""Of the last Chebyshev coefficients, as a share of the variance."""


def suits(method: Method, model: Model) -> bool:
    if not isinstance(method, Ring) or len(method.sizes) != 2:
        return False
    return math.prod(method.sizes) >= _FEWEST_POINTS and min(method.shape) > 2 and _falls_smoothly(model)


def _falls_smoothly(model: Model) -> bool:
    if type(model) is Sum:
        return all(map(_falls_smoothly, model.parts))
    return type(model) in (Exponential, Gaussian, Matern, Nugget, VonKarman)


class _Interpolation(NamedTuple):
    nodes: HostArray
    weights: HostArray
    """From the values there to those wanted."""
    tails: HostArray
    """From them to the last two Chebyshev coefficients of each octave."""


def _interpolation(lags: HostArray) -> _Interpolation:
    """To ascending ``lags``. Those in an octave that holds few are nodes themselves."""
    # Imported here because it is slow to load.
    from scipy.linalg import block_diag

    octaves = np.floor(np.log2(lags[-1] / np.maximum(lags, lags[1] / 4)))
    nodes, weights, tails = zip(*map(_octave, np.split(lags, 1 + np.flatnonzero(np.diff(octaves)))), strict=True)
    return _Interpolation(np.concatenate(nodes), block_diag(*weights), block_diag(*tails))


def _octave(lags: HostArray) -> _Interpolation:
    if len(lags) <= _NODES:
        return _Interpolation(lags, np.eye(len(lags)), np.zeros((1, len(lags))))
    middle, reach, nodes = (lags[-1] + lags[0]) / 2, (lags[-1] - lags[0]) / 2, chebyshev.chebpts1(_NODES)
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    weights = chebyshev.chebvander((lags - middle) / reach, _NODES - 1) @ coefficients
    return _Interpolation(middle + reach * nodes, weights, coefficients[-2:])


class _Axis:
    def __init__(self, steps: HostArray, n: int) -> None:
        size = len(steps)
        self.nodes, weights, self.tails = _interpolation(abs(steps[: size // 2 + 1]).astype(float))
        self.transform = np.fft.rfft(weights[abs(wrapped_steps(size)).astype(int)], axis=0, norm="forward").real.copy()
        self.responses = responses(n, size, half=True)
        self.node_responses = self.responses.T @ self.transform


class Quadrant:
    def __init__(self, ring: Ring, spacing: tuple[float, ...]) -> None:
        self._rows = ring.sizes[0]
        self._down, self._along = down, along = tuple(map(_Axis, ring.model_steps(), ring.shape))
        # The covariance at the nodes of the plane comes in turn from nodes along a radius.
        squares = squared_norm([down.nodes * spacing[0], along.nodes * spacing[1]])
        distinct, index = np.unique(squares, return_inverse=True)
        radii, weights, self._tails = _interpolation(np.sqrt(distinct))
        self._index = index.reshape(squares.shape)
        self._terms = np.argsort(weights == 0, axis=1, kind="stable")[:, :_NODES].copy()
        self._weights = np.take_along_axis(weights, self._terms, axis=1)
        # A ring that is shorter than twice the grid gives the longest lags the covariance of shorter ones.
        sides = zip(ring.shape, ring.sizes, spacing, strict=True)
        self._radii = np.array([*radii, *((size - n + 1) * step for n, size, step in sides if size < 2 * n - 2)])
        # Most bins of the last axis stand for two, which share the power.
        self._to_bins = np.ascontiguousarray(along.transform.T / along.responses[:, POINT])
        self._bin_responses = along.responses * along.responses[:, POINT, None]

    def unit_table(self, model: Model, tolerance: float, precision: str) -> HostArray | None:
        """The `periodic.unit_amplitude` of one model, or None if it may miss a bound."""
        backend, down, along = get_backend(), self._down, self._along
        values = model.normalised()[0].covariance_at(backend, self._radii)
        radial, wrapped = np.split(values / values[0], [self._tails.shape[1]])
        covariance = np.einsum("ij,ij->i", radial[self._terms], self._weights)[self._index]
        tails = self._tails @ radial, down.tails @ covariance, along.tails @ covariance.T
        if not all(abs(tail).max() <= _LARGEST_TAIL for tail in tails):
            return None
        power: Any = backend.product(down.transform, backend.product(covariance, self._to_bins))
        surplus = np.zeros((4, 4))
        if power.min() < 0:
            surplus = -backend.product(down.responses.T, np.minimum(power, 0)) @ self._bin_responses
            np.maximum(power, 0, out=power)
            power *= 1 / (1 + surplus[POINT, POINT])
        if accuracy.excess(self._errors(covariance, surplus, wrapped.max(initial=0)), accuracy.bounds(tolerance)) > 1:
            return None
        table = np.empty((self._rows, power.shape[1]), precision)
        np.sqrt(power, out=table[: len(power)], dtype=precision)
        table[len(power) :] = table[self._rows - len(power) : 0 : -1]
        return table

    def _errors(self, covariance: HostArray, surplus: HostArray, wrapped: float) -> accuracy.Errors:
        """No less than `accuracy.errors_of` finds, from what clipping adds to the `responses` and wrapping to a lag."""
        wanted = self._down.node_responses @ covariance @ self._along.node_responses.T
        added, down, along = surplus[POINT, POINT], self._down.nodes[:, None], self._along.nodes
        # A wave's variogram grows no faster than the square of the lag.
        at_nodes = np.minimum((down**2 * surplus[STEP, POINT] + along**2 * surplus[POINT, STEP]) / 2, 2 * added)
        bends = [(surplus[kinds], wanted[kinds]) for kinds in ((BEND, POINT), (POINT, BEND))]
        with np.errstate(divide="ignore", invalid="ignore"):
            # Twice that at the nodes covers the lags between them.
            structure = 2 * np.max(at_nodes.ravel()[1:] / abs(1 - covariance.ravel()[1:])) + wrapped / (1 - wrapped)
            total = (surplus[MEAN, MEAN] + wrapped) / max(wanted[MEAN, MEAN] - wrapped, 0)
            curvature = np.max([extra / max(own, 0) for extra, own in bends])
        return accuracy.Errors(*np.array([added + wrapped, structure, total, curvature]))


quadrant_of = functools.lru_cache(4)(Quadrant)
