"""The split: a covariance's detail goes round a ring twice the grid's size, and its smooth rest into polynomials.

A ring that carries a long correlation must be far longer still. But over the grid the low frequencies of a signal are a
few smooth functions, whose coefficients can be drawn from their own covariance. This extends the random plane of
Stein's intrinsic embedding (2002) to any smoothness. Each axis is split alone, so thin grids and stretched models cost
no more, and the 2^d combinations are independent parts. Only differences of the covariance are read, so nothing is lost
however long the correlation is.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from anynoise.fields.embedding import split_probes
from anynoise.fields.embedding.accuracy import errors_of
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method, scaled
from anynoise.fields.embedding.split_axis import Axis, axis_of
from anynoise.fields.embedding.split_part import Part
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import along
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, HostArray, Noise


class Cut(NamedTuple):
    """What the ring leaves to polynomials: how many there are along an axis, and spectral lines in cycles a step."""

    terms: int
    lines: tuple[float, ...] = ()


class SplitSizes(tuple[int, ...]):
    """A split's ``embedding``. It remembers its cut, so that it alone makes the same generator, as a ring's does."""

    cut: Cut


@dataclasses.dataclass(frozen=True)
class Split(Method):
    """An axis whose size is 1 has polynomials alone."""

    shape: tuple[int, ...]
    sizes: tuple[int, ...]
    cut: Cut

    @property
    def arguments(self) -> dict[str, Any]:
        sizes = SplitSizes(self.sizes)
        sizes.cut = self.cut
        return {"embedding": sizes, "cutoff": self.cut}

    @functools.cached_property
    def axes(self) -> list[Axis]:
        return [axis_of(n, size, *self.cut) for n, size in zip(self.shape, self.sizes, strict=True)]

    @functools.cached_property
    def parts(self) -> list[Part]:
        kinds = itertools.product(*("fb" if axis.has_ring else "b" for axis in self.axes))
        return [Part("".join(name), self.axes) for name in kinds]

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (sum(part.noise_size for part in self.parts),)

    @property
    def signals_together(self) -> int:
        return min(max((1 << 22) // self.noise_shape[0], 1), 32)

    def set_up_values(self, mirrored: bool) -> int:
        """About how many values `factor` holds for each model, counted as a ring's points are."""
        bands = 1 + 2 * len(self.cut.lines)
        functions, tables, of_axes = self.cut.terms * bands, 1, 0
        for n, size in zip(self.shape, self.sizes, strict=True):
            lags = size if size > 1 else 2 * n
            tables *= lags + min(functions, n) ** 2 // (2 if mirrored else 1)
            of_axes += n * functions + size * 12 * bands
        return tables + of_axes // 2

    def model_steps(self) -> list[HostArray]:
        return [axis.steps for axis in self.axes]

    def factor(self, domain: Domain, tolerance: float) -> Factor:
        backend, xp = domain.backend, domain.backend.xp
        variogram = domain.variogram_at(self.model_steps())
        pieces = {"": -xp.reshape(variogram, (-1, *variogram.shape[-len(self.shape) :]))}
        size = xp.sqrt(xp.mean(pieces[""] ** 2, axis=domain.axes))
        floor = backend.eps * (size + xp.reshape(domain.cancelled_variance, (-1,)))
        for number, axis in zip(domain.axes, self.axes, strict=True):
            for name in list(pieces):
                rest = pieces.pop(name)
                if axis.has_ring:
                    pieces[name + "f"] = axis.detail(backend, rest, number)
                    rest = rest - pieces[name + "f"]
                pieces[name + "b"] = axis.in_basis(backend, rest, number, domain.mirrored)
        level = xp.reshape(domain.variance, (-1,))
        flat = {
            part.name: part.table(backend, pieces.pop(part.name), domain.mirrored, floor, level) for part in self.parts
        }
        errors = errors_of(domain, split_probes.delivered(domain, self.parts, flat))
        tables = {name: xp.reshape(table, (*domain.batch_shape, *table.shape[1:])) for name, table in flat.items()}
        return Factor(self, tables, errors)

    def constants(self) -> Tables:
        bases = {str(number): axis.basis.T for number, axis in enumerate(self.axes)}
        mixed = [part for part in self.parts if part.smooth]
        return bases | {part.name: {"turns": part.quarter_turns(), "ones": np.ones((1, *part.bins))} for part in mixed}

    def synthesize(self, backend: Backend, tables: Tables, constants: Tables, noise: Noise, out: Array | None) -> Array:
        if len(noise.shape) > 3:
            xp, (count, models, further, size) = backend.xp, noise.shape
            noise = xp.reshape(xp.moveaxis(backend.read(noise), 2, 1), (count * further, models, size))
            fields = self.synthesize(backend, tables, constants, noise, None)
            return xp.moveaxis(xp.reshape(fields, (count, further, models, *self.shape)), 1, 2)
        pieces, offset = {}, 0
        for part in self.parts:
            pieces[part.name] = part.synthesize(backend, tables[part.name], constants.get(part.name, {}), noise, offset)
            offset += part.noise_size
        # Parts that differ only along the axes already done are added first, so the whole grid takes one product.
        for number in range(len(self.shape)):
            joined = {}
            for rest in dict.fromkeys(name[1:] for name in pieces):
                smooth = along(backend, pieces["b" + rest], constants[str(number)], 2 + number)
                joined[rest] = pieces["f" + rest] + smooth if "f" + rest in pieces else smooth
            pieces = joined
        return pieces[""]

    def covariance(self, backend: Backend, tables: Tables, steps: Array) -> Array:
        scale = self._magnitude(backend, tables)
        values = self._covariance(backend, scaled(tables, 1 / scale), steps)
        scale = scale[(..., *[None] * (steps.ndim - 1))]
        return values * scale * scale

    def standardised(self, backend: Backend, tables: Tables) -> Tables:
        tables = scaled(tables, 1 / self._magnitude(backend, tables))
        middle = [(np.array([n // 2]), np.array([n // 2])) for n in self.shape]
        return scaled(tables, self._between(backend, tables, middle)[(..., *[0] * len(self.shape))] ** -0.5)

    def _covariance(self, backend: Backend, tables: Tables, steps: Array) -> Array:
        lags, places = zip(*(np.unique(lag, return_inverse=True) for lag in steps), strict=True)
        values = self._between(backend, tables, [(np.maximum(lag, 0), np.maximum(-lag, 0)) for lag in lags])
        index = np.ravel_multi_index(tuple(place.ravel() for place in places), tuple(map(len, lags)))
        flat = backend.xp.reshape(values, (*self._batch_shape(tables), -1))
        return take(backend, flat, index.reshape(steps.shape[1:]))

    def _between(self, backend: Backend, tables: Tables, pairs: split_probes.Pairs) -> Array:
        xp, batch = backend.xp, self._batch_shape(tables)
        flat = {name: xp.reshape(table, (-1, *table.shape[len(batch) :])) for name, table in tables.items()}
        values = split_probes.between_points(backend, self.parts, flat, pairs)
        return xp.reshape(values, (*batch, *values.shape[1:]))

    def _magnitude(self, backend: Backend, tables: Tables) -> Array:
        xp, batch = backend.xp, self._batch_shape(tables)
        each = [xp.max(xp.abs(xp.reshape(table, (*batch, -1))), axis=-1) for table in tables.values()]
        return power_of_two(xp, functools.reduce(xp.maximum, each))

    def _batch_shape(self, tables: Tables) -> tuple[int, ...]:
        return tuple(tables[self.parts[-1].name].shape[:-3])
