"""Measuring a table's two covariance matrices, and checking the result against the table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.numerics.measured import as_variables
from anynoise.series import lag_pair
from anynoise_backends import Array, widest_backend

_FEWEST_PAIRS = 3
_PAIRS_A_VARIABLE = 10
_STEP_TOLERANCE = 0.1
_FITTED = "a first-order autoregression"
_ADVICE = (
    "It holds lags 0 and 1 only. Remove any trend or seasonal cycle first, average to a longer step, or add"
    " lagged copies of the columns as further variables"
)


class Table(NamedTuple):
    values: Array
    """(steps, variables), with NaN for what is missing."""
    names: Sequence[str] | None

    @classmethod
    def of(cls, data: Any, names: Sequence[str] | None) -> "Table":
        titles, values = as_variables(data)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.shape[1]:
            raise ValueError(f"data must be (steps, variables); got shape {values.shape}")
        lag_pair.check_size(widest_backend(), values.shape[1])
        if names is not None and len(names) != values.shape[1]:
            raise ValueError(f"data has {values.shape[1]} variables but names has {len(names)}")
        return cls(values, titles if names is None else names)

    @property
    def labels(self) -> list[str]:
        return [repr(name) for name in (range(self.values.shape[1]) if self.names is None else self.names)]


def moments(table: Table) -> tuple[Array, Array, Array]:
    """The mean, and the attainable covariances at lags 0 and 1 that are nearest to the measured ones."""
    values, labels, present = table.values, table.labels, np.isfinite(table.values).astype(float)
    counts = present.T @ present, present[1:].T @ present[:-1]
    if (index := checks.first_false(np.minimum(*counts) >= _FEWEST_PAIRS)) is not None:
        raise ValueError(
            f"too few steps to fit: variables {labels[index[0]]} and {labels[index[1]]}"
            f" are seen together fewer than {_FEWEST_PAIRS} times"
        )
    if (index := checks.first_false(np.nanmax(values, 0) > np.nanmin(values, 0))) is not None:
        raise ValueError(f"variable {labels[index[0]]} is constant, so it has no correlations; leave it out")
    mean, deviation = np.nanmean(values, 0), np.nanstd(values, 0)
    z = np.nan_to_num((values - mean) / deviation)
    # Counting one pair more makes a complete table attainable as it stands.
    measured = z.T @ z / counts[0], z[1:].T @ z[:-1] / (counts[1] + 1)
    m, k = lag_pair.safely_attainable(*measured)
    change = abs(np.array([m, k]) - measured).max()
    m, k = _with_measured_steps(z, present > 0, m, k)
    if change > 0.01:
        message = f"missing cells make the measured correlations inconsistent; they were moved by up to {change:.2g}"
        checks.warn(message, checks.DataWarning)
    scale = np.outer(deviation, deviation)
    return mean, m * scale, k * scale


def _with_measured_steps(z: Array, present: Array, m: Array, k: Array) -> tuple[Array, Array]:
    """The pair, mended if it misses a mean square step.

    Sums of products count each end of the record, and each edge of a gap, as a jump. Those can outweigh all the
    true steps of a slow series.
    """
    paired = present[1:] & present[:-1]
    gaps = np.minimum((np.diff(z, axis=0) ** 2 * paired).sum(0) / paired.sum(0) / 2, 2)
    if len(z) < _PAIRS_A_VARIABLE * len(m) or (abs(1 - k.diagonal() - gaps) <= _STEP_TOLERANCE * gaps).all():
        return m, k
    complete = paired.all(1)
    if complete.sum() >= max(_PAIRS_A_VARIABLE * len(m), paired.sum(0).max() / 4):
        k = lag_pair.lag1_from_pairs(m, z[1:][complete], z[:-1][complete])
        if (abs(1 - k.diagonal() - gaps) <= _STEP_TOLERANCE * gaps).all():
            return lag_pair.nearest_attainable(m, k)
    return lag_pair.nearest_with_steps(m, np.where(np.eye(len(m), dtype=bool), 1 - gaps, k))


def check_gaussian(table: Table, lag0: Array, lag1: Array) -> None:
    """Warn if a variable's variance or spectrum is not that of the process with these covariances."""
    from anynoise.fitting import misfit
    from anynoise.fitting.periodogram import Periodogram

    measured = Periodogram(table.values.T[:, None, :], (1.0,))
    correlations = lag_pair.autocorrelations(*lag_pair.standardised(np, lag0, lag1), len(table.values) + 1)
    variances = (np.sqrt(lag0.diagonal()) / measured.scale) ** 2
    _warn(table, misfit.against_covariance(measured, variances[:, None] * correlations[:, abs(measured.lags[0])]))


def check_by_simulation(table: Table, generator: Any) -> None:
    """The same for a generator that streams and need not be Gaussian."""
    from anynoise.fitting import misfit

    records = (next(generator.stream(len(table.values), rng=0, start=k)) for k in range(misfit.SIMULATIONS))
    simulations = (record.T[:, None, :] for record in records)
    _warn(table, misfit.against_simulations(table.values.T[:, None, :], simulations))


def _warn(table: Table, misfits: Sequence[Any]) -> None:
    from anynoise.fitting import misfit

    misfit.warn(misfits, _FITTED, _ADVICE, [f"variable {label}" for label in table.labels])
