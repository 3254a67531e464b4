"""The waves that a Mann box is made of, and the share of the tensor that each gets. They depend only on the grid.

A ring twice as wide and high as the box samples the tensor well, except near the origin, where the tensor changes
within one cell and the waves are longer than the ring. So a smooth window takes that part out, and gives it to `LONG`²
long waves at wavenumbers of their own, each with the tensor's integral over its cell. Those do not repeat with the
ring, and what is left on the ring is correlated over too short a distance to wrap round.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anynoise.atmosphere import bins
from anynoise.atmosphere.tensor import root, tensor
from anynoise.core import checks
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import fast_size, take
from anynoise.numerics.sums import gauss
from anynoise_backends import Array, Backend, HostArray

_EDGES = np.array([0.0, 0.06, 0.18, 0.34, 0.56, 0.84, 1.16, 1.52, 1.92, 2.36, 2.84, 3.5])
"""Of the long waves' cells on one side of the origin, in the ring's cells. The first is half of the middle one."""
LONG = 2 * len(_EDGES) - 3
_MIRROR = np.outer([1, -1, 1], [1, -1, 1])
"""What a change in the sign of k2 does to the tensor."""
_MULTIPLE, _LEAST_RING = 8, 16
_SHORT = 0.4
"""A box shorter than this share of the ring's width needs the tensor integrated along k1 in the ring's cells too.
Others go without, as it adds divergence."""
_RIDGE_ROWS, _RIDGE_POINTS = 4, 4
"""Shear draws the tensor out into a ridge along k2 = 0, narrower than a cell. These rows get its mean across them."""


def _window(cells: HostArray) -> HostArray:
    return np.exp(-((cells / 2) ** 4))


class Tensor(NamedTuple):
    """A batch of models."""

    backend: Backend
    length_scale: Array
    gamma: Array

    def __call__(self, k1: HostArray, k2: HostArray, k3: HostArray, sides: HostArray) -> Array:
        """The covariance of cells, (..., len(k1), len(k2), len(k3), 3, 3). ``sides`` are those of cubes as large."""
        backend, (scale, gamma) = self.backend, (value[..., None, None, None] for value in self[1:])
        x, y, z, side = (backend.asarray(k) * scale for k in (k1[:, None, None], k2[:, None], k3, sides))
        return tensor(backend, x, y, z, gamma) * (side**3)[..., None, None]


class Waves(NamedTuple):
    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @property
    def ring(self) -> tuple[int, int]:
        """Neither side is under half the other in metres, or its cells would be too coarse beside the window."""
        widest = max(size * step for size, step in zip(self.shape[1:], self.spacing[1:], strict=True))
        y, z = (
            _MULTIPLE * fast_size(math.ceil(max(2 * size, widest / step - 1e-6, _LEAST_RING) / _MULTIPLE))
            for size, step in zip(self.shape[1:], self.spacing[1:], strict=True)
        )
        return y, z

    @property
    def cells(self) -> HostArray:
        """The steps in wavenumber."""
        return math.tau / (np.array([self.shape[0], *self.ring]) * self.spacing)

    @property
    def sections(self) -> list[tuple[int, ...]]:
        """The shapes of the noise for one bin."""
        return [(3, 2, *self.ring), (3, 2, LONG, LONG)]

    def tables(self, model: Tensor, compensate: bool) -> Tables:
        """The roots of the waves' covariances, (..., nodes, 3, 3, along y, along z), and the long waves' shapes."""
        backend, batch = model.backend, model.gamma.shape
        checks.fits_in_memory(backend, (*batch, len(bins.nodes(self.shape[0] // 2 + 1)), 27, *self.ring))
        (y_cos, y_sin), (z_cos, z_sin) = self._long_waves(1), self._long_waves(2)
        # As real matrices, for `long_fields`.
        along_z = np.stack([np.hstack([z_cos.T, z_sin.T]), np.hstack([-z_sin.T, z_cos.T])])
        along_y = np.stack([np.vstack([y_cos, y_sin]), np.vstack([-y_sin, y_cos])], axis=-1).reshape(-1, 2 * LONG)
        shapes = {"y": along_y, "z": along_z}
        return {
            "ring": self._ring_roots(model, compensate),
            "long": self._long_roots(model),
            **{name: backend.xp.broadcast_to(backend.asarray(m), (*batch, *m.shape)) for name, m in shapes.items()},
        }

    def long_fields(self, backend: Backend, coefficients: Array, tables: Tables) -> Array:
        """Complex amplitudes (realisations, models, bins, 3, 2, LONG, LONG) to fields (..., 2, ny, nz)."""
        xp, lead, (_, ny, nz) = backend.xp, coefficients.shape[:4], self.shape
        rows = xp.reshape(xp.moveaxis(coefficients, 4, 5), (*lead[:2], lead[2] * 3 * LONG, 2 * LONG))
        rows = backend.matmul(rows, xp.reshape(tables["z"], (lead[1], 2 * LONG, 2 * nz)))
        fields = backend.matmul(tables["y"][:, None, None, ...], xp.reshape(rows, (*lead, 2 * LONG, nz)))
        return xp.reshape(fields, (*lead, 2, ny, nz))

    def _long_waves(self, axis: int) -> tuple[HostArray, HostArray]:
        """Cosines and sines, (points, LONG)."""
        middles = (_EDGES[1:-1] + _EDGES[2:]) / 2
        cycles = np.concatenate([-middles[::-1], [0.0], middles]) / self.ring[axis - 1]
        angles = math.tau * np.outer(np.arange(self.shape[axis]), cycles)
        return np.cos(angles), np.sin(angles)

    def _ring_roots(self, model: Tensor, compensate: bool) -> Array:
        backend, xp, (rows, columns), cells = model.backend, model.backend.xp, self.ring, self.cells
        y, z = np.arange(rows // 2 + 1.0), np.arange(-columns // 2, columns // 2 + 1.0)
        k2, shares = _ridge_rule(y)
        outside_window = backend.asarray(1 - np.outer(_window(k2), _window(z)))[..., None, None]
        images = [(i * rows, j * columns) for i in (-1, 0, 1) for j in (-1, 0, 1) if compensate and (i or j)]
        side = np.cbrt(cells).prod()

        def sampled(k1: HostArray) -> Array:
            total = model(k1, k2 * cells[1], z * cells[2], side) * outside_window
            lead = total.shape[:-4]
            total = backend.matmul(backend.asarray(shares), xp.reshape(total, (*lead, len(k2), len(z) * 9)))
            total = xp.reshape(total, (*lead, len(y), len(z), 3, 3))
            for up_y, up_z in images:
                total = total + model(k1, (y + up_y) * cells[1], (z + up_z) * cells[2], side)
            return total + self._far_tail(model, k1) / (rows * columns) if compensate else total

        is_short = cells[0] * _SHORT * (1 - 1e-9) > cells[1:].min()
        power = self._over_bins(model, sampled, (len(y), len(z)), len(k2) * len(z), is_short)
        # Nyquist's cell is half at each end of its axis.
        ends = (power[..., :1, :, :] + power[..., -1:, :, :]) / 2
        power = xp.concat([power[..., columns // 2 : -1, :, :], ends, power[..., 1 : columns // 2, :, :]], axis=-3)
        power = power * backend.asarray(np.where(y[:, None, None, None] == rows // 2, _MIRROR > 0, 1.0))
        return _both_sides(backend, power, np.fft.fftfreq(rows, 1 / rows).round().astype(int))

    def _far_tail(self, model: Tensor, k1: HostArray) -> Array:
        """All beyond the ring's nearest images, which aliases as good as evenly."""
        backend, limits = model.backend, 3 * math.pi / np.array(self.spacing)
        rules = []
        for limit in limits[1:]:
            below, above = (
                math.ceil(math.log(ratio, 3) - 1e-6) for ratio in (limit / limits.min(), limits.max() / limit)
            )
            rules.append([part.ravel() for part in gauss(np.append(0, limit * 3.0 ** np.arange(-below, above + 9)), 4)])
        (y, y_weights), (z, z_weights) = rules
        z, z_weights = np.concatenate([-z, z]), np.tile(z_weights, 2)
        is_far = (y[:, None] > limits[1]) | (np.abs(z) > limits[2])
        sides = np.cbrt(self.cells[0]) * np.outer(np.cbrt(2 * y_weights), np.cbrt(z_weights)) * is_far
        return backend.xp.sum(model(k1, y, z, sides), axis=(-4, -3), keepdims=True) * backend.asarray(_MIRROR > 0)

    def _long_roots(self, model: Tensor) -> Array:
        backend, xp, cells = model.backend, model.backend.xp, self.cells
        (y, y_sides, y_cells), (z, z_sides, z_cells) = (_long_rule(cells[0] / cell) for cell in cells[1:])
        z, z_sides, z_cells = np.append(-z, z), np.tile(z_sides, 2), np.append(-z_cells, z_cells)
        sides = np.cbrt(cells).prod() * np.outer(y_sides, z_sides)
        half = LONG // 2
        y_sums = backend.asarray(np.arange(half + 1)[:, None] == y_cells)
        z_sums = backend.asarray(np.arange(-half, half + 1)[:, None] == z_cells)

        def integrated(k1: HostArray) -> Array:
            power = model(k1, y * cells[1], z * cells[2], sides)
            lead = power.shape[:-4]
            power = backend.matmul(y_sums, xp.reshape(power, (*lead, len(y), len(z) * 9)))
            power = backend.matmul(z_sums, xp.reshape(power, (*lead, half + 1, len(z), 9)))
            return xp.reshape(power, (*lead, half + 1, LONG, 3, 3))

        power = self._over_bins(model, integrated, (half + 1, LONG), len(y) * len(z), integrate=True)
        # The middle cells have a second half, at negative k2.
        power = power * backend.asarray(np.where(np.arange(half + 1)[:, None, None, None] == 0, 1.0 + _MIRROR, 1.0))
        return _both_sides(backend, power, np.arange(-half, half + 1))

    def _over_bins(
        self, model: Tensor, across: Callable[[HostArray], Array], shape: tuple[int, int], cost: int, integrate: bool
    ) -> Array:
        """``across(k1)`` at the nodes, or its mean over their bins. Bin 0, which gets no gain, repeats bin 1."""
        backend, xp, batch = model.backend, model.backend.xp, model.gamma.shape
        centres = np.maximum(bins.nodes(self.shape[0] // 2 + 1), 1)[:, None]
        k1 = centres + gauss(np.array([-0.5, 0.5]), 2 if integrate else 1)[0]

        def make(part: slice) -> Array:
            values = xp.reshape(across(k1[part].ravel() * self.cells[0]), (*batch, *k1[part].shape, *shape, 3, 3))
            return xp.mean(values, axis=-5)

        return bins.in_slabs(backend, make, (*batch, len(k1), *shape, 3, 3), len(batch), 9 * cost * k1.shape[1])


def _ridge_rule(rows: HostArray) -> tuple[HostArray, HostArray]:
    """Values of k2, and their shares in each row. Means over cells pass smoothly into values at their middles."""
    near = (rows[:_RIDGE_ROWS, None] + (np.arange(_RIDGE_POINTS) + 0.5) / _RIDGE_POINTS - 0.5).ravel()
    means = (np.rint(near) == rows[:, None]) * _window(near) / _RIDGE_POINTS
    return np.append(near, rows), np.hstack([means, np.diag(1 - _window(rows))])


def _long_rule(first_bin: float) -> tuple[HostArray, HostArray, HostArray]:
    """Nodes on one side of the origin, the cube roots of their windowed weights, and the cell that each is in.

    The tensor peaks within k1 of the origin, so the middle cell is cut finer and finer, to below the first bin.
    """
    cuts = max(math.ceil(math.log(16 * _EDGES[1] / first_bin, 3) - 1e-6), 2)
    edges = np.concatenate([[0.0], _EDGES[1] / 3.0 ** np.arange(cuts, 0, -1), _EDGES[1:]])
    nodes, weights = (part.ravel() for part in gauss(edges, 3))
    return nodes, np.cbrt(weights * _window(nodes)), np.searchsorted(_EDGES, nodes) - 1


def _both_sides(backend: Backend, power: Array, rows: HostArray) -> Array:
    """The roots of ``power`` (..., k2 >= 0, k3, 3, 3) at these signed rows, as (..., 3, 3, k2, k3)."""
    xp = backend.xp
    shape = power.shape
    roots = bins.in_slabs(
        backend, lambda part: root(backend, power[..., part, :, :, :, :]), shape, len(shape) - 5, math.prod(shape[-4:])
    )
    roots = take(backend, xp.moveaxis(roots, (-2, -1), (-4, -3)), np.abs(rows), roots.ndim - 2)
    return backend.compact(roots * backend.asarray(np.where(rows[:, None] < 0, _MIRROR[..., None, None], 1.0)))
