"""The figures of how values follow one another: the spectrum, and the sizes of the steps."""

import itertools
from collections.abc import Iterator

import numpy as np

from anynoise.reports.likeness.records import Comparison, Records, correlation, flat, lagged, mean_of, pair_sums
from anynoise_backends import HostArray

_FEWEST_BINS, _FEWEST_BINS_OF_ONE_LINE = 4, 32
_ROUNDING = 1e-24
"""An octave this much weaker than the strongest holds only rounding errors."""
_CLUSTER_LAG = 8


def spectrum(records: Records, axis: int = -1, floor: float = _ROUNDING) -> Iterator[Comparison]:
    """In the octaves that have at least ``floor`` of the strongest one's power."""
    length = records.values.shape[axis]
    is_one_line = records.values[0, 0].size == length and length >= 4 * _FEWEST_BINS_OF_ONE_LINE
    fewest, bins = _FEWEST_BINS_OF_ONE_LINE if is_one_line else _FEWEST_BINS, length // 2 + 1
    starts = [bins >> halvings for halvings in range(bins.bit_length(), 0, -1) if bins >> halvings >= fewest]
    if not starts:
        return
    window = np.hanning(length)
    power = records.each(lambda some: np.add.reduceat(_periodogram(np.moveaxis(some, axis, -1), window), starts, -1))
    simulated, strongest = records.pooled(power), power[0].max(-1, keepdims=True)
    excess = np.where(power[0] > floor * strongest, 10 * np.log10(simulated / power[0] + 1e-100), np.nan)

    def words(variable: int, octave: int) -> str:
        decibels, slowest = excess[variable, octave], length / starts[octave]
        return (
            f"the simulations have {abs(decibels):.1f} dB too {'much' if decibels > 0 else 'little'} power at periods"
            f" of {slowest / 2:,.0f} to {slowest:,.0f} samples{records.along(axis)}"
        )

    yield Comparison("spectrum", abs(excess), 10 * np.log10(power + 1e-6 * simulated + 1e-300), words)


def _periodogram(lines: HostArray, window: HostArray) -> HostArray:
    """Summed over a record's lines."""
    from scipy import fft

    lines = np.array(lines, order="C").reshape(*lines.shape[:2], -1, len(window))
    if np.isnan(lines.sum()):
        _bridge(lines)
    lines -= lines.mean(-1, keepdims=True)
    lines *= window
    parts = fft.rfft(lines, overwrite_x=True).view(np.float64)
    squares = np.einsum("rvlf,rvlf->rvf", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def _bridge(lines: HostArray) -> None:
    """Straight across the gaps, in place. Zeros there would bury a steep spectrum under their edges."""
    lines[np.isnan(lines).all(-1)] = 0
    for joined in lines.reshape(-1, lines[0, 0].size):
        missing = np.isnan(joined)
        beside = np.flatnonzero(~missing & (np.roll(missing, 1) | np.roll(missing, -1)))
        if beside.size:
            joined[missing] = np.interp(np.flatnonzero(missing), beside, joined[beside])


def steps(records: Records, axis: int = -1) -> Iterator[Comparison]:
    """Whether large steps are rare among small ones, and whether they come together."""
    if records.values.shape[axis] < 3:
        return

    def measure(some: HostArray) -> HostArray:
        sizes = abs(np.subtract(*lagged(some, 1, axis)))
        moments = np.stack([mean_of(flat(sizes)), mean_of(flat(sizes * sizes))], -1)
        return np.concatenate([moments, pair_sums(*lagged(sizes, _CLUSTER_LAG, axis))], -1)

    sums = records.each(measure)[:, :, None]
    pooled, along = records.pooled(sums), records.along(axis)
    evenness, its_evenness = (each[..., 0] / np.sqrt(each[..., 1]) for each in (sums, pooled))
    together, its_together = correlation(sums[..., 2:]), correlation(pooled[..., 2:])

    def of_bursts(at: int, _: int) -> str:
        measured, simulated = evenness[0, at, 0], its_evenness[at, 0]
        how = "come in bursts" if measured < simulated else "are more even than the simulated ones"
        return (
            f"the record's steps{along} {how}: their mean size is {measured:z.2f} of their rms,"
            f" against {simulated:z.2f} simulated"
        )

    def of_clusters(at: int, _: int) -> str:
        measured, simulated = together[0, at, 0], its_together[at, 0]
        return (
            f"rough and calm stretches{along} are {'more' if measured > simulated else 'less'} marked in the record:"
            f" the sizes of steps {_CLUSTER_LAG} apart correlate by {measured:z.2f}, against {simulated:z.2f} simulated"
        )

    yield Comparison("bursts", abs(its_evenness - evenness[0]), evenness, of_bursts)
    yield Comparison("clustering", abs(its_together - together[0]), together, of_clusters)


def diagonals(records: Records) -> Iterator[Comparison]:
    """The mean square step along both diagonals of each plane."""
    long_axes = [axis for axis in range(-len(records.axes), 0) if records.values.shape[axis] > 1]
    planes = list(itertools.combinations(long_axes, 2))
    if not planes:
        return

    def measure(some: HostArray) -> HostArray:
        squares = []
        for first, second in planes:
            (ahead, right), (left, behind) = (lagged(part, 1, second) for part in lagged(some, 1, first))
            squares += [mean_of(flat((ahead - behind) ** 2)), mean_of(flat((right - left) ** 2))]
        return np.stack(squares, -1)

    squares = records.each(measure)
    ratio = records.pooled(squares) / squares[0]

    def words(variable: int, case: int) -> str:
        first, second = (records.axes[axis] for axis in planes[case // 2])
        return (
            f"along the diagonal {first} = {'-' * (case % 2)}{second}, the simulated steps have"
            f" {ratio[variable, case]:.3g} times the measured mean square"
        )

    yield Comparison("diagonals", abs(ratio - 1), np.log(squares + 1e-6 * records.pooled(squares) + 1e-300), words)
