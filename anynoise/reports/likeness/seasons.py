"""The figures of tables and dated series: each season's mean and deviation, and the correlations of what is left."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from anynoise.reports.likeness.records import Comparison, Records, Seasons, correlation, flat, lagged, without_gaps
from anynoise_backends import HostArray

_LAGS = 4
_FEWEST_IN_SEASON = 3


class Climate(NamedTuple):
    """Each as (..., variables, seasons)."""

    mean: HostArray
    deviation: HostArray

    def anomalies(self, values: HostArray, seasons: Seasons) -> HostArray:
        """Zero in a season that does not vary."""
        gain = np.where(self.deviation > 1e-13 * abs(self.mean), 1 / self.deviation, 0)
        return (values - seasons.spread(self.mean)) * seasons.spread(gain)


def one_season(records: Records) -> Seasons:
    return Seasons(np.zeros(records.values.shape[-1], int), [""])


def climate_of(some: HostArray, seasons: Seasons) -> Climate:
    """Of each record on its own."""
    groups, lines = len(seasons.names), some.reshape(-1, some.shape[-1])

    def totals(values: HostArray) -> HostArray:
        found = [np.bincount(seasons.of_step, line, groups) for line in values.reshape(lines.shape)]
        return np.reshape(found, (*some.shape[:3], groups)).sum(2)

    if np.isnan(some.sum()):
        count = totals(~np.isnan(some))
    else:
        count = some.shape[2] * np.bincount(seasons.of_step, minlength=groups)
    mean = totals(without_gaps(some)) / count
    squares = totals(without_gaps(some - seasons.spread(mean)) ** 2)
    return Climate(mean, np.where(count >= _FEWEST_IN_SEASON, np.sqrt(squares / count), np.nan))


def by_season(records: Records, seasons: Seasons) -> Iterator[Comparison]:
    def measure(some: HostArray) -> HostArray:
        climate = climate_of(some, seasons)
        return np.concatenate([*climate, flat(_cross_sums(climate.anomalies(some, seasons)))], -1)

    found = records.each(measure)
    means, deviations, cross_sums = np.split(found, [len(seasons.names), 2 * len(seasons.names)], -1)
    own = Climate(means, deviations)
    mean = records.pooled(own.mean)
    pooled = Climate(mean, np.sqrt(records.pooled(own.deviation**2 + (own.mean - mean) ** 2)))
    if len(seasons.names) > 1:
        yield from _levels_and_spreads(records, seasons, own, pooled)
    yield _cross(records, seasons, cross_sums.reshape(*found.shape[:2], -1, 6), pooled)


def _levels_and_spreads(records: Records, seasons: Seasons, own: Climate, pooled: Climate) -> Iterator[Comparison]:
    widest = np.fmax.reduce(own.deviation[0], -1, keepdims=True)
    # Nothing can be told in the deviations of a season that has none, such as a month without rain.
    width = np.where(own.deviation[0] > 1e-9 * widest, own.deviation[0], np.nan)
    shift, ratio = (pooled.mean - own.mean[0]) / width, pooled.deviation / width

    def of_mean(at: int, season: int) -> str:
        measured, simulated = (side[at, season] * records.scales[at] for side in (own.mean[0], pooled.mean))
        digits = int(np.clip(3 + np.log10(abs(measured) / abs(simulated - measured) + 1), 3, 12))
        return (
            f"{seasons.names[season]} the measured mean is {measured:.{digits}g} and the simulated"
            f" {simulated:.{digits}g}, which is {abs(shift[at, season]):.2f} deviations too"
            f" {'high' if simulated > measured else 'low'}"
        )

    def of_deviation(at: int, _: int) -> str:
        season = int(np.nanargmax(abs(ratio[at] - 1)))
        measured, simulated = (side[at, season] * records.scales[at] for side in (width, pooled.deviation))
        return f"{seasons.names[season]} the measured deviation is {measured:.3g}, the simulated {simulated:.3g}"

    unit = pooled.deviation + 0.01 * widest
    # Slow noise may wander as far as the seasons go, but it then differs from year to year too.
    own_width = np.maximum(own.deviation, 0.25 * unit)
    yield Comparison("seasonal mean", abs(shift), (own.mean - pooled.mean) / own_width, of_mean)
    rms = np.sqrt(np.nansum((ratio - 1) ** 2, -1) / np.isfinite(ratio).sum(-1))[:, None]
    spreads = np.where(np.isnan(width), np.nan, np.log(own.deviation + 0.05 * unit))
    yield Comparison("seasonal deviation", rms, spreads[:, :, None], of_deviation, "rms")


def _cross(records: Records, seasons: Seasons, own_sums: HostArray, pooled: Climate) -> Comparison:
    """Of each variable with each, at the same step and at the three before."""
    count = len(records.names)
    own = correlation(own_sums)
    # A record's own seasonal means take up some of its slow changes, which those of many simulations do not.
    few = records.values[records.judged][: max((1 << 19) // records.values[0].size, 4)]
    simulated = correlation(np.sum([_cross_sums(pooled.anomalies(one[None], seasons))[0] for one in few], axis=0))
    both_vary = np.tile(records.varies, _LAGS)

    def words(variable: int, case: int) -> str:
        lag, other = divmod(case, count)
        partner = "itself" if other == variable else records.names[other]
        earlier = f" {lag} step{'s' * (lag > 1)} earlier" if lag else ""
        return (
            f"{'seasons aside, ' * (len(seasons.names) > 1)}its correlation with {partner}{earlier} is"
            f" {own[0, variable, case]:z.2f} in the record, and {simulated[variable, case]:z.2f} in the simulations"
        )

    return Comparison("cross", np.where(both_vary, abs(simulated - own[0]), np.nan), own, words)


def _cross_sums(anomalies: HostArray) -> HostArray:
    """(records, variables, lags × variables, 6), as `correlation` takes them."""
    values = without_gaps(anomalies)
    present = np.isfinite(anomalies)
    # Without gaps, one row of ones serves for all the variables.
    powers = [(present[:, :1] if present.all() else present).astype(float), values, values * values]
    sums = []
    for lag in range(_LAGS):
        later, earlier = zip(*(map(flat, lagged(power, lag)) for power in powers), strict=True)
        products = [later[a] @ earlier[b].mT for a, b in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))]
        sums.append(np.stack(np.broadcast_arrays(*products), -1))
    return np.concatenate(sums, 2)
