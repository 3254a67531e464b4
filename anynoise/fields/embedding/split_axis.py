"""One axis of the split: which of a covariance's detail goes round a ring, and a basis for the smooth rest.

Saved generators' signals depend on every constant here.
"""

import functools
import math

import numpy as np

from anynoise.numerics.arrays import take
from anynoise.numerics.grids import along, wrapped_steps
from anynoise_backends import Array, Backend

_REMOVED_POWERS = 6
_DEPENDENT = 1e-7
"""A function with less than this share outside the span of the earlier ones adds nothing to a basis."""


class Axis:
    """``n`` points, a ring of ``size`` (1 for none), ``terms`` polynomials, and ``lines`` in cycles a step.

    Attributes
    ----------
    basis : array (n, 2 k)
        k functions that are even about the middle, the first of them 1, and then k odd ones.
    steps : array
        The lags at which the model is read.
    """

    def __init__(self, n: int, size: int, terms: int, lines: tuple[float, ...]) -> None:
        self.n, self.size, self.terms, self.lines = n, size, terms, lines
        self.has_ring = size > 1
        self.steps = wrapped_steps(size if self.has_ring else 2 * n - 1)
        self._nodes = _nodes(n, 2 * terms + 8 * terms * len(lines))
        self.basis = self._make_basis()
        self.half = self.basis.shape[1] // 2

    def _make_basis(self) -> Array:
        position = np.arange(self.n) - (self.n - 1) / 2
        polynomials = np.zeros((self.terms, self.n))
        polynomials[0] = 1
        for degree in range(1, min(self.terms, self.n)):
            raised = position * polynomials[degree - 1]
            polynomials[degree] = self._new_direction(raised, polynomials[degree % 2 : degree : 2])
        by_parity = [polynomials[parity : self.n : 2] for parity in (0, 1)]
        for line in self.lines:
            for phase, wave in enumerate((np.cos, np.sin)):
                carrier = wave(math.tau * line * position)
                for degree, polynomial in enumerate(polynomials):
                    parity = (degree + phase) % 2
                    added = self._new_direction(carrier * polynomial, by_parity[parity])
                    if added.any():
                        by_parity[parity] = np.vstack([by_parity[parity], added])
        half = max(map(len, by_parity))
        return np.vstack([np.pad(rows, [(0, half - len(rows)), (0, 0)]) for rows in by_parity]).T

    def _new_direction(self, function: Array, earlier: Array) -> Array:
        """What ``earlier`` lacks of ``function``, with a mean square of 1 over the nodes; or zeros."""
        nodes = self._nodes
        size = float(np.linalg.norm(function[nodes]))
        for _ in range(2):
            function = function - (earlier[:, nodes] @ function[nodes] / len(nodes)) @ earlier
        left = np.linalg.norm(function[nodes])
        return function * (math.sqrt(len(nodes)) / left if left > _DEPENDENT * max(size, 1) else 0.0)

    @functools.cached_property
    def _window(self) -> Array:
        """Flat at lag 0, where the covariance has its cusp, and falling smoothly to nothing at the far side."""
        from scipy.special import betainc

        order = max(min(round(0.85 * self._smooth_bins), self.terms // 2, 12), 1)
        return betainc(order, order, 1 - abs(self.steps) / (self.size / 2))

    @functools.cached_property
    def _trends(self) -> Array:
        """Orthonormal columns for what has no detail but is so large that the window would leak it."""
        powers = np.polynomial.legendre.legvander(self.steps / (self.size / 2), _REMOVED_POWERS)
        waves = [wave(math.tau * line * self.steps) for line in self.lines for wave in (np.cos, np.sin)]
        columns = np.hstack([powers, *(wave[:, None] * powers for wave in waves)]) * self._window[:, None]
        vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
        return vectors[:, values > 1e-13 * values[0]]

    @property
    def _smooth_bins(self) -> int:
        """How many of the ring's frequencies the basis follows on either side of zero and of each line."""
        cycles_over_grid = 0.261 * max(self.terms - 4, 0)
        return int(cycles_over_grid * self.size / self.n)

    @functools.cached_property
    def _on_ring(self) -> Array:
        bins = np.arange(self.size // 2 + 1)
        return np.min([abs(bins - round(line * self.size)) for line in (0.0, *self.lines)], axis=0) > self._smooth_bins

    def detail(self, backend: Backend, values: Array, axis: int) -> Array:
        """The part of ``values``, given at `steps` along ``axis``, that the ring takes."""
        xp, trends = backend.xp, backend.asarray(self._trends)
        windowed = xp.moveaxis(values, axis, -1) * backend.asarray(self._window)
        windowed = windowed - backend.matmul(backend.matmul(windowed, trends), trends.mT)
        spectrum = xp.where(backend.asarray(self._on_ring, xp.bool), backend.fft.rfft(windowed), 0.0)
        return xp.moveaxis(backend.fft.irfft(spectrum, n=self.size), -1, axis)

    def in_basis(self, backend: Backend, values: Array, axis: int, mirrored: bool) -> Array:
        """The covariance of the basis's coefficients for a smooth function of the lag, flattened along ``axis``.

        It is (2 k, 2 k), or if ``mirrored`` only the even and the odd block, (2, k, k).
        """
        xp, lags = backend.xp, len(self.steps)
        if math.prod(values.shape) > lags * lags:
            # Many rows are quicker through the matrix of this map.
            identity = xp.eye(lags, dtype=backend.dtype, device=backend.device)
            return along(backend, values, self.in_basis(backend, identity, -1, mirrored), axis)
        weights = backend.asarray(self.basis[self._nodes] / len(self._nodes))
        between_nodes = take(backend, xp.moveaxis(values, axis, -1), (self._nodes[:, None] - self._nodes) % lags)
        matrix = backend.matmul(weights.mT, backend.matmul(between_nodes, weights))
        if mirrored:
            matrix = xp.stack([matrix[..., : self.half, : self.half], matrix[..., self.half :, self.half :]], axis=-3)
        return xp.moveaxis(xp.reshape(matrix, (*between_nodes.shape[:-2], -1)), -1, axis)


def _nodes(n: int, count: int) -> Array:
    """About ``count`` of the points, symmetric and crowding towards the ends as Chebyshev's do."""
    if n <= count:
        return np.arange(n)
    # The nudge keeps a tie from depending on the last digit of a sine.
    first_half = np.floor((n - 1) * np.sin(np.arange(count // 2) * (math.pi / 2 / (count - 1))) ** 2 + 0.5001)
    return np.union1d(first_half, n - 1 - first_half).astype(np.intp)


axis_of = functools.lru_cache(6)(Axis)
