"""Fitting the von Kármán model to measured series, images and volumes."""

import math
import warnings
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.numerics.measured import as_measured
from anynoise.numerics.whittle import Likelihood
from anynoise_backends import Array

_FEWEST = 16
_SEGMENT = 1 << 18
_AT_ONCE = 1 << 20
_ORDERS = (0.01, 10.0)


def fit_von_karman(model: Any, data: Any, spacing: Any, ndim: int | None, pool: bool) -> Any:
    values = as_measured(data)
    if np.isfinite(values).sum() < _FEWEST:
        raise ValueError(f"data must have at least {_FEWEST} samples to fit; got {np.isfinite(values).sum()}")
    if ndim is None:
        ndim = len(spacing) if np.ndim(spacing) else signal_axes(values)
    if checks.whole("ndim", ndim, 1) > min(values.ndim, 3):
        raise ValueError(f"ndim must be at most 3 and at most the data's {values.ndim} axes; got {ndim}")
    steps = checks.spacings(spacing, ndim)
    batch, shape = () if pool else values.shape[:-ndim], values.shape[-ndim:]
    values = values.reshape(math.prod(batch), -1, *shape)
    _check_signals(values.reshape(*batch, -1))
    if ndim == 1 and shape[0] > _SEGMENT:
        # Segments keep the cost linear; correlations longer than one are beyond any generator's reach.
        pieces = -(-shape[0] // _SEGMENT)
        padded = np.pad(values, [(0, 0), (0, 0), (0, -shape[0] % pieces)], constant_values=np.nan)
        values = padded.reshape(len(values), values.shape[1] * pieces, -1)

    extent = max(size * step for size, step in zip(values.shape[2:], steps, strict=True))
    low, high = np.log([_ORDERS[0], min(steps) / 100]), np.log([_ORDERS[1], 10 * extent])
    start = np.log([0.5, math.sqrt(min(steps) * extent) / 2])

    def build(point: Array, variance: Any = 1.0) -> Any:
        return model(-1 - 2 * np.exp(point[..., 0]), np.exp(point[..., 1]), variance)

    def fit_some(some: Array) -> tuple[Array, Array]:
        likelihood = Likelihood(some, steps)
        starts = np.tile(start, (len(some), 1))
        return likelihood.maximise(lambda point: build(point).covariance(likelihood.distances), starts, low, high)

    groups = np.array_split(values, min(len(values), -(-values.size // _AT_ONCE)))
    point, variance = (np.concatenate(parts) for parts in zip(*map(fit_some, groups), strict=True))
    point = point.reshape(*batch, 2)
    if (index := checks.first_false((point > low) & (point < high))) is not None:
        warnings.warn(
            f"the data{checks.at_index(index[:-1])} does not settle the {('slope', 'correlation length')[index[-1]]}:"
            f" the fit stopped at its limit, {build(point[index[:-1]])!r}."
            " It may be white, very smooth, or have a trend",
            checks.DataWarning,
            stacklevel=3,
        )
    return build(point, variance.reshape(batch))


def _check_signals(signals: Array) -> None:
    present = np.isfinite(signals).sum(-1)
    if (index := checks.first_false(present >= _FEWEST)) is not None:
        raise ValueError(
            f"data{checks.at_index(index)} must have at least {_FEWEST} samples to fit; got {present[index]}"
        )
    if (index := checks.first_false(np.nanmax(signals, -1) > np.nanmin(signals, -1))) is not None:
        raise ValueError(
            f"data{checks.at_index(index)} is constant (always {np.nanmax(signals[index]):g}),"
            " so it has no spectrum to fit"
        )


def signal_axes(values: Array) -> int:
    """Count the axes left once leading ones with independent neighbours are set aside."""
    if values.shape[-1] < 4:
        return values.ndim
    # Signs, so that no signal's scale counts. Those of second differences are nearly white along the last axis.
    curvature, level = (np.nan_to_num(np.sign(x)) for x in (np.diff(values, 2), values - np.nanmedian(values)))
    for axis in range(values.ndim - 1):
        fine, coarse = (x[1:] * x[:-1] for x in (np.moveaxis(signs, axis, 0) for signs in (curvature, level)))
        pairs = coarse.reshape(len(coarse), -1).mean(1) if len(coarse) else coarse
        if fine.sum() > 6 * math.sqrt(fine.size) or (
            len(pairs) >= 12 and pairs.sum() > 6 * pairs.std() * math.sqrt(len(pairs))
        ):
            return values.ndim - axis
    return 1
