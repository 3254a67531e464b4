"""How the level and the gain change along the axes."""

import numpy as np

from anynoise.compose.profile import Profile
from anynoise.lookalike.fields.record import along, other_axes
from anynoise.lookalike.trend import block_means, trend_degree
from anynoise_backends import HostArray

_POLYNOMIAL_KNOTS = {2: 33, 3: 13}
_LEAST_TREND, _LEAST_GAIN = 0.05, 0.06
"""In deviations, and in the logarithm of the energy."""
_QUIETEST = 1e-8
"""Of the mean energy."""
_STRIPS = 4
_FEWEST_DEPTHS, _COARSE_DEPTHS = 9, 5
_VISIBLE_GAIN = 0.07


class Course:
    """A sum of one function of position for each of some axes. ``knots`` holds each one's values, evenly spaced."""

    def __init__(self, present: HostArray) -> None:
        self._present, self.shape = present, present.shape
        self._counts = [present.sum(other_axes(present.ndim, axis)) for axis in range(present.ndim)]
        self.degrees: dict[int, int] = {}
        """Of the axes along which it is a polynomial."""
        self.knots: dict[int, HostArray] = {}

    def means(self, values: HostArray, axis: int) -> HostArray:
        """At each position along an axis; NaN where nothing was measured."""
        sums = np.where(self._present, values, 0).sum(other_axes(values.ndim, axis), dtype=float)
        return sums / np.where(self._counts[axis] > 0, self._counts[axis], np.nan)

    def add_polynomial(self, axis: int, means: HostArray, least: float) -> None:
        if degree := trend_degree(block_means(means), least):
            self.degrees[axis] = degree
            self.knots[axis] = np.zeros(min(self.shape[axis], _POLYNOMIAL_KNOTS[len(self.shape)]))

    def at_knots(self, means: HostArray, axis: int) -> HostArray:
        counts, knots = self._counts[axis], len(self.knots[axis])
        if axis not in self.degrees:
            return _local_means(np.nan_to_num(means) * counts, counts, knots)
        seen, places = counts > 0, np.linspace(-1, 1, len(counts))
        powers = np.vander(places[seen], self.degrees[axis] + 1) * np.sqrt(counts[seen, None])
        terms = np.linalg.lstsq(powers, means[seen] * np.sqrt(counts[seen]))[0]
        return np.polyval(terms, np.clip(np.linspace(-1, 1, knots), *places[seen][[0, -1]]))

    def table(self) -> HostArray:
        ndim = len(self.shape)
        return sum((along(knots, axis, ndim) for axis, knots in self.knots.items()), np.zeros((1,) * ndim))

    def profile(self) -> Profile:
        return Profile(self.table(), tuple(n if axis in self.knots else 1 for axis, n in enumerate(self.shape)))

    def values(self) -> HostArray:
        profile = self.profile()
        return profile.values(profile.set_up_backend(), self.shape).astype(np.float32)


class Level(Course):
    """Trends, and a scan's common signal. The record has a deviation of 1, and 0 in its gaps."""

    def __init__(self, record: HostArray, present: HostArray, time_axis: int | None) -> None:
        super().__init__(present)
        if time_axis is not None and _has_common_signal(record, time_axis):
            self.knots[time_axis] = np.zeros(record.shape[time_axis])
        # Twice, since where there are gaps one axis's trend shows along the others.
        for _ in range(2):
            for axis in range(record.ndim):
                rest = record - self.values()
                if axis not in self.knots:
                    self.add_polynomial(axis, self.means(rest, axis), _LEAST_TREND * float(rest[present].std()))
                if axis in self.knots:
                    self.knots[axis] += self.at_knots(self.means(rest, axis), axis)
        for _ in range(8 * (len(self.knots) > 1 and not present.all())):
            for axis, knots in self.knots.items():
                knots += self.at_knots(self.means(record - self.values(), axis), axis)

    def correct(self, missing: HostArray) -> None:
        """From the record less the mean of the trial runs."""
        for axis, knots in self.knots.items():
            change = self.at_knots(self.means(missing, axis), axis)
            knots += change - change.mean()


class Gain(Course):
    """Its knots are logarithms of the energy: a scan's own, or that of an image's steps."""

    def __init__(self, energy: HostArray, present: HostArray, time_axis: int | None) -> None:
        super().__init__(present)
        energy = energy / (energy[present].mean() or 1.0)
        for axis in range(energy.ndim):
            if axis != time_axis:
                self.add_polynomial(axis, np.log(self.means(energy, axis) + _QUIETEST), _LEAST_GAIN)
            elif count := _depths_resolved(energy * present, present, axis):
                self.knots[axis] = np.zeros(count)
        for axis in self.knots:
            self.knots[axis] = self.measure(energy / self.values() ** 2)[axis]

    def measure(self, energy: HostArray) -> dict[int, HostArray]:
        found = {}
        for axis in self.knots:
            means = self.means(energy, axis)
            means = means / np.nanmean(means) + _QUIETEST
            is_polynomial = axis in self.degrees
            found[axis] = self.at_knots(np.log(means), axis) if is_polynomial else np.log(self.at_knots(means, axis))
        return found

    def correct(self, wanted: dict[int, HostArray], reached: dict[int, HostArray], share: float) -> None:
        for axis, knots in self.knots.items():
            change = wanted[axis] - reached[axis]
            knots += share * np.clip(change - change.mean(), -1, 1)

    def table(self) -> HostArray:
        return np.exp(super().table() / 2)


def _local_means(sums: HostArray, counts: HostArray, knots: int) -> HostArray:
    """Weighted by the triangle around each of these evenly spaced knots."""
    places = np.linspace(0, knots - 1, len(sums))
    below = places.astype(np.intp)

    def gathered(values: HostArray) -> HostArray:
        upper = values * (places - below)
        return (np.bincount(below, values - upper, knots + 1) + np.bincount(below + 1, upper, knots + 1))[:knots]

    weights = gathered(counts)
    seen = np.flatnonzero(weights > 1e-6)
    return np.interp(np.arange(knots), seen, gathered(sums)[seen] / weights[seen])


def _strips(values: HostArray, time_axis: int, count: int) -> list[HostArray]:
    """Sums at each time over groups of signals that lie side by side."""
    signals = np.moveaxis(values, time_axis, -1)
    widest = int(np.argmax(signals.shape[:-1]))
    strips = np.array_split(signals, min(count, signals.shape[widest]), widest)
    return [strip.reshape(-1, strip.shape[-1]).sum(0, dtype=float) for strip in strips]


def _depths_resolved(energy: HostArray, present: HostArray, axis: int) -> int:
    """The number of knots with which the gain of some signals best predicts that of the others; 0 for no gain."""
    sums, counts = (np.array(_strips(values, axis, _STRIPS)) for values in (energy, present))
    live = sums.sum(1) > 0
    sums, counts, size = sums[live], counts[live], energy.shape[axis]
    if len(sums) < _STRIPS:
        return _FEWEST_DEPTHS
    sums *= (counts.sum(1) / sums.sum(1))[:, None]

    def loss(knots: int) -> float:
        total = 0.0
        for own, count in zip(sums, counts, strict=True):
            others = _local_means(sums.sum(0) - own, counts.sum(0) - count, knots) + 1e-4
            predicted = np.interp(np.linspace(0, knots - 1, size), np.arange(knots), others)
            total += (count * np.log(predicted) + own / predicted).sum()
        # A gain that changes by less than a few percent is not worth its knots.
        return (total + 30 * (knots > 1)) / counts.sum() + 3e-3 * (knots > 1) + 4e-4 * np.log2(knots)

    best = min([1, *(2**n + 1 for n in range(9) if 2**n <= size // 4)], key=loss)
    if best > 1:
        return max(best, _FEWEST_DEPTHS)
    # Few scans are without attenuation, so a change that would be seen is kept even where it may be chance.
    coarsely = _local_means(energy.sum(other_axes(energy.ndim, axis)), counts.sum(0), _COARSE_DEPTHS)
    return _COARSE_DEPTHS * bool(abs(np.log(coarsely + _QUIETEST)).max() / 2 > _VISIBLE_GAIN)


def _has_common_signal(record: HostArray, time_axis: int) -> bool:
    """Whether the first and the last third of the signals share one."""
    steps = np.diff(record, axis=time_axis)
    thirds = _strips(steps, time_axis, 3)
    if len(thirds) < 3 or not (thirds[0].any() and thirds[2].any()):
        return False
    products = thirds[0] * thirds[2]
    # Neighbouring products are correlated, so they are summed in short runs.
    runs = np.add.reduceat(products, np.arange(0, len(products), 4))
    agreement = products.sum() / np.sqrt((thirds[0] ** 2).sum() * (thirds[2] ** 2).sum())
    # One short echo is too few runs to count, but chance never makes it nearly the same in both.
    return bool(agreement > 0.9 or (agreement > 0.5 and runs.sum() > 2.5 * np.sqrt((runs**2).sum())))
