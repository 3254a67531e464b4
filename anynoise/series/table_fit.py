"""Measuring a table's two covariance matrices, and checking the result against the table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.generator.base import Generator
from anynoise.numerics.measured import as_variables
from anynoise.series import attainable, lag_pair
from anynoise_backends import HostArray, widest_backend

# The checks import `fitting` only when they run, because it loads SciPy.
if TYPE_CHECKING:
    from anynoise.fitting.misfit import Misfit

_FEWEST_PAIRS = 3
_PAIRS_A_VARIABLE = 10
_STEP_TOLERANCE = 0.1
_FITTED = "a first-order autoregression"
_ADVICE = (
    "It holds lags 0 and 1 only. Remove any trend or seasonal cycle first, average to a longer step, or add"
    " lagged copies of the columns as further variables"
)


class Table(NamedTuple):
    """Measured variables."""

    values: HostArray
    """(steps, variables), with NaN for what is missing."""
    names: Sequence[str] | None

    @classmethod
    def of(cls, data: ArrayLike, names: Sequence[str] | None) -> "Table":
        titles, measured = as_variables(data)
        values = np.asarray(measured[:, None] if measured.ndim == 1 else measured)
        if values.ndim != 2 or not values.shape[1]:
            raise ValueError(f"data must be (steps, variables); got shape {values.shape}")
        lag_pair.check_size(widest_backend(), values.shape[1])
        if names is not None and len(names) != values.shape[1]:
            raise ValueError(f"data has {values.shape[1]} variables but names has {len(names)}")
        return cls(values, titles if names is None else names)

    @property
    def labels(self) -> list[str]:
        return [repr(name) for name in (range(self.values.shape[1]) if self.names is None else self.names)]


def moments(table: Table) -> tuple[HostArray, HostArray, HostArray]:
    """The mean, and the attainable covariances at lags 0 and 1 that are nearest to the measured ones."""
    values, labels = table.values, table.labels
    present = np.isfinite(values).astype(float)
    pairs0, pairs1 = present.T @ present, present[1:].T @ present[:-1]
    if (index := checks.first_false(np.minimum(pairs0, pairs1) >= _FEWEST_PAIRS)) is not None:
        raise ValueError(
            f"too few steps to fit: variables {labels[index[0]]} and {labels[index[1]]}"
            f" are seen together fewer than {_FEWEST_PAIRS} times"
        )
    if (index := checks.first_false(np.nanmax(values, 0) > np.nanmin(values, 0))) is not None:
        raise ValueError(f"variable {labels[index[0]]} is constant, so it has no correlations; leave it out")
    mean, deviation = np.nanmean(values, 0), np.nanstd(values, 0)
    scores = np.nan_to_num((values - mean) / deviation)
    # Counting one pair more makes a complete table attainable as it stands.
    measured = scores.T @ scores / pairs0, scores[1:].T @ scores[:-1] / (pairs1 + 1)
    corr0, corr1 = attainable.nearest_with_margin(*measured)
    change = abs(np.array([corr0, corr1]) - measured).max()
    corr0, corr1 = _with_measured_steps(scores, present > 0, corr0, corr1)
    if change > 0.01:
        message = f"missing cells make the measured correlations inconsistent; they were moved by up to {change:.2g}"
        checks.warn(message, checks.DataWarning)
    scale = np.outer(deviation, deviation)
    return mean, corr0 * scale, corr1 * scale


def _with_measured_steps(scores: HostArray, present: HostArray, corr0: HostArray, corr1: HostArray) -> attainable.Pair:
    """The pair, mended if it misses a mean square step.

    Sums of products count each end of the record, and each edge of a gap, as a jump. Those can outweigh all the
    true steps of a slow series.
    """
    p = len(corr0)
    enough = _PAIRS_A_VARIABLE * p
    paired = present[1:] & present[:-1]
    mean_square_steps = (np.diff(scores, axis=0) ** 2 * paired).sum(0) / paired.sum(0)
    gaps = np.minimum(mean_square_steps / 2, 2)

    def has_the_steps(lagged: HostArray) -> bool:
        return bool((abs(1 - lagged.diagonal() - gaps) <= _STEP_TOLERANCE * gaps).all())

    if len(scores) < enough or has_the_steps(corr1):
        return corr0, corr1
    complete = paired.all(1)
    if complete.sum() >= max(enough, paired.sum(0).max() / 4):
        corr1 = attainable.lag1_from_pairs(corr0, scores[1:][complete], scores[:-1][complete])
        if has_the_steps(corr1):
            return attainable.nearest(corr0, corr1)
    return attainable.nearest_with_steps(corr0, np.where(np.eye(p, dtype=bool), 1 - gaps, corr1))


def check_gaussian(table: Table, lag0: HostArray, lag1: HostArray) -> None:
    """Warn if a variable's variance or spectrum is not that of the process with these covariances."""
    from anynoise.fitting import misfit
    from anynoise.fitting.periodogram import Periodogram

    measured = Periodogram(table.values.T[:, None, :], (1.0,))
    correlations = lag_pair.autocorrelations(*lag_pair.standardised(np, lag0, lag1), len(table.values) + 1)
    variances = (np.sqrt(lag0.diagonal()) / measured.scale) ** 2
    covariances = variances[:, None] * correlations[:, np.abs(measured.lags[0])]
    _warn(table, misfit.against_covariance(measured, covariances))


def check_by_simulation(table: Table, generator: Generator) -> None:
    """The same for a generator that streams and need not be Gaussian."""
    from anynoise.fitting import misfit

    records = (next(generator.stream(len(table.values), rng=0, start=number)) for number in range(misfit.SIMULATIONS))
    simulations = (record.T[:, None, :] for record in records)
    _warn(table, misfit.against_simulations(table.values.T[:, None, :], simulations))


def _warn(table: Table, misfits: Sequence["Misfit"]) -> None:
    from anynoise.fitting import misfit

    misfit.warn(misfits, _FITTED, _ADVICE, [f"variable {label}" for label in table.labels])
