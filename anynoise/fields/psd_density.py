"""Models and tables as densities on a grid of frequencies, scaled so that float32 can hold them."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.core.types import Value
from anynoise.fields.bin_integrals import Density
from anynoise.fields.psd_table import table_density
from anynoise.models.base import Model
from anynoise.numerics import grids, periodic
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, HostArray, is_traced, widest_backend

_MOST_FLUSHED = 0.02


def normalised(variances: Value, last_axes: int) -> tuple[Array, Array]:
    """``variances`` near 1 over so many ``last_axes``, and the factor that scales their signals back."""
    backend = widest_backend(variances)
    xp, values = backend.xp, backend.asarray(variances)
    peak = xp.max(values, axis=tuple(range(-last_axes, 0))) if last_axes else values
    scale = backend.asarray(power_of_two(xp, xp.sqrt(peak)))
    divisor = scale[(..., *[None] * last_axes)]
    return values / divisor / divisor, scale


def of_model(backend: Backend, model: Model) -> Density:
    def density(axes: Sequence[HostArray]) -> Array:
        f = grids.vectors(axes) if model.lag_axes else np.sqrt(grids.squared_norm(axes)).ravel()
        values = backend.xp.broadcast_to(
            model.psd_at(backend, backend.asarray(f), len(axes)), (*model.batch_shape, len(f))
        )
        return backend.xp.reshape(values, (*model.batch_shape, *map(len, axes)))

    return density


def checked_density(backend: Backend, density: Array, shape: tuple[int, ...]) -> Array:
    density = checks.within("the model's PSD", density, checks.NOT_NEGATIVE)
    if not is_traced(density):
        return density
    # In very small units of length, much of it may have been flushed to zero.
    flushed = math.prod(shape) * float(backend.xp.finfo(density.dtype).smallest_normal)
    return checks.nan_unless(_MOST_FLUSHED * periodic.total(backend, density, shape) > flushed, density)


def of_table(backend: Backend, frequency: Array, table: Array, log: bool) -> Density:
    def density(axes: Sequence[HostArray]) -> Array:
        f = np.sqrt(grids.squared_norm(axes))
        values = table_density(backend, frequency, table, backend.asarray(f.ravel()), log)
        return backend.xp.reshape(values, (*values.shape[:-1], *f.shape))

    return density
