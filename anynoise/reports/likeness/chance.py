"""How far a record may be from simulated ones by chance: as far as those are from each other."""

from typing import NamedTuple

import numpy as np

from anynoise.reports.likeness.records import Comparison, Records, mean_of, without_gaps
from anynoise_backends import HostArray

_SHORTEST_TAIL = 9
_LEAST_SCATTER = 0.1
"""Of a figure's limit. A case that scatters less cannot pass the limit, so its odd outlier should not count."""


class Scatter(NamedTuple):
    """Of a comparison's cases, as (variables, cases)."""

    measured: HostArray
    """How far the measured statistic is from the simulated."""
    usual: HostArray
    spread: HostArray
    """The mean and the deviation of how far a simulated one is from the others."""
    worst: HostArray
    """For each simulated record, its worst case, in spreads above the usual."""


def limits(comparisons: list[Comparison], records: Records, least: float, false_alarms: float) -> list[HostArray]:
    """The largest distance that is alike, in each case of one figure.

    Each case has its own scatter, so that a rough octave does not excuse a well-known one.
    """
    scatters = [_scatter(comparison, records, least) for comparison in comparisons]
    worst = np.max([scatter.worst for scatter in scatters], axis=0)
    # Where the very largest stand apart, as rare spikes make them, the tail is theirs.
    tail = round(2 * len(worst) ** 0.5)
    spreads = max(rarely_exceeded(worst, count, false_alarms) for count in (tail, min(tail, _SHORTEST_TAIL)))
    found = []
    for comparison, scatter in zip(comparisons, scatters, strict=True):
        as_distance = np.where(scatter.measured > 0, comparison.distance / scatter.measured, 1.0)
        allowed = (scatter.usual + spreads * scatter.spread) * as_distance
        if comparison.norm == "excess":
            allowed = _allowed_correlation(comparison, records, scatter.usual + spreads * scatter.spread)
        found.append(np.where(np.isnan(scatter.measured), np.nan, np.maximum(allowed, least)))
    return found


def _allowed_correlation(comparison: Comparison, records: Records, excess: HostArray) -> HostArray:
    return np.tanh(comparison.statistic[records.by_chance].mean(0) + excess)


def rarely_exceeded(values: HostArray, tail: int, probability: float) -> float:
    """What one more such value passes with this probability, if the ``tail`` largest fall off exponentially.

    The mean of m excesses is itself uncertain: a new one is above c times it with probability (1 + c / m) ** -m.
    """
    ordered = np.sort(values)[::-1]
    excess = ordered[:tail].mean() - ordered[tail]
    share = (tail + 1) / (len(values) + 1)
    return float(ordered[tail] + excess * tail * ((share / probability) ** (1 / tail) - 1))


def _scatter(comparison: Comparison, records: Records, least: float) -> Scatter:
    statistic = comparison.statistic if comparison.statistic.ndim == 4 else comparison.statistic[..., None]
    statistic = np.where(np.isfinite(statistic), statistic, np.nan)
    simulated = statistic[records.by_chance]
    judged = simulated if comparison.norm == "excess" else statistic[records.judged]
    count = len(simulated)
    sides = 2 if records.resampled else 1
    centres = np.stack([_average(simulated[side::sides]) for side in range(sides)])[np.arange(count) % sides]
    from_others = without_gaps(_size((simulated - centres) * count / (count - 1), comparison.norm))
    # An average of few judged records scatters too.
    steadied = np.sqrt((1 + 1 / (count - 1)) / (1 + 1 / len(judged)))
    measured = _size(statistic[0] - _average(judged), comparison.norm) * steadied

    usual, floor = from_others.mean(0), _LEAST_SCATTER * least
    squares = (from_others - usual) ** 2
    spread = np.maximum(np.sqrt(squares.sum(0) / (count - 1)), floor)
    # Each is scored by the others' scatter alone, as the measured record is.
    others_variance = np.maximum(squares.sum(0) - squares * count / (count - 1), 0) / (count - 2)
    scores = (from_others - usual) * count / (count - 1) / np.maximum(np.sqrt(others_variance), floor)
    scores = np.where(np.isfinite(comparison.distance), scores, 0)
    return Scatter(measured, usual, spread, scores.max((1, 2)))


def _average(statistics: HostArray) -> HostArray:
    return mean_of(np.moveaxis(statistics, 0, -1))


def _size(difference: HostArray, norm: str) -> HostArray:
    if norm == "rms":
        return np.sqrt(mean_of(difference**2))
    return np.fmax.reduce(difference if norm == "excess" else abs(difference), -1)
