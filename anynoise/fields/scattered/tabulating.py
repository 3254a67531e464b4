"""Tables in the place of formulas: for speed where a formula is costly, and in files where it is a user's code."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core.frozen import is_own
from anynoise.models.anisotropic import Anisotropic
from anynoise.models.base import Model, Sum
from anynoise.models.custom import Custom, Tabulated
from anynoise.models.matern import Matern, VonKarman
from anynoise.models.saving import holds_code, savable
from anynoise.models.stand_in import is_stand_in
from anynoise_backends import Array, Backend, HostArray, get_backend, is_traced, to_host
from anynoise_backends.cpu.loading import kernels

_FEWEST_WORTH_A_TABLE = 1 << 12
_MOST_KNOTS = 1 << 16
_DEGREE = 5


def quickened(model: Model) -> Model:
    """``model`` with the same variogram, in which costly formulas and saved tables are read as below.

    Keep it for many reads, as it keeps what it has worked out.
    """
    if type(model) in (Sum, Anisotropic):
        return model.with_parts([quickened(part) for part in model.parts])
    if type(model) in (Matern, VonKarman):
        return _Piecewise(model)
    return _Splined(model) if isinstance(model, Tabulated) and is_stand_in(model.lags) else model


class _Read(Model):
    """Another way to read the variogram of an isotropic model."""

    model: Any

    @property
    def variance(self) -> Any:
        return self.model.variance


class _Piecewise(_Read):
    """A smooth variogram at many distances, from a polynomial in each of the cells that they span."""

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        if backend.name != "numpy" or r.size < _FEWEST_WORTH_A_TABLE or self.batch_shape or r.ndim > 1 or not r.any():
            return self.model.variogram_at(backend, r)
        return self._table.at(to_host(r))

    @functools.cached_property
    def _table(self) -> Any:
        return kernels("piecewise").Table(functools.partial(self.model.variogram_at, get_backend()))


class _Splined(_Read):
    """The table that was saved for a user's code. Straight lines would make a smooth model an invalid one."""

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        table = self.model
        if is_traced(r) or table.is_traced or r.ndim > 1:
            return table.variogram_at(backend, r)
        distances, knots, values = to_host(r), np.array(table.lags[:-1]), to_host(table.autocovariance)[..., :-1]
        if distances.max(initial=0) > knots[-1]:
            raise ValueError(
                f"this model was saved as a table of its values up to a distance of {knots[-1]:g}, and is needed at"
                f" {distances.max():g}; define its class before loading, or give model= again"
            )
        spline = _spline(knots[1:], values[..., :1] - values[..., 1:])
        return backend.asarray(np.where(distances > 0, spline(np.maximum(distances, knots[1])), 0.0))


def _spline(knots: HostArray, values: HostArray) -> Callable[[HostArray], HostArray]:
    # Imported here because it loads SciPy.
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(knots, values, min(_DEGREE, len(knots) - 1), axis=-1)


def savable_within(model: Model, extent: HostArray) -> Model:
    """With a table for each part that is a user's code, good for lags up to ``extent`` along each axis."""
    if not holds_code(model):
        return model
    if is_own(type(model)) and not isinstance(model, Custom):
        if isinstance(model, Anisotropic):
            extent = np.array([model.lags_of_parts(np.diag(extent)).max() * len(extent)])
        return model.with_parts([savable_within(part, extent) for part in model.parts])
    farthest = float(extent.sum()) or 1.0
    return savable(model, lambda: _knots(model, 1e-15 * farthest, farthest)[:, None])


def _knots(model: Model, nearest: float, farthest: float) -> HostArray:
    """Distances between these two at which a spline has the covariance of an isotropic model, to rounding if it can."""
    knots = np.geomspace(nearest, farthest, 8 + int(8 * np.log2(farthest / nearest)))
    while True:
        middles = (knots[1:] + knots[:-1]) / 2
        error = abs(_spline(knots, to_host(model.covariance(knots)))(middles) - to_host(model.covariance(middles)))
        share = (error / to_host(model.covariance([0.0]))).reshape(-1, len(middles)).max(axis=0)
        missed = (share > 1e-14) & (np.diff(knots) > 1e-9 * middles)
        if not missed.any() or len(knots) + missed.sum() > _MOST_KNOTS:
            return knots
        knots = np.sort(np.concatenate([knots, middles[missed]]))
