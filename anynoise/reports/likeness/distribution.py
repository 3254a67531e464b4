"""The figures of the values themselves: their distribution, and their zeros."""

from collections.abc import Iterator

import numpy as np

from anynoise.reports.likeness.records import Comparison, Records, flat, lagged, mean_of
from anynoise_backends import HostArray

_LEVELS = 200
"""Quantiles of either side at which the distributions are compared."""
_SAME = 1e-5
"""Values within this share of the range are one value, rounded in two ways."""
_DRY = 0.1


def distribution(records: Records) -> Iterator[Comparison]:
    values = flat(records.values)
    levels = [_levels(values[0, index], values[records.judged, index]) for index in range(values.shape[1])]
    found = records.each(lambda some: _summaries(some, levels))
    below, moments = found[..., :-2], found[..., -2:]
    gap = below[0] - records.pooled(below)
    distance = abs(gap).max(-1, keepdims=True)

    def words(variable: int, _: int) -> str:
        worst = int(abs(gap[variable]).argmax())
        measured, simulated = (side * records.scales[variable] for side in _samples(records, variable))
        level, share = levels[variable][worst] * records.scales[variable], below[0, variable, worst]
        return _in_words(measured, simulated, level, share, share - gap[variable, worst])

    yield Comparison("distribution", distance, below[:, :, None], words)
    # The distance stops at 1, which slow noise comes near by chance. A level or a width can be further out than that.
    mean, deviation = np.moveaxis(moments, -1, 0)
    width = records.pooled(deviation)
    level_and_width = np.stack([(mean - mean[0]) / width, np.log(deviation / width + 1e-3)], -1)
    yield Comparison("distribution", np.repeat(distance, 2, -1), level_and_width / 3, words)


def _thinned(values: HostArray, most: int) -> HostArray:
    """At uneven places, so that no cycle is met always in one phase."""
    if values.size > most:
        values = values.flat[np.random.default_rng(0).integers(values.size, size=most)]
    return values[np.isfinite(values)]


def _samples(records: Records, variable: int) -> tuple[HostArray, HostArray]:
    return _thinned(records.values[0, variable], 1 << 20), _thinned(records.values[records.judged, variable], 1 << 18)


def _levels(measured: HostArray, simulated: HostArray) -> HostArray:
    """Just below and just above each quantile, since many values may be equal to it."""
    levels = []
    for side in (measured, _thinned(simulated, 1 << 13)):
        ordered = np.sort(side[np.isfinite(side)]) if np.isfinite(side).any() else np.zeros(1)
        quantiles = ordered[np.linspace(0, len(ordered) - 1, _LEVELS).astype(int)]
        margin = max(_SAME * (quantiles[-5] - quantiles[4]), 1e-14 * abs(quantiles[_LEVELS // 2]), 1e-300)
        levels += [quantiles - margin, quantiles + margin]
    return np.sort(np.concatenate(levels))


def _summaries(some: HostArray, levels: list[HostArray]) -> HostArray:
    """The share of the values below each level, then their mean and deviation."""
    ordered = np.sort(flat(some), -1)
    counts = [[row.searchsorted(at) for row, at in zip(record, levels, strict=True)] for record in ordered]
    below = np.array(counts) / np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None]
    mean = mean_of(ordered)[..., None]
    return np.concatenate([below, mean, np.sqrt(mean_of((ordered - mean) ** 2))[..., None]], -1)


def _in_words(measured: HostArray, simulated: HostArray, level: float, share: float, simulated_share: float) -> str:
    shares = f"{share:.0%} of the measured values are below {_near(level, measured.std(), 2)}"
    shares += f", and {simulated_share:.0%} of the simulated"
    if not simulated.size:
        return shares
    width, simulated_width = measured.std(), simulated.std()
    if np.ptp(measured) == 0:
        return f"the measured values are all {measured[0]:g}, and the simulated are not"
    if abs(measured.mean() - simulated.mean()) > 0.5 * max(width, simulated_width):
        centres = [_near(side.mean(), max(width, simulated_width), 1) for side in (measured, simulated)]
        return f"the measured values centre on {centres[0]}, the simulated on {centres[1]}"
    if not 0.7 < simulated_width / width < 1 / 0.7:
        return f"the measured values deviate by {width:.3g}, the simulated by {simulated_width:.3g}"
    return shares


def _near(value: float, width: float, digits: int) -> str:
    """To as many digits as matter beside the width."""
    if width > 0:
        value = round(float(value), digits - 1 - int(np.floor(np.log10(width))))
    return f"{value + 0.0:.12g}"


def dryness(records: Records) -> Iterator[Comparison]:
    """For variables such as rain, of which a tenth or more is zero."""
    measured = records.values[:1]
    is_rain = (mean_of(flat(np.where(np.isnan(measured), np.nan, measured == 0)))[0] > _DRY)[:, None]
    if not is_rain.any():
        return
    counts = records.each(_dry_counts)
    present, dry, spells = np.moveaxis(counts[:, :, None], -1, 0)
    share, length = dry / present, dry / np.maximum(spells, 1)
    its_share = records.pooled(dry) / records.pooled(present)
    its_length = dry[records.judged].sum(0) / np.maximum(spells[records.judged].sum(0), 1)

    def of_days(at: int, _: int) -> str:
        return f"{share[0, at, 0]:.0%} of the measured values are zero, and {its_share[at, 0]:.0%} of the simulated"

    def of_spells(at: int, _: int) -> str:
        simulated = f"{its_length[at, 0]:.3g} in the simulations" if its_length[at, 0] else "the simulations have none"
        return f"runs of zeros last {length[0, at, 0]:.3g} steps on average in the record, and {simulated}"

    yield Comparison("dry days", np.where(is_rain, abs(its_share - share[0]), np.nan), share, of_days)
    relative = np.where(is_rain, abs(its_length / length[0] - 1), np.nan)
    yield Comparison("dry spells", relative, np.log(length + 0.1), of_spells)


def _dry_counts(some: HostArray) -> HostArray:
    dry = some == 0
    now, before = lagged(dry, 1)
    return np.stack([np.count_nonzero(flat(which), axis=-1) for which in (~np.isnan(some), dry, now & ~before)], -1)
