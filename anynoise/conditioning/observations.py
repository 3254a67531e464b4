"""What was observed and where: the forms in which it is given, its place among the samples, and repeats."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anynoise.conditioning import sparse
from anynoise.core import checks
from anynoise.fields.points import as_points, as_values, first_occurrences, refuse_conflicts, unmasked
from anynoise.generator.base import Generator
from anynoise.generator.plan import spacing_of
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray, backend_for, is_array, is_traced, to_host

_SNAP = 1e-6
"""In steps. A point so near a sample is on it."""
_NEGLIGIBLE = 1e-20
"""A noise variance beside the signal's that stands for none, where it must be divided by."""


def given(
    shape: tuple[int, ...], ndim: int, axes: Sequence[str] | None, points: Any, values: Any
) -> tuple[HostArray, Array]:
    """Coordinates (n, ndim) or a mask of ``shape``, and values (..., n), from any of the forms that users give."""
    if values is None:
        return _from_gaps(shape, points)
    if isinstance(points, dict):
        points = _from_runs(shape, points)
    if is_array(points) and "bool" in str(points.dtype) and not is_traced(points):
        mask = _checked_mask(shape, np.array(to_host(points)))
        return mask, as_values(values, int(mask.sum()))
    coordinates = as_points(points, [ndim], axes=axes)
    return coordinates, as_values(values, len(coordinates))


def _from_gaps(shape: tuple[int, ...], array: Any) -> tuple[HostArray, Array]:
    name = "without values, the array with NaN where unobserved"
    array = checks.real(name, unmasked(array))
    own = checks.shape_of(array)
    if own[-len(shape) :] != shape:
        raise ValueError(f"{name} must end with the signal's axes {shape}; got shape {own}")
    backend = backend_for(array)
    xp = backend.xp
    if is_traced(gaps := xp.isnan(array)):
        raise TypeError(
            "the gaps of a traced array cannot be seen; give Conditioned(generator, mask, array[mask]) a NumPy mask"
            " that is True where observed"
        )
    observed = ~to_host(gaps)
    mask = observed[(0,) * (len(own) - len(shape))]
    if (index := checks.first_false(observed == mask)) is not None:
        raise ValueError(f"the arrays of a batch must have the same gaps, and they differ{checks.at_index(index)}")
    checks.within("the observed values", xp.where(gaps, xp.zeros_like(array), array), checks.FINITE)
    flat = xp.reshape(array, (*own[: -len(shape)], math.prod(shape)))
    return _checked_mask(shape, mask), checks.real("values", take(backend, flat, np.flatnonzero(mask)))


def noise_at(points: HostArray, count: int, noise: Any, beside_gaps: bool) -> Array:
    """One variance, or a last axis of 1 or ``count``. Beside an array with gaps it may have that array's shape."""
    noise = checks.real("noise", noise)
    own = checks.shape_of(noise)
    if points.dtype == bool and own[-points.ndim :] == points.shape and (beside_gaps or own[-1] != count):
        backend = backend_for(noise)
        flat = backend.xp.reshape(noise, (*own[: -points.ndim], points.size))
        noise = checks.real("noise", take(backend, flat, np.flatnonzero(points)))
    elif own[-1:] not in ((), (1,), (count,)):
        raise ValueError(
            f"noise must be one variance, or end with an axis of {count}, one for each point; got shape {own}. For a"
            " batch of single variances, end with an axis of 1"
        )
    return checks.within("noise", noise, checks.NOT_NEGATIVE)


def refuse_false_batches(generator: Generator, values: Array, noise: Array, mean: Array | None) -> None:
    """A batch that nothing else has, and that is shaped as the signal or the points are, was not meant as one."""
    shape, count, own = generator.shape, values.shape[-1], checks.shape_of(noise)
    batches = [generator.batch_shape, values.shape[:-1]]
    remedy = "If a batch is meant, give the values its axes too"
    if _is_new(own[:-1], batches) and (own[-2:] == (count, 1) or own in (shape, (*shape, 1))):
        raise ValueError(
            f"noise of shape {own} would make a batch of {own[:-1]}. For one variance a point, give it the shape"
            f" ({count},). {remedy}"
        )
    level = checks.shape_of(mean)
    if _is_new(level, [*batches, own[:-1]]) and (not _is_new(level, [shape]) or level in ((count,), (count, 1))):
        raise ValueError(
            f"a mean of shape {level} would make a batch of constant means. For a trend, add it to the generator:"
            f" Conditioned(generator + trend, points, values). {remedy}"
        )


def _is_new(shape: tuple[int, ...], others: list[tuple[int, ...]]) -> bool:
    """Whether it has an axis that none of the others has in that place."""
    return any(
        size > 1 and all(other[::-1][axis : axis + 1] != (size,) for other in others)
        for axis, size in enumerate(shape[::-1])
    )


def _checked_mask(shape: tuple[int, ...], mask: HostArray) -> HostArray:
    if mask.shape != shape:
        raise ValueError(f"a mask of what is observed must have the signal's shape {shape}; got {mask.shape}")
    if not mask.any():
        raise ValueError("nothing is observed, so use the generator itself")
    mask.flags.writeable = False
    return mask


def as_runs(mask: HostArray) -> dict[str, HostArray]:
    """For files: the lengths of the runs in C order, a gap first."""
    edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False))
    return {"runs": np.diff(edges, prepend=0, append=mask.size)}


def _from_runs(shape: tuple[int, ...], saved: dict[str, Any]) -> HostArray:
    runs, size = np.asarray(saved.get("runs")), math.prod(shape)
    if runs.dtype.kind != "i" or runs.ndim != 1 or (runs < 0).any() or sum(runs.tolist()) != size:
        raise ValueError(f"points must be an array, or runs of gaps and observations that add up to {size:,}")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(shape)


def in_steps(generator: Generator, points: HostArray) -> HostArray:
    steps = points / spacing_of(generator.axes)
    whole = np.round(steps) + 0.0
    return np.where(abs(steps - whole) <= _SNAP + 1e-15 * abs(steps), whole, steps)


def cells_at(steps: HostArray, shape: tuple[int, ...]) -> HostArray:
    """The flat index of the sample at each place, or -1."""
    on_grid = ((steps == np.round(steps)) & (steps >= 0) & (steps < shape)).all(axis=1)
    cells = np.ravel_multi_index(tuple(np.where(on_grid[:, None], steps, 0).astype(np.int64).T), shape)
    return np.where(on_grid, cells, -1)


class Sites(NamedTuple):
    """The distinct places among the observations."""

    places: HostArray
    """(n, ndim): in steps on a grid, or else as the generator's own points are given."""
    cells: HostArray
    """The flat index of the sample at each, or -1."""
    kept: HostArray
    """The index of each one's first observation."""
    site_of: HostArray
    """For each observation."""
    is_gridded: bool

    @classmethod
    def among(cls, places: HostArray, cells: HostArray, keys: HostArray, is_gridded: bool) -> "Sites":
        """Observations with the same row of ``keys`` share a site."""
        first = first_occurrences(keys)
        kept = np.flatnonzero(first == np.arange(len(first)))
        return cls(places[kept], cells[kept], kept, np.searchsorted(kept, first), is_gridded)

    @property
    def has_repeats(self) -> bool:
        return len(self.kept) < len(self.site_of)

    def refuse_conflicts(self, points: HostArray, values: Array, noise: Array | float) -> None:
        """Among the repeats that have no noise."""
        if not self.has_repeats or is_traced(values, noise):
            return
        count = len(self.site_of)
        points = self.places[self.site_of] if points.dtype == bool else points
        values, noise = np.broadcast_arrays(to_host(values), to_host(noise))
        exact = noise.reshape(-1, count) == 0
        for pattern in np.unique(exact, axis=0):
            first = first_occurrences(np.column_stack([self.site_of, np.where(pattern, -1, np.arange(count))]))
            rows = values.reshape(-1, count)[(exact == pattern).all(axis=1)]
            refuse_conflicts(points, first, rows, "give them noise, or keep one")

    def pooled_noise(self, backend: Backend, noise: Array) -> Array:
        """The variance of each site's best mean of its observations, which is 0 if one of them has none."""
        if not self.has_repeats:
            return noise
        xp = backend.xp
        exact = self._sums(backend, xp.astype(noise == 0, backend.dtype)) > 0
        return xp.where(exact, 0.0, 1 / self._sums(backend, 1 / (noise + _NEGLIGIBLE)))

    def pooled(self, backend: Backend, values: Array, noise: Array) -> Array:
        """That mean. Both are (models, observations), and the noise is relative to the signal's variance."""
        if not self.has_repeats:
            return values
        weights = 1 / (noise + _NEGLIGIBLE)
        shares = weights / take(backend, self._sums(backend, weights), self.site_of)
        # From the first, so that equal values keep every digit.
        first = take(backend, values, self.kept)
        return first + self._sums(backend, shares * (values - take(backend, first, self.site_of)))

    def _sums(self, backend: Backend, values: Array) -> Array:
        return sparse.summed(backend, self.site_of, np.arange(len(self.site_of)), len(self.kept), values)

    def read(self, backend: Backend, table: Array, shape: tuple[int, ...]) -> Array:
        """A ``table`` (..., *shape) at the sites, joined by lines and held outside. Its axes may have length 1."""
        xp, own = backend.xp, table.shape[table.ndim - len(shape) :]
        flat = xp.reshape(table, (*table.shape[: -len(shape)], math.prod(own)))
        if math.prod(own) == 1:
            return xp.broadcast_to(flat, (*flat.shape[:-1], len(self.cells)))
        if own == shape and (self.cells >= 0).all():
            return take(backend, flat, self.cells)
        if not self.is_gridded:
            index = int(self.kept[np.argmin(self.cells)])
            raise ValueError(
                "a gain or level that varies over a Scattered is known only at its own points, and the point at index"
                f" {index} is none of them; take the trend off the values and add it to the result"
            )
        places = np.clip(self.places, 0, np.array(own) - 1)
        below = places.astype(np.int64)
        total: Any = 0.0
        for corner in np.ndindex(*[2] * len(shape)):
            share = np.where(corner, places - below, 1 - (places - below)).prod(axis=1)
            index = np.ravel_multi_index(tuple((below + corner).T), own, mode="clip")
            total = total + take(backend, flat, index) * backend.asarray(share)
        return total
