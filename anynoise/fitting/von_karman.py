"""Fitting the von Kármán model to measured series, images and volumes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Spacing, SupportsArray
from anynoise.fitting.fit_problem import ModelClass, Problem, Results
from anynoise.fitting.fit_review import review
from anynoise.fitting.taper_choice import by_taper
from anynoise.numerics.measured import as_measured
from anynoise_backends import HostArray, to_host, widest_backend

_HIGHEST_TREND = 10
_FEWEST = 16
_FEWEST_FREQUENCIES = 6
_SEGMENT = 1 << 18
_AT_ONCE = 1 << 20
_SIGNIFICANT = 6
"""In standard errors."""
_FEWEST_PAIRS = 12


def fit_von_karman(
    model: ModelClass,
    data: ArrayLike,
    spacing: Spacing,
    ndim: int | None,
    pool: bool,
    noise_floor: bool | ArrayLike,
    band: Sequence[float | None] | SupportsArray | None,
    trend: int,
) -> HostArray:
    """The slope, correlation length, variance and noise floor, each with the batch's shape."""
    values = as_measured(data)
    if np.isfinite(values).sum() < _FEWEST:
        raise ValueError(f"data must have at least {_FEWEST} samples to fit; got {np.isfinite(values).sum()}")
    if ndim is None:
        ndim = np.shape(spacing)[0] if np.ndim(spacing) else signal_axes(values)
    if checks.whole("ndim", ndim, 1) > min(values.ndim, 3):
        raise ValueError(f"ndim must be at most 3 and at most the data's {values.ndim} axes; got {ndim}")
    batch = () if pool else values.shape[:-ndim]
    shape = values.shape[-ndim:]
    steps = checks.spacings(spacing, ndim)
    band_ends = _as_band(band)
    degree = _as_trend(trend, shape)
    floor = _as_floor(noise_floor, batch)
    values = values.reshape(math.prod(batch), -1, *shape)
    _check_signals(values.reshape(*batch, -1))
    if ndim == 1 and shape[0] > _SEGMENT:
        # Segments keep the cost linear; correlations longer than one are beyond any generator's reach.
        pieces = math.ceil(shape[0] / _SEGMENT)
        values = values[..., : shape[0] // pieces * pieces].reshape(len(values), values.shape[1] * pieces, -1)

    results = np.empty((len(Results._fields), len(values)))
    message, failures = "", 0
    for fits, problem in _in_parts(Problem(model, values, steps, floor, band_ends, degree)):
        results[:, fits] = problem.results()
        if (fault := review(problem, len(values))) is not None:
            index = tuple(int(i) for i in np.unravel_index(fits[fault.fit], batch))
            message = message or fault.describe(f"the data{checks.at_index(index)}")
            failures += fault.failures
    if failures:
        others = f". At least {failures} of the {len(values)} fits fail" if failures > 1 else ""
        checks.warn(message + others, checks.DataWarning)
    return results.reshape(len(results), *batch)


def _in_parts(whole: Problem) -> Iterator[tuple[HostArray, Problem]]:
    """The numbers of a few fits at a time, with their problem, so that a large batch needs little memory."""
    count = len(whole.data)
    terms = math.comb(whole.trend + len(whole.spacing), whole.trend)
    groups = min(count, math.ceil(whole.data.size * terms / _AT_ONCE))
    for group in np.array_split(np.arange(count), groups):
        problem = whole.only(group)
        _check_spectrum(problem)
        for fits, part in by_taper(problem):
            yield group[fits], part


def _as_band(band: Any) -> tuple[float, float]:
    if band is None:
        return 0.0, math.inf
    if np.shape(band) != (2,):
        raise TypeError(f"band must be (low, high) in cycles per unit; got {band!r:.80}")
    low = 0.0 if band[0] is None else checks.number("band's low end", band[0], checks.NOT_NEGATIVE)
    if band[1] is None or band[1] == math.inf:
        return low, math.inf
    return low, checks.number("band's high end", band[1], checks.Range(low))


def _as_trend(trend: int | None, shape: tuple[int, ...]) -> int:
    degree = 0 if trend is None else checks.whole("trend", trend, 0, _HIGHEST_TREND)
    terms = math.comb(degree + len(shape), degree)
    if degree and 4 * terms > math.prod(shape):
        raise ValueError(f"trend={degree} leaves too little of signals of shape {shape} to fit; lower it")
    if degree:
        # Each term passes through three arrays of twice the size along every axis.
        checks.fits_in_memory(widest_backend(), (3 * terms, *(2 * min(size, _SEGMENT) for size in shape)))
    return degree


def _as_floor(noise_floor: bool | ArrayLike | None, batch: tuple[int, ...]) -> bool | HostArray:
    """False for none, True to estimate it, or the variance for each fit."""
    if noise_floor is None or isinstance(noise_floor, bool | np.bool_):
        return bool(noise_floor)
    variance = to_host(checks.parameter("noise_floor", noise_floor, checks.NOT_NEGATIVE))
    if checks.broadcast(noise_floor=variance.shape, fits=batch) != batch:
        raise ValueError(f"noise_floor must broadcast to the fits' shape {batch}; got shape {variance.shape}")
    if not variance.any():
        return False
    return np.broadcast_to(checks.within("noise_floor", variance, checks.POSITIVE), batch).ravel()


def _check_spectrum(problem: Problem) -> None:
    periodogram = problem.periodogram
    low, high = problem.band
    if problem.band != (0, math.inf) and periodogram.radius.size < _FEWEST_FREQUENCIES:
        raise ValueError(
            f"band ({low:g}, {high:g}) holds {periodogram.radius.size} of the data's frequencies, and a fit needs"
            f" {_FEWEST_FREQUENCIES}; they run from {1 / problem.extent:.4g} to {0.5 / min(problem.spacing):.4g}"
            " cycles per unit"
        )
    flat = problem.data.reshape(len(problem.data), -1)
    only_rounding = periodogram.scale < 1e-14 * (np.nanmax(flat, 1) - np.nanmin(flat, 1))
    if (only_rounding | ~periodogram.power.any(1)).any():
        raise ValueError("data has nothing left to fit once each signal's mean or trend is removed")


def _check_signals(signals: HostArray) -> None:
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


def signal_axes(values: HostArray) -> int:
    """Count the axes left once leading ones with independent neighbours are set aside."""
    if values.shape[-1] < 4:
        return values.ndim
    # Signs, so that no signal's scale counts. Those of second differences are nearly white along the last axis.
    curvature = np.nan_to_num(np.sign(np.diff(values, 2)))
    level = np.nan_to_num(np.sign(values - np.nanmedian(values)))
    for axis in range(values.ndim - 1):
        if _share_detail(_neighbour_products(curvature, axis)) or _share_level(_neighbour_products(level, axis)):
            return values.ndim - axis
    return 1


def _neighbour_products(signs: HostArray, axis: int) -> HostArray:
    signs = np.moveaxis(signs, axis, 0)
    return signs[1:] * signs[:-1]


def _share_detail(products: HostArray) -> bool:
    return bool(products.sum() > _SIGNIFICANT * math.sqrt(products.size))


def _share_level(products: HostArray) -> bool:
    """The products within one pair of neighbours are correlated, so each pair counts once."""
    if len(products) < _FEWEST_PAIRS:
        return False
    pairs = products.reshape(len(products), -1).mean(1)
    return bool(pairs.sum() > _SIGNIFICANT * pairs.std() * math.sqrt(len(pairs)))
