"""A measured distribution as a few quantiles: with its bounds, its point masses and its steps, and tails that go on."""

import dataclasses
import math
from typing import Self

import numpy as np

from anynoise.compose.curve import Curve
from anynoise.compose.quantile_functions import (
    REACH,
    body_scores,
    quantiles,
    scores_of,
    shares_of,
    smoothed,
    tail,
    tail_rise,
)
from anynoise.numerics.resolution import resolution
from anynoise_backends import HostArray

_MASS = 0.01
"""The share from which one value gets knots of its own."""
_MOST_LEVELS = 256
_FEWEST_WITH_TAILS = 20
"""Fewer listed levels are categories, and more are a quantity in converted units."""
_ROUND_LIMITS = (1.0, 100.0, 360.0)
"""Of shares, percentages and directions."""
_MOST_SORTED = 1 << 22
_HALF_STEP = 0.499
_MEASURED_SLACK, _TRIAL_SLACK = 0.008, 0.003
"""The largest share of the values that smoothing may move across any level."""
_STRAIGHT = 0.02
"""In deviations, at the median."""


@dataclasses.dataclass(frozen=True)
class Distribution:
    """``values`` at rising normal ``scores``, and what `Curve` needs to make only values of the measured kind."""

    scores: HostArray
    values: HostArray
    count: int
    step: float = 0.0
    offset: float = 0.0
    stepped: bool = False
    bounds: tuple[float | None, float | None] = (None, None)

    @classmethod
    def of(cls, measured: HostArray, detail: float = 1.0) -> Self:
        """NaN is left out. A ``detail`` below 1 sets the knots further apart."""
        ordered = np.sort(measured[np.isfinite(measured)])
        levels, counts = np.unique(ordered, return_counts=True)
        if len(levels) < 2:
            raise ValueError(f"a distribution needs at least two different values; got {len(levels)}")
        edges = np.concatenate([[0], counts.cumsum()]) / ordered.size
        step, offset = resolution(levels, counts)
        listed = _is_few_levels(levels, counts, step)
        starts = np.concatenate([[-REACH], scores_of(edges[1:-1]), [REACH]])
        if listed and len(levels) < _FEWEST_WITH_TAILS:
            ends = (float(levels[0]), float(levels[-1]))
            return cls(starts, np.append(levels, levels[-1]), ordered.size, stepped=True, bounds=ends)
        # Each level is spread over the values that round to it.
        corners = np.column_stack([levels - _HALF_STEP * step, levels + _HALF_STEP * step]).ravel()
        shares = np.column_stack([edges[:-1], edges[1:]]).ravel()
        masses = np.repeat(counts >= max(_MASS * ordered.size, 5), 2)
        if step:
            masses &= np.repeat(_stands_out(counts), 2)
        scores = body_scores(ordered.size, detail)
        values = np.interp(shares_of(scores), shares, corners)
        inner = masses & (shares > 0) & (shares < 1)
        if not inner.any():
            values = smoothed(scores, values, _MEASURED_SLACK, ordered.size)
        scores, values = _merged(scores, values, scores_of(shares[inner]), corners[inner])
        values = np.clip(values, corners[0], corners[-1])
        piled = _piled_up(counts, bool(step or listed))
        low = levels[0] if piled[0] else 0.0 if levels[0] >= 0 else None
        high = levels[-1] if piled[1] else _round_limit(levels)
        left = tail(-ordered[::-1], -scores[0], -values[0], None if low is None else -low)
        right = tail(ordered, scores[-1], values[-1], high)
        scores = np.concatenate([-left[0][::-1], scores, right[0]])
        values = np.concatenate([-left[1][::-1], values, right[1]])
        values = np.maximum.accumulate(values) + 0.0
        # A bound that the tail stays far from is not worth a mention.
        middle = ordered[ordered.size // 2]
        bounds = (_if_near(low, values[0], middle), _if_near(high, values[-1], middle))
        if not listed:
            return cls(scores, values, ordered.size, step, offset, bounds=bounds)
        beyond = np.round((values - offset) / step) * step + offset if step else values
        starts, levels = _with_tails(starts, levels, scores, beyond)
        return cls(starts, levels, ordered.size, stepped=True, bounds=bounds)

    def straight_line(self, curve: Curve, independent: float | None = None) -> tuple[float, float] | None:
        """The gain and level that do as well as this result of `curve_from`, if there are any.

        ``independent`` is how many independent values the record is worth, if not all.
        """
        if self.step or self.stepped:
            return None
        inputs, shares = np.array(curve.inputs), np.gradient(shares_of(self.scores))
        standard = []
        for values in (inputs, self.values):
            mean, unit = shares @ values / shares.sum(), np.ptp(values) or 1.0
            deviation = unit * math.sqrt(shares @ ((values - mean) / unit) ** 2 / shares.sum()) or 1.0
            standard.append(((values - mean) / deviation, mean, deviation))
        (given, given_mean, given_deviation), (wanted, mean, deviation) = standard
        seen = abs(self.scores) <= body_scores(self.count, 1.0)[-1]
        errors = np.sqrt(math.tau * shares_of(-abs(self.scores)) * np.exp(self.scores**2) / (independent or self.count))
        allowed = _STRAIGHT * (1 + self.scores**2 / 2) + 3 * errors
        ends, (low, high) = mean + deviation * given[[0, -1]], self.bounds
        within_bounds = (low is None or ends[0] > low) and (high is None or ends[1] < high)
        if not within_bounds or (abs(given - wanted) > np.minimum(allowed, 0.06 + 0.1 * self.scores**2))[seen].any():
            return None
        return deviation / given_deviation, mean - given_mean * deviation / given_deviation

    def curve_from(self, trials: HostArray) -> Curve:
        """The curve that gives values like ``trials`` this distribution."""
        trials = trials.ravel()
        # A prime stride, so that it keeps in step with no cycle and no row.
        stride = next((n for n in (1, 11, 31, 101, 331) if trials.size <= n * _MOST_SORTED), 1009)
        ordered = np.sort(trials[::stride]).astype(float)
        if not ordered[0] < ordered[-1]:
            raise ValueError("the generator's values are constant, so no curve can spread them")
        body = body_scores(ordered.size // 8, 1.0)[-1]
        inside = np.clip(self.scores, -body, body)
        grid = body_scores(ordered.size // 8, 2.0)
        inputs = np.interp(inside, grid, smoothed(grid, quantiles(ordered, grid), _TRIAL_SLACK, ordered.size))
        for side, values in ((1, ordered), (-1, -ordered[::-1])):
            beyond = side * self.scores > body
            inputs[beyond] += side * tail_rise(values, body, side * self.scores[beyond])
        # Ties would be jumps, which a curve cannot hold.
        inputs = np.maximum.accumulate(inputs) + 1e-9 * np.ptp(ordered) * np.arange(len(inputs))
        return Curve(inputs, self.values, self.step, self.offset, self.stepped)


def _merged(scores: HostArray, values: HostArray, more: HostArray, their_values: HostArray) -> tuple[HostArray, ...]:
    scores, values = np.concatenate([scores, more]), np.concatenate([values, their_values])
    order = np.lexsort((values, scores))
    return scores[order], values[order]


def _is_few_levels(levels: HostArray, counts: HostArray, step: float) -> bool:
    """Whether the values are a short list that no step describes, or so short that it has no tails."""
    if len(levels) <= 2:
        return True
    on_every_step = step and np.ptp(levels) / step < 2 * len(levels)
    all_seen = (counts == 1).sum() <= 0.01 * counts.sum() and np.median(counts) >= 5
    return bool(all_seen and len(levels) <= _MOST_LEVELS and not on_every_step)


def _with_tails(starts: HostArray, levels: HostArray, scores: HostArray, values: HostArray) -> tuple[HostArray, ...]:
    """Listed levels from the scores at which they start, and further ones from a smooth curve's tails."""
    rarest = [scores_of(shares_of(-abs(start)) / 2) for start in (starts[1], starts[-2])]
    lower, upper = (scores < rarest[0]) & (values < levels[0]), (scores > -rarest[1]) & (values > levels[-1])
    first, last = (rarest[0] if lower.any() else starts[0]), ([] if upper.any() else [REACH])
    all_starts = np.concatenate([scores[lower], [first], starts[1:-1], scores[upper], last])
    return all_starts, np.concatenate([values[lower], levels, values[upper], levels[-1:] if last else []])


def _if_near(bound: float | None, end: float, middle: float) -> float | None:
    return None if bound is None or abs(end - bound) > 0.3 * abs(middle - bound) else float(bound)


def _stands_out(counts: HostArray) -> HostArray:
    """Which levels are far commoner than both neighbours."""
    padded = np.pad(counts, 1)
    return counts > 2 * np.maximum(padded[:-2], padded[2:])


def _piled_up(counts: HostArray, is_discrete: bool) -> tuple[bool, bool]:
    """Whether values gather at each end, as at a bound, and do not thin out towards it."""

    def piled(inwards: HostArray) -> bool:
        if not is_discrete:
            return bool(inwards[0] >= 3)
        return bool(inwards[0] >= 8 and inwards[0] >= 0.7 * np.median(inwards[1:4]))

    return piled(counts), piled(counts[::-1])


def _round_limit(levels: HostArray) -> float | None:
    near = (limit for limit in _ROUND_LIMITS if levels[0] >= 0 and 0.98 * limit <= levels[-1] <= limit)
    return next((limit for limit in near if levels[0] < 0.9 * limit), None)
