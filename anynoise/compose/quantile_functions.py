"""Quantiles as smooth functions of the normal score, with tails beyond the data."""

import math

import numpy as np

from anynoise_backends import HostArray

REACH = 6.0
"""The normal score at which a tail ends."""
_TAIL_KNOT = 0.25
_FINEST_KNOT = 1 / 12
"""In normal scores. Between two knots then lies at most 3% of the values."""


def scores_of(shares: HostArray) -> HostArray:
    from scipy.special import ndtri

    return ndtri(shares)


def shares_of(scores: HostArray) -> HostArray:
    from scipy.special import ndtr

    return ndtr(scores)


def quantiles(ordered: HostArray, scores: HostArray) -> HostArray:
    places = np.clip(shares_of(scores) * ordered.size - 0.5, 0, ordered.size - 1)
    below = places.astype(np.intp)
    above = np.minimum(below + 1, ordered.size - 1)
    return ordered[below] + (ordered[above] - ordered[below]) * (places - below)


def body_scores(count: int, detail: float) -> HostArray:
    """Out to where three values lie beyond, and too few knots to give the record away."""
    last = max(-float(scores_of(np.array(min(3 / count, 0.25)))), 0.5)
    half = min(math.ceil(last * detail / _FINEST_KNOT), max(count // 12, 2))
    return np.linspace(-last, last, 2 * half + 1)


def smoothed(scores: HostArray, values: HostArray, slack: float, count: int) -> HostArray:
    """Quantiles at even scores, without their chance wiggles, which a curve would print on every signal's steps."""
    slopes = np.gradient(values / (np.ptp(values) or 1.0), scores)
    if len(scores) < 9 or not (slopes > 0).all():
        return values
    shares = shares_of(-abs(scores))
    allowed = slack * (4 * shares * (1 - shares)) ** 0.75 + np.sqrt(shares / count)
    room = allowed * slopes / (np.exp(-(scores**2) / 2) / math.sqrt(math.tau))
    typical = np.convolve(np.pad(slopes, 4, mode="edge"), np.ones(9) / 9, "valid")
    bends = np.diff(np.eye(len(scores)), 3, axis=0) / typical[1:-2, None] * room
    unit = (values - values[len(values) // 2]) / np.ptp(values)
    normal, pull = bends.T @ bends, bends.T @ (bends @ (unit / room))
    for stiffness in 10.0 ** np.arange(10, 2, -0.5):
        moves = -np.linalg.solve(np.eye(len(scores)) / stiffness + normal, pull)
        smooth = values + moves * room * np.ptp(values)
        crossed = abs(np.interp(smooth, values, shares_of(scores)) - shares_of(scores))
        if crossed.max() <= slack + 1 / count and abs(moves).max() <= 1.5 and (np.diff(smooth) > 0).all():
            return smooth
    return values


def tail(ordered: HostArray, score: float, value: float, bound: float | None) -> tuple[HostArray, HostArray]:
    """The upper tail's knots beyond this last one. It closes in on a bound."""
    scores = np.linspace(score, REACH, max(math.ceil((REACH - score) / _TAIL_KNOT), 1) + 1)[1:]
    rise = tail_rise(ordered, score, scores)
    if bound is None:
        return scores, value + rise
    room = bound - value
    return scores, value - room * np.expm1(-rise / room) if room > 0 else np.full_like(scores, max(bound, value))


def tail_rise(ordered: HostArray, score: float, further: HostArray) -> HostArray:
    """How far quantiles rise from ``score`` on: between a normal and an exponential tail, as the largest values do."""
    from scipy.optimize import nnls

    size = ordered.size
    count = min(max(round(2 * math.sqrt(size)), 8), size // 2 + 1)
    scores = scores_of((np.arange(size - count, size) + 0.5) / size)
    excess = ordered[-count:] - ordered[-count]
    if not excess[-1] > 0:
        return (ordered[-1] - ordered[size // 2]) / max(scores[-1], 1) * (further - score) / 2

    def terms(at: HostArray) -> HostArray:
        beyond = np.maximum(at - scores[0], 0)
        return np.column_stack([beyond, beyond**2])

    weights = nnls(terms(scores), excess / excess[-1])[0] * excess[-1]
    return (terms(further) - terms(np.array([score]))) @ weights
