"""The Gaussian correlations that a marginal map turns into those of a model."""

import math
from collections.abc import Sequence

from anynoise.compose.matching.correlation_curve import ANGLES, Curve, normal_gap
from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.models.base import Model, at_origin
from anynoise.models.derived import Derived
from anynoise_backends import Array, Backend


class Strengthened(Derived):
    """What the map with this `Curve` turns into the correlation of ``model``, or else -1."""

    gaps: Array
    rates: Array

    def __init__(self, model: Model, gaps: ArrayLike, rates: ArrayLike) -> None:
        self._set(model=model, gaps=checks.parameter("gaps", gaps), rates=checks.parameter("rates", rates))
        if {checks.shape_of(self.gaps), checks.shape_of(self.rates)} != {ANGLES.shape}:
            raise ValueError(f"gaps and rates must be {ANGLES.size} values each")

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        unit = self.model.normalised()[0]
        wanted = unit.variogram_at(backend, r) / at_origin(backend, unit)
        return normal_gap(backend, Curve(self.gaps, self.rates), wanted)

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        return 1 - self.variogram_at(backend, r)

    @property
    def has_exact_variogram(self) -> bool:
        return True


def gaps_on_grid(backend: Backend, model: Model, steps: Sequence[Array], spacing: Sequence[float]) -> Array:
    """One less the model's correlation at every combination of ``steps``, shaped (*batch_shape, lags)."""
    unit = model.normalised()[0]
    variogram = unit.on_grid(backend, steps, spacing, variogram=True)
    return backend.xp.reshape(variogram, (*model.batch_shape, math.prod(map(len, steps)))) / at_origin(backend, unit)
