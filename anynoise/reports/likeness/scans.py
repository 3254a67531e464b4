"""The figures of ultrasonic scans: how signals resemble their neighbours, and how they fade."""

from collections.abc import Iterator

import numpy as np

from anynoise.reports.likeness.records import (
    Comparison,
    Records,
    centred,
    correlation,
    flat,
    lagged,
    mean_of,
    pair_sums,
)
from anynoise_backends import HostArray

_FURTHEST = 5
_QUARTERS = ("first", "second", "third", "last")


def neighbours(records: Records, axis: int) -> Iterator[Comparison]:
    """Along one axis of positions."""
    lags = range(1, min(_FURTHEST + 1, records.values.shape[axis]))
    if not lags:
        return
    along = records.along(axis) if len(records.axes) > 2 else ""

    def measure(some: HostArray) -> HostArray:
        signals = centred(some)
        unit = signals / np.sqrt(mean_of(signals * signals))[..., None]
        lateral = np.stack([mean_of(flat(np.multiply(*lagged(unit, lag, axis)))) for lag in lags], -1)
        peaks = np.log(np.fmax.reduce(abs(signals), -1, keepdims=True))
        return np.concatenate([pair_sums(*lagged(peaks, 1, axis)), lateral], -1)

    found = records.each(measure)
    peak_sums, lateral = found[:, :, None, :6], found[..., 6:]
    patches, its_patches = correlation(peak_sums), correlation(records.pooled(peak_sums))
    its_lateral = records.pooled(lateral)

    def of_signals(at: int, case: int) -> str:
        return (
            f"signals {lags[case]} apart{along} correlate by {lateral[0, at, case]:z.2f} in the record,"
            f" and by {its_lateral[at, case]:z.2f} in the simulations"
        )

    def of_peaks(at: int, _: int) -> str:
        measured, simulated = patches[0, at, 0], its_patches[at, 0]
        return (
            f"the record is {'more' if measured > simulated else 'less'} patchy: neighbouring peaks{along} correlate"
            f" by {measured:z.2f}, against {simulated:z.2f} simulated"
        )

    yield Comparison("lateral", abs(its_lateral - lateral[0]), lateral, of_signals)
    yield Comparison("patches", abs(its_patches - patches[0]), patches, of_peaks)


def depth(records: Records) -> Iterator[Comparison]:
    if records.values.shape[-1] < len(_QUARTERS):
        return

    def measure(some: HostArray) -> HostArray:
        quarters = np.array_split(centred(some), len(_QUARTERS), -1)
        return np.stack([mean_of(centred(flat(quarter)) ** 2) for quarter in quarters], -1)

    variances = records.each(measure)
    pooled = records.pooled(variances)
    measured, simulated = np.sqrt(variances[0]), np.sqrt(pooled)

    def words(at: int, quarter: int) -> str:
        return (
            f"in the {_QUARTERS[quarter]} quarter of the gate the measured rms is"
            f" {measured[at, quarter] * records.scales[at]:.4g}, the simulated"
            f" {simulated[at, quarter] * records.scales[at]:.4g}"
        )

    yield Comparison("depth", abs(simulated / measured - 1), np.log(variances + 1e-6 * pooled + 1e-300) / 2, words)
