"""The check of a fit against its data: the variance, and the spectrum by octave and direction.

Find the misfits with `against_simulations` or `against_covariance`, and pass them to `warn`. A difference
counts if it is over a tolerance and beyond what chance gives a record of that size, allowing for the number of
comparisons. Data is (fits, records, *shape), with one to three axes in the shape and NaN for what is missing.
Each fit is judged apart, on all its records together. Each record's own mean is left out.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy.special

from anynoise.core import checks
from anynoise.fitting.periodogram import Periodogram
from anynoise_backends import HostArray

FALSE_ALARMS = 1e-3
"""The chance that one call finds a misfit in data from the fitted model."""
TOLERANCE = 1.0
"""In dB."""
SIMULATIONS = 24
"""Enough for `against_simulations`. Fewer make it less sensitive, not more often wrong."""
_WEAKEST_LINE = 4.0


class Misfit(NamedTuple):
    """The data of fit number ``fit`` has ``ratio`` times the fit's power between two frequencies."""

    fit: int
    kind: Literal["variance", "octave", "line"]
    ratio: float
    low: float = 0.0
    high: float = math.inf
    direction: tuple[int, ...] = ()

    @property
    def decibels(self) -> float:
        return 10 * math.log10(max(self.ratio, 1e-300))

    def __str__(self) -> str:
        if self.kind == "variance":
            return f"its variance is {self.ratio:.3g} times what the fit gives such a record"
        size = f"{abs(self.decibels):.1f} dB {'above' if self.ratio > 1 else 'below'} the fit's"
        if self.kind == "line":
            return f"it has a line {size} spectrum at {self.low:.4g} cycles per unit"
        where = f"at {self.low:.3g}" if self.low == self.high else f"from {self.low:.3g} to {self.high:.3g}"
        text = f"its spectrum is {size} {where} cycles per unit"
        axes = np.flatnonzero(self.direction)
        if not axes.size:
            return text
        return f"{text} along axis {axes[0]}" if axes.size == 1 else f"{text} along {self.direction}"


def warn(misfits: Sequence[Misfit], fitted: str, advice: str, names: Sequence[str] | None = None) -> None:
    """Give one `DataWarning` if there are misfits, with the sizes of the first fit's.

    It reads "``fitted`` does not fit the data: ... ``advice``". ``names`` says what to call each fit's data.
    """
    if not misfits:
        return
    first = misfits[0].fit
    others = len({misfit.fit for misfit in misfits}) - 1
    subject = ("the data" if names is None else names[first]) + (f" (nor {others} more)" if others else "")
    sizes = "; ".join(str(misfit) for misfit in misfits if misfit.fit == first)
    checks.warn(f"{fitted} does not fit {subject}: {sizes}. {advice}", checks.DataWarning)


def against_simulations(
    data: HostArray,
    simulations: Iterable[HostArray],
    spacing: Sequence[float] | None = None,
    tolerance: float = TOLERANCE,
    negligible: float = 1e-13,
) -> list[Misfit]:
    """Each fit's misfit in variance and its worst octave, given `SIMULATIONS` independent arrays like ``data``.

    They get the data's gaps here. They may come one at a time, and need not be Gaussian. Power below the share
    ``negligible`` of the variance does not count; the default is the rounding of single precision.
    """
    spacing = spacing or (1.0,) * (data.ndim - 2)
    measured = Periodogram(data, spacing)
    if not measured.radius.size:
        return []
    octaves = _Octaves(measured)

    def powers(periodogram: Periodogram) -> HostArray:
        sums = octaves.sums(periodogram.power)
        sums = np.column_stack([sums, sums.sum(1)]) * (periodogram.scale / measured.scale)[:, None] ** 2
        return sums + negligible * sums[:, -1:] + 1e-300

    gaps = np.where(np.isnan(data), np.nan, 0.0)
    observed = powers(measured)
    simulated = np.array([powers(Periodogram(one + gaps, spacing)) for one in simulations])
    count = len(simulated)
    reach = -scipy.special.stdtrit(count - 1, FALSE_ALARMS / (2 * observed.size)) * math.sqrt(1 + 1 / count)
    # A power's logarithm has a short upper tail and its cube root a short lower one, so both limits are safe.
    logs, roots = np.log(simulated), np.cbrt(simulated)
    above = np.log(observed) > logs.mean(0) + reach * logs.std(0, ddof=1)
    below = np.cbrt(observed) < roots.mean(0) - reach * roots.std(0, ddof=1)
    ratios = observed / simulated.mean(0)
    sizes = np.where(above | below, _decibels(ratios), 0)

    misfits = []
    for fit in np.flatnonzero(sizes.max(1) > tolerance).tolist():
        if sizes[fit, -1] > tolerance:
            misfits.append(Misfit(fit, "variance", float(ratios[fit, -1])))
        worst = int(sizes[fit, :-1].argmax())
        if sizes[fit, worst] > tolerance:
            misfits.append(octaves.misfit(fit, worst, ratios[fit, worst]))
    return misfits


def against_covariance(
    measured: Periodogram, covariance: HostArray, tolerance: float = TOLERANCE, among: int | None = None
) -> list[Misfit]:
    """Each fit's misfit in variance, its worst octave and its strongest line, for a stationary Gaussian model.

    ``covariance`` (fits, *grid) is at ``measured.lags``, over ``measured.scale`` squared. ``among`` is the number
    of fits in all, if they are checked in several calls.
    """
    expected = measured.expected(covariance, np.arange(len(covariance)))
    octaves, copies = _Octaves(measured), measured.copies
    whitened = measured.power / expected
    # A third of the chance goes to each kind.
    chance = FALSE_ALARMS / (3 * (among or len(expected)))
    counts = octaves.sums(np.ones((1, copies.size)))[0]
    ratios = octaves.sums(whitened) / counts
    if_independent = 1 / (counts * measured.records)
    suspects = _beyond_chance(ratios, if_independent, if_independent, chance / len(counts))
    suspects &= _decibels(ratios) > tolerance
    variances = (measured.power @ copies) / (expected @ copies)

    def is_real(fit: int, ratio: float, gains: HostArray, chance: float) -> bool:
        squares, largest = measured.eigenvalues(covariance[fit], fit, gains / (expected[fit] @ (gains * copies)))
        return bool(_beyond_chance(ratio, squares, largest, chance))

    # Whatever ties the bins together, none scatters more than if one record's real part were all of it.
    freedom = 1 if measured.has_gaps else measured.records
    line_limit = max(scipy.special.chdtri(freedom, chance / copies.size) / freedom, _WEAKEST_LINE)
    misfits = []
    for fit, variance in enumerate(variances.tolist()):
        if _decibels(variance) > tolerance and is_real(fit, variance, np.ones(copies.size), chance):
            misfits.append(Misfit(fit, "variance", variance))
        for octave in sorted(np.flatnonzero(suspects[fit]).tolist(), key=lambda i: -_decibels(ratios[fit, i])):
            if is_real(fit, ratios[fit, octave], (octaves.labels == octave) / expected[fit], chance / len(counts)):
                misfits.append(octaves.misfit(fit, octave, ratios[fit, octave]))
                break
        peak = whitened[fit].argmax()
        if whitened[fit, peak] > line_limit * max(ratios[fit, octaves.labels[peak]], 1):
            frequency = float(measured.radius[peak])
            misfits.append(Misfit(fit, "line", float(whitened[fit, peak]), frequency, frequency))
    return misfits


def _beyond_chance(
    ratio: HostArray | float, squares: HostArray | float, largest: HostArray | float, chance: float
) -> HostArray:
    """For a weighted sum of squared normal values, of mean 1, given its weights' summed squares and the largest.

    The upper limit is Laurent and Massart's bound, and the lower that of the gamma law of the same variance.
    """
    surprise = -math.log(chance / 2)
    half_freedom = 0.5 / squares
    upper = 1 + 2 * np.sqrt(surprise * squares) + 2 * surprise * largest
    return (ratio > upper) | (ratio < scipy.special.gammaincinv(half_freedom, chance / 2) / half_freedom)


def _decibels(ratio: HostArray | float) -> HostArray:
    return abs(10 * np.log10(np.maximum(ratio, 1e-300)))


class _Octaves:
    """The bins grouped by octave, counted down from the highest, and by the nearest axis or diagonal."""

    def __init__(self, periodogram: Periodogram) -> None:
        self._radius, self._copies = periodogram.radius, periodogram.copies
        ndim = len(periodogram.shape)
        steps = itertools.product((1, 0, -1), repeat=ndim)
        directions = np.array([step for step in steps if step > (0,) * ndim and np.count_nonzero(step) <= 2])
        units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        nearest = abs(periodogram.frequency @ units.T).argmax(1)
        octave = np.log2(self._radius.max() / self._radius).astype(int)
        groups, self.labels = np.unique(octave * len(units) + nearest, return_inverse=True)
        self._directions = directions[groups % len(units)] * (ndim > 1)

    def sums(self, values: HostArray) -> HostArray:
        """From (fits, bins) to (fits, groups)."""
        return np.array([np.bincount(self.labels, row * self._copies) for row in values])

    def misfit(self, fit: int, group: int, ratio: float) -> Misfit:
        radii = self._radius[self.labels == group]
        direction = tuple(self._directions[group].tolist())
        return Misfit(fit, "octave", float(ratio), float(radii.min()), float(radii.max()), direction)
