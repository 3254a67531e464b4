"""One von Kármán fit: its data and options, and their solution."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from anynoise.fitting.periodogram import Periodogram
from anynoise.fitting.whittle import Estimate, Likelihood
from anynoise_backends import Backend, HostArray, widest_backend

_ORDERS = (0.01, 10.0)
_LONG, _LONGEST = 10, 1000
"""The longest correlation lengths, in records, for rough models and for those of an order above 1."""
_TILTED = 0.3
"""The share of a record's variance in its tilt and bow, above which the slope is fitted without them."""
_FEWEST_FOR_TILT = 32
_CLEAR = 1e-9
"""Of the peak that is then left. The expectation keeps the rounding of the one that went."""
_FEWEST_RESOLVED = 16


class _Model(Protocol):
    def covariance(self, r: HostArray) -> Any: ...
    def variogram_at(self, backend: Backend, r: HostArray) -> Any: ...


ModelClass: TypeAlias = Callable[..., _Model]
"""`VonKarman`, which is handed in because the models import the fits."""


class Results(NamedTuple):
    """For each fit, in the data's units."""

    slope: HostArray
    corr_length: HostArray
    variance: HostArray
    floor: HostArray


@dataclasses.dataclass(frozen=True)
class Problem:
    """Fitting the class ``model`` to ``data`` (fits, records, *shape). Each result is worked out when first used.

    A point begins with the logarithms of the Matérn order and of the correlation length.
    """

    model: ModelClass
    data: HostArray
    spacing: tuple[float, ...]
    floor: bool | HostArray
    band: tuple[float, float]
    trend: int
    strong_taper: bool = False
    resolved: float = math.inf
    """The frequency above which the spectrum is lost in rounding."""
    solved: Estimate | None = None
    """The estimate, if it is known already."""

    def only(self, fits: int | HostArray, **changes: Any) -> "Problem":
        """Some of the fits, perhaps with other options."""
        fits = np.atleast_1d(fits)
        floor = self.floor if isinstance(self.floor, bool) else self.floor[fits]
        return dataclasses.replace(self, **{"data": self.data[fits], "floor": floor, "solved": None, **changes})

    def falls_to(self, share: float) -> HostArray:
        """The frequency beyond which each spectrum stays below this share of its peak, or infinity."""
        power, radius = self.periodogram.power, self.periodogram.radius
        above = power > share * power.max(1, keepdims=True)
        highest = (radius * above).max(1)
        return np.where((highest < 0.9 * radius.max()) & (above.sum(1) >= _FEWEST_RESOLVED), highest, np.inf)

    @property
    def extent(self) -> float:
        return max(size * step for size, step in zip(self.data.shape[2:], self.spacing, strict=True))

    @property
    def limits(self) -> tuple[HostArray, HostArray]:
        return np.log([_ORDERS[0], min(self.spacing) / 100]), np.log([_ORDERS[1], _LONG * self.extent])

    @functools.cached_property
    def periodogram(self) -> Periodogram:
        band = self.band[0], min(self.band[1], self.resolved)
        return Periodogram(self.data, self.spacing, self.trend, band, self.strong_taper)

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.periodogram, functools.partial(_correlation, self.model, self.extent), self.floor)

    def _rough_length(self) -> HostArray:
        """That of an exponential correlation with half its variance below the same frequency."""
        rising = np.argsort(self.periodogram.radius)
        below = self.periodogram.power[:, rising].cumsum(1)
        median = self.periodogram.radius[rising][(below < below[:, -1:] / 2).sum(1)]
        return math.sqrt(len(self.spacing)) / (math.tau * median)

    def best_within(self, low: HostArray, high: HostArray) -> Estimate:
        # The likelihood has false peaks far from the truth, so the starts take their length from the data.
        step, guess = min(self.spacing), self._rough_length()
        orders_and_lengths = [(order, guess) for order in (0.2, 0.5, 1.5, 3.0, 6.0)]
        for fixed in (step / 2, step * math.sqrt(self.extent / step) / 2):
            orders_and_lengths.append((0.5, np.full_like(guess, fixed)))
        if self.strong_taper:
            orders_and_lengths += [(order, np.full_like(guess, 2 * self.extent)) for order in (0.8, 1.3, 2.0)]
        starts = np.log(
            [np.column_stack([np.full_like(length, order), length]) for order, length in orders_and_lengths]
        )
        return self.likelihood.maximise(np.clip(starts, low, high), low, high)

    @functools.cached_property
    def estimate(self) -> Estimate:
        if self.solved is not None:
            return self.solved
        low, high = (np.tile(limit, (len(self.data), 1)) for limit in self.limits)
        if (tilted := self._tilted()).size:
            low[tilted, 0] = high[tilted, 0] = self._untilted(tilted).estimate.point[:, 0]
        return self._lengthened(self.best_within(low, high), low, high)

    def _tilted(self) -> HostArray:
        """The series ruled by a tilt and bow, which fill many bins and so would count many times in the slope."""
        if not self.strong_taper or len(self.spacing) > 1 or self.trend >= 2 or self.data.shape[-1] < _FEWEST_FOR_TILT:
            return np.arange(0)
        return np.flatnonzero(self.periodogram.trend_shares(2).sum(0) > _TILTED)

    def _untilted(self, fits: HostArray) -> "Problem":
        """With the spectrum's peak gone, more of the rest stands clear of rounding."""
        untilted = self.only(fits, trend=2, resolved=math.inf)
        if self.resolved == math.inf:
            return untilted
        return dataclasses.replace(untilted, resolved=max(self.resolved, untilted.falls_to(_CLEAR).min()))

    def _lengthened(self, best: Estimate, low: HostArray, high: HostArray) -> Estimate:
        """A rough record hardly tells one long length from another, but the tilt of a smooth one grows with it."""
        stopped = np.flatnonzero((best.point[:, 1] >= high[:, 1]) & (best.point[:, 0] > 0))
        if not stopped.size:
            return best
        return self.likelihood.extended(best, stopped, low, high + np.log([1, _LONGEST / _LONG]))

    @functools.cached_property
    def covariance(self) -> HostArray:
        return self.likelihood.covariance(self.estimate)

    def results(self) -> Results:
        scale, best = self.periodogram.scale, self.estimate
        return Results(*_slope_and_length(best.point), best.variance * scale * scale, best.floor * scale * scale)


def _correlation(model: ModelClass, extent: float, point: HostArray, r: HostArray) -> HostArray:
    """Less 1 where the length is beyond the record's ``extent``, since rounding near 1 would hide its fall."""
    slope, length = _slope_and_length(point)
    long = length > extent
    if not long.any():
        return np.asarray(model(slope, length).covariance(r))
    values = np.empty((len(point), len(r)))
    values[long] = -model(slope[long], length[long]).variogram_at(widest_backend(), r)
    if not long.all():
        values[~long] = model(slope[~long], length[~long]).covariance(r)
    return values


def _slope_and_length(point: HostArray) -> tuple[HostArray, HostArray]:
    return -1 - 2 * np.exp(point[:, 0]), np.exp(point[:, 1])
