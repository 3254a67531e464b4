"""One von Kármán fit: its data and options, and their solution."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from anynoise.fitting.periodogram import Periodogram
from anynoise.fitting.whittle import Estimate, Likelihood
from anynoise_backends import HostArray

_ORDERS = (0.01, 10.0)
_STEEP = 1e-9
"""Of a spectrum's peak. Below this, leakage through the ordinary taper may hide it."""
_RESOLVED = 1e-11
"""Below this its expectation is lost in rounding."""
_FEWEST_RESOLVED = 16


class _Model(Protocol):
    def covariance(self, r: HostArray) -> Any: ...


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

    def only(self, fits: int | HostArray, **changes: Any) -> "Problem":
        """Some of the fits, perhaps with other options."""
        fits = np.atleast_1d(fits)
        floor = self.floor if isinstance(self.floor, bool) else self.floor[fits]
        return dataclasses.replace(self, **{"data": self.data[fits], "floor": floor, **changes})

    def parts(self) -> Iterator[tuple[HostArray, "Problem"]]:
        """The fits' numbers and their problems. A very steep spectrum needs a taper and a band of its own."""
        steep = np.isfinite(self.falls_to(_STEEP))
        if (ordinary := np.flatnonzero(~steep)).size:
            yield ordinary, self.only(ordinary) if steep.any() else self
        for fit in np.flatnonzero(steep).tolist():
            tapered = self.only(fit, strong_taper=True)
            highest = min(self.band[1], tapered.falls_to(_RESOLVED)[0])
            yield np.array([fit]), tapered.only(0, band=(self.band[0], highest))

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
        return np.log([_ORDERS[0], min(self.spacing) / 100]), np.log([_ORDERS[1], 10 * self.extent])

    @functools.cached_property
    def periodogram(self) -> Periodogram:
        return Periodogram(self.data, self.spacing, self.trend, self.band, self.strong_taper)

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        model = self.model
        return Likelihood(self.periodogram, lambda point, r: model(*_slope_and_length(point)).covariance(r), self.floor)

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
        starts = np.log(
            [np.column_stack([np.full_like(length, order), length]) for order, length in orders_and_lengths]
        )
        return self.likelihood.maximise(np.clip(starts, low, high), low, high)

    @functools.cached_property
    def estimate(self) -> Estimate:
        return self.best_within(*self.limits)

    @functools.cached_property
    def covariance(self) -> HostArray:
        return self.likelihood.covariance(self.estimate)

    def results(self) -> Results:
        scale, best = self.periodogram.scale, self.estimate
        return Results(*_slope_and_length(best.point), best.variance * scale * scale, best.floor * scale * scale)


def _slope_and_length(point: HostArray) -> tuple[HostArray, HostArray]:
    return -1 - 2 * np.exp(point[:, 0]), np.exp(point[:, 1])
