"""A measured record and simulated ones of its size, and the sums that figures are made of."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from anynoise_backends import HostArray

Kind: TypeAlias = Literal["series", "table", "field", "scan"]
_CACHED_VALUES = 1 << 16


class Seasons(NamedTuple):
    of_step: HostArray
    """The number of each step's season."""
    names: list[str]
    """Such as "in March"."""

    def spread(self, by_season: HostArray) -> HostArray:
        """(..., seasons) as (..., 1, steps)."""
        return (by_season if len(self.names) == 1 else by_season.take(self.of_step, -1))[..., None, :]


@dataclasses.dataclass(frozen=True)
class Records:
    values: HostArray
    """(records, variables, signals, *shape), with NaN in the gaps. The first is the measured one. Time is last."""
    scales: HostArray
    """Each variable was divided by its own, so that no square overflows."""
    judged: slice
    """The records that the measured one is compared with."""
    by_chance: slice
    """The records whose differences are due to chance alone. A generator's are the judged ones too."""
    kind: Kind
    axes: list[str]
    names: list[str]
    """Of the variables. A lone one's may be empty."""
    calendars: list[Seasons]
    resampled: bool
    """Whether those ``by_chance`` are only shuffled pieces, of the first two records in turn."""

    def each(self, measure: Callable[[HostArray], HostArray]) -> HostArray:
        """``measure`` of all the records, given as few at a time as stay in the cache."""
        count = max(_CACHED_VALUES // self.values[0].size, 1)
        return np.concatenate([measure(self.values[at : at + count]) for at in range(0, len(self.values), count)])

    def pooled(self, sums: HostArray) -> HostArray:
        return sums[self.judged].mean(0)

    def along(self, axis: int) -> str:
        """Words for an axis counted from the end, where there is a choice."""
        return f" along {self.axes[axis]}" if len(self.axes) > 1 else ""

    @functools.cached_property
    def varies(self) -> HostArray:
        """For each variable, whether the measured one does."""
        measured = flat(self.values[:1])[0]
        return np.fmax.reduce(measured, -1) > np.fmin.reduce(measured, -1)


class Comparison(NamedTuple):
    """Some of the cases, such as octaves or months, of which a figure is the worst."""

    figure: str
    distance: HostArray
    """(variables, cases). NaN where it cannot be told."""
    statistic: HostArray
    """(records, variables, cases), whose scatter shows chance. It changes about as much as the distance does.

    With a further axis it is a curve, and two curves are as far apart as ``norm`` says.
    """
    words: Callable[[int, int], str]
    """What differs, for a variable and a case."""
    norm: Literal["largest", "rms", "excess"] = "largest"


def flat(values: HostArray) -> HostArray:
    return values.reshape(*values.shape[:2], -1)


def lagged(values: HostArray, lag: int, axis: int = -1) -> tuple[HostArray, HostArray]:
    """The later and the earlier of all pairs so far apart along an axis counted from the end."""
    before = (slice(None),) * (values.ndim + axis)
    return values[(*before, slice(lag, None))], values[(*before, slice(max(values.shape[axis] - lag, 0)))]


def mean_of(values: HostArray) -> HostArray:
    """Along the last axis, without the gaps."""
    total = values.sum(-1)
    if not np.isnan(total).any():
        return total / values.shape[-1]
    present = ~np.isnan(values)
    return np.where(present, values, 0).sum(-1) / np.count_nonzero(present, axis=-1)


def centred(values: HostArray) -> HostArray:
    return values - mean_of(values)[..., None]


def without_gaps(values: HostArray) -> HostArray:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0)


def pair_sums(first: HostArray, second: HostArray) -> HostArray:
    """(records, variables, 6): what `correlation` needs, over the pairs that have no gap."""
    a, b = flat(first), flat(second)
    count, sum_a, sum_b = np.full(a.shape[:2], a.shape[2]), a.sum(-1), b.sum(-1)
    if not np.isfinite(sum_a + sum_b).all():
        both = np.isfinite(a + b)
        a, b = np.where(both, a, 0), np.where(both, b, 0)
        count, sum_a, sum_b = np.count_nonzero(both, axis=-1), a.sum(-1), b.sum(-1)
    return np.stack([count, sum_a, sum_b, np.vecdot(a, a), np.vecdot(b, b), np.vecdot(a, b)], -1)


def correlation(sums: HostArray) -> HostArray:
    """NaN where either side is constant but for rounding."""
    count, a, b, aa, bb, ab = np.moveaxis(sums, -1, 0)
    spread_a, spread_b = aa - a * a / count, bb - b * b / count
    varies = (spread_a > 1e-12 * aa) & (spread_b > 1e-12 * bb)
    return np.where(varies, (ab - a * b / count) / np.sqrt(spread_a) / np.sqrt(spread_b), np.nan)
