"""One part of the split: Fourier along some axes and the smooth basis along the others.

Its table has a matrix for each frequency, (models, *bins, groups, m, m), that takes white noise to the basis's
coefficients. They are ordered by parity along each axis and then by degree. If the covariance is even along each axis,
each combination of parities is a group of its own. Otherwise there is one, and its matrix is real once each coefficient
is turned a quarter for each axis along which its function is odd.
"""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.fields.embedding.split_axis import Axis
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic
from anynoise.numerics.arrays import safe_sqrt
from anynoise.numerics.scaling import magnitude, power_of_two
from anynoise_backends import Array, Backend, Noise

_NEGLIGIBLE = 8
"""Eigenvalues within this many eps of the largest are rounding."""
_RING_NOISE = {"float32": 2, "float64": 8}
"""So is the power of a frequency within this many times its rounding error. float32 has none to spare."""


class Part:
    def __init__(self, name: str, axes: Sequence[Axis]) -> None:
        """``name`` has "f" for each Fourier axis and "b" for each that takes the basis."""
        self.name, self.axes = name, axes
        self.fourier = [number for number, kind in enumerate(name) if kind == "f"]
        self.smooth = [number for number, kind in enumerate(name) if kind == "b"]
        self.sizes = tuple(axes[number].size for number in self.fourier)
        self.bins = periodic.spectrum_shape(self.sizes) if self.sizes else ()
        self.halves = [axes[number].half for number in self.smooth]
        self.coefficients = math.prod(2 * half for half in self.halves)
        self.noise_size = 2 * math.prod(self.bins) * self.coefficients

    def quarter_turns(self) -> Array:
        """The cosine and sine of each coefficient's turn."""
        odd_axes = np.array([parities.bit_count() for parities in range(2 ** len(self.smooth))])
        return np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])[:, np.repeat(odd_axes, math.prod(self.halves))]

    def _turns_between(self, backend: Backend) -> tuple[Array, Array]:
        """The cosine and sine of the row's turn less the column's."""
        cosine, sine = self.quarter_turns()
        real, imaginary = np.outer(cosine, cosine) + np.outer(sine, sine), np.outer(sine, cosine)
        return backend.asarray(real), backend.asarray(imaginary - imaginary.T)

    def _layout(self, mirrored: bool) -> tuple[list[int], list[int]]:
        """The axes of `Axis.in_basis` unflattened, after the models', and the order that makes matrices of them."""
        shape, fourier, smooth = [-1], [], []
        for kind, axis in zip(self.name, self.axes, strict=True):
            if kind == "f":
                fourier.append(len(shape))
                shape.append(axis.size)
            else:
                own = [2, axis.half, axis.half] if mirrored else [2, axis.half, 2, axis.half]
                smooth.append(range(len(shape), len(shape) + len(own)))
                shape += own
        return shape, [0, *fourier, *(number for role in zip(*smooth, strict=True) for number in role)]

    def table(self, backend: Backend, lagged: Array, mirrored: bool, floor: Array, level: Array) -> Array:
        """From this part of the covariance, a function of the lag along its Fourier axes.

        ``floor`` (models,) is the rounding error of a lag, and ``level`` a constant that the covariance lacks.
        """
        xp, (shape, order) = backend.xp, self._layout(mirrored)
        groups = 2 ** len(self.smooth) if mirrored else 1
        side = self.coefficients // groups
        lagged = xp.permute_dims(xp.reshape(lagged, tuple(shape)), tuple(order))
        lagged = xp.reshape(lagged, (-1, *self.sizes, groups, side, side))
        first = np.arange(self.coefficients).reshape(groups, side) == 0
        if self.sizes:
            spectrum = backend.fft.rfftn(lagged, axes=tuple(range(1, 1 + len(self.sizes))), norm="forward")
            matrices, imaginary = xp.real(spectrum), xp.imag(spectrum)
        else:
            constant = backend.asarray(first[:, :, None] & first[:, None, :])
            matrices, imaginary = lagged + level[:, None, None, None] * constant, 0.0
        if not mirrored and self.smooth:
            cosine, sine = self._turns_between(backend)
            matrices = matrices * cosine + imaginary * sine
        floor = xp.reshape(
            floor * (_RING_NOISE[backend.precision] / math.sqrt(math.prod(self.sizes))),
            (-1, *[1] * (matrices.ndim - 1)),
        )
        if self.smooth:
            root = _root(backend, matrices, backend.asarray(first, xp.bool), floor)
        else:
            root = safe_sqrt(xp, xp.where(matrices <= floor, 0.0, matrices))
        if not self.sizes:
            return root
        return root / xp.sqrt(periodic.multiplicity(backend, self.sizes))[:, None, None, None]

    def spectrum(self, backend: Backend, table: Array) -> tuple[Array, Array | None]:
        """The real and imaginary parts of what ``table`` delivers, shaped as it is."""
        matrices = backend.matmul(table.mT, table)
        if self.sizes:
            matrices = matrices * periodic.multiplicity(backend, self.sizes)[:, None, None, None]
        if self.is_mirrored(table):
            return matrices, None
        cosine, sine = self._turns_between(backend)
        return matrices * cosine, matrices * sine

    def is_mirrored(self, table: Array) -> bool:
        return bool(table.shape[-3] == 2 ** len(self.smooth))

    def by_axis(self, backend: Backend, matrices: Array) -> Array:
        """``matrices`` with one axis for each of the grid's, flattened as by `Axis.in_basis`."""
        xp, (shape, order) = backend.xp, self._layout(self.is_mirrored(matrices))
        lengths = iter(matrices.shape[1:-3])
        grouped = [matrices.shape[0], *matrices.shape[1:-3], *(shape[i] for i in order[1 + len(self.sizes) :])]
        blocks = 2 if self.is_mirrored(matrices) else 4
        flat = [
            next(lengths) if kind == "f" else blocks * a.half**2 for kind, a in zip(self.name, self.axes, strict=True)
        ]
        restored = xp.permute_dims(xp.reshape(matrices, tuple(grouped)), tuple(np.argsort(order).tolist()))
        return xp.reshape(restored, (matrices.shape[0], *flat))

    def synthesize(self, backend: Backend, table: Array, constants: Tables, noise: Noise, offset: int) -> Array:
        """(realisations, models, ...), with grid points along the Fourier axes and coefficients along the others."""
        xp, (count, models) = backend.xp, noise.shape[:2]
        lengths = tuple(self.axes[number].n for number in self.fourier)
        if not self.smooth:
            source = backend.part(noise, offset, (*self.bins, 2))
            return backend.fourier(source, table[..., 0, 0, 0], self.sizes, lengths)
        side, bins = table.shape[-1], math.prod(self.bins)
        white = xp.moveaxis(backend.read(backend.part(noise, offset, (2, self.noise_size // 2))), 2, 0)
        mixed = backend.apply(xp.reshape(white, (2 * count, -1, side)), xp.reshape(table, (-1, side, side)))
        real, imaginary = xp.unstack(xp.reshape(mixed, (2, count, models, bins, self.coefficients)))
        cosine, sine = xp.unstack(constants["turns"])
        values = real * cosine - imaginary * sine
        if self.sizes:
            pairs = xp.moveaxis(xp.stack([values, real * sine + imaginary * cosine], axis=-1), 3, 2)
            pairs = xp.reshape(pairs, (count, 1, models * self.coefficients, *self.bins, 2))
            values = backend.fourier(pairs, constants["ones"], self.sizes, lengths)
        return self._in_grid_order(backend, xp.reshape(values, (count, models, self.coefficients, *lengths)))

    def _in_grid_order(self, backend: Backend, values: Array) -> Array:
        xp, lead, smooth = backend.xp, values.shape[:2], len(self.smooth)
        order, shape = [0, 1], list(lead)
        for number, axis in enumerate(self.axes):
            if number in self.smooth:
                order += [2 + self.smooth.index(number), 2 + smooth + self.smooth.index(number)]
                shape.append(2 * axis.half)
            else:
                order.append(2 + 2 * smooth + self.fourier.index(number))
                shape.append(axis.n)
        values = xp.reshape(values, (*lead, *[2] * smooth, *self.halves, *values.shape[3:]))
        return xp.reshape(xp.permute_dims(values, tuple(order)), tuple(shape))


def _root(backend: Backend, matrices: Array, first: Array, floor: Array) -> Array:
    """R with RᵀR the nearest positive semidefinite matrices. It is unique, so every backend finds the same.

    The constant term may dwarf the others, so it is brought down to their size meanwhile.
    """
    xp, negligible = backend.xp, _NEGLIGIBLE * backend.eps
    variances = xp.linalg.diagonal(matrices)[..., None, :]
    first = first[:, None, :]
    others = xp.max(xp.where(first, 0.0, xp.abs(variances)), axis=(-3, -2, -1), keepdims=True)
    # The root depends on the scales, so those are float64's in any precision. What is negligible may differ.
    widest_floor = floor * (_RING_NOISE["float64"] / _RING_NOISE[backend.precision])
    common, judged = (power_of_two(xp, xp.sqrt(xp.maximum(others, f / negligible))) for f in (widest_floor, floor))
    boost = common / judged
    own = magnitude(xp, xp.sqrt(xp.where(first, xp.abs(variances), 0.0)), (-3, -2, -1))
    scales = xp.where(first, xp.maximum(own, common), common)
    balanced = matrices / scales / scales.mT * boost * boost

    def root(values: Array) -> Array:
        return safe_sqrt(xp, xp.where(values <= negligible, 0.0, values))

    return backend.matrix_function((balanced + balanced.mT) / 2, root) * (scales / boost)
