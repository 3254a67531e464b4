"""Models and tables as densities on a grid of frequencies, scaled so that float32 can hold them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.fields.bin_integrals import Density
from anynoise.fields.psd_table import table_density
from anynoise.models.base import Model
from anynoise.numerics import grids, periodic
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, is_traced, widest_backend

_MOST_FLUSHED = 0.02


def normalised(variances: Any, core: int) -> tuple[Array, Array]:
    """``variances`` near 1 over their last ``core`` axes, and the factor that scales their signals back."""
    backend = widest_backend(variances)
    xp, variances = backend.xp, backend.asarray(variances)
    peak = xp.max(variances, axis=tuple(range(-core, 0))) if core else variances
    scale = backend.asarray(power_of_two(xp, xp.sqrt(peak)))
    divisor = scale[(..., *[None] * core)]
    return variances / divisor / divisor, scale


def of_model(backend: Backend, model: Model) -> Density:
    def density(axes: Sequence[Array]) -> Array:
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
    def density(axes: Sequence[Array]) -> Array:
        f = np.sqrt(grids.squared_norm(axes))
        values = table_density(backend, frequency, table, backend.asarray(f.ravel()), log)
        return backend.xp.reshape(values, (*values.shape[:-1], *f.shape))

    return density
