"""Choosing the order of an autoregression from what it would deliver."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.models.base import Model
from anynoise.models.reading import at_origin
from anynoise.numerics.levinson import MOST_ORDER, autocorrelation, solve, solve_unchecked
from anynoise_backends import Array, HostArray, widest_backend

_LENGTH_TOLERANCE = 0.05
_COVARIANCE_TOLERANCE = 0.02
_SUM_TOLERANCE = 0.1
HIGHEST_ORDER = 1024
_FARTHEST_LAG = 1 << 17
_FADED = 1e-3
"""A correlation below this has died away."""
_VALUES_AT_ONCE = 1 << 22
_MOST_CHECKED = 32
_ALIKE = 1e-3
_LONGEST_SUM = 1 << 20
_EVERY_LAG_TO = 1 << 12
_SMALL_SUM = 0.01
"""A miss in the variance of a sum does not count below this share of what white noise would give."""

Target = Callable[[Model, int], Array]
"""From a model and a number of lags to the autocovariance that is wanted there, in NumPy."""


def settle_order(model: Model, spacing: float, order: int | None, check: bool, acov: Target, steps: float = 0) -> int:
    """``order``, or for None the smallest that is accurate. ``check`` warns if it does not serve ``steps`` steps."""
    traced = model.is_traced
    if order is None:
        if traced:
            raise TypeError(
                "order must be given when the model is traced, because it sets array sizes. Pass order=, or"
                " build the generator from concrete values and call its replace() here"
            )
        order, accurate = _choose_order(model, spacing, acov)
    else:
        order = checks.whole("order", order, 0, MOST_ORDER)
        accurate = check and not traced and _check_order(model, spacing, order, acov)
    if check and accurate:
        warn_of_far_lags(model, spacing, order, acov, steps)
    return order


def _check_order(model: Model, spacing: float, order: int, acov: Target) -> bool:
    """Whether ``order`` is within both tolerances; it warns if not."""
    if not math.prod(model.batch_shape):
        return True
    representatives = _representatives(model, spacing)
    try:
        solve(widest_backend(), acov(representatives, order + 1))
    except ValueError:
        # The generator's own solve raises this, with the right index.
        return False
    return _OrderErrors(representatives, spacing, acov, order).check(order)


def warn_of_far_lags(model: Model, spacing: float, order: int, acov: Target, steps: float) -> None:
    """Warn of what the choice of an order cannot see: a faint long tail, which adds up, or a late echo."""
    steps = int(min(steps, _LONGEST_SUM))
    if steps <= order + 1 or not math.prod(model.batch_shape):
        return
    backend = widest_backend()
    representatives = _representatives(model, spacing)
    batch = representatives.batch_shape
    lags = max(_reach(representatives, spacing, steps), order + 1)
    weights = 2 * (1 - np.arange(lags) / steps)
    for index in range(math.prod(batch)):
        single = representatives.select(batch, index) if batch else representatives
        wanted = np.ravel(acov(single, lags))
        wanted = wanted / wanted[0]
        delivered = autocorrelation(backend, solve_unchecked(backend, wanted[: order + 1]).reflection, lags)
        wanted_sum, delivered_sum = weights @ wanted - 1, weights @ delivered - 1
        error = abs(delivered - wanted)
        if error.max() > _COVARIANCE_TOLERANCE + _FADED:
            miss = f"misses the covariance at lag {spacing * error.argmax():g} by {error.max():.1%} of the variance"
        elif abs(delivered_sum - wanted_sum) > max(_SUM_TOLERANCE * wanted_sum, _SMALL_SUM):
            miss = f"gives a sum over {steps:,} steps {delivered_sum / wanted_sum:.3g} times the model's variance"
        else:
            continue
        checks.warn(
            f"order {order} {miss}, as it forgets sooner than the model. Use Circulant, or give order= to accept it"
        )
        return


def _reach(model: Model, spacing: float, steps: int) -> int:
    """How many lags, up to ``steps``, hold all that counts in the covariance and in its sum."""
    probes = np.arange(min(steps, _EVERY_LAG_TO))
    if steps > _EVERY_LAG_TO:
        probes = np.append(probes, np.geomspace(_EVERY_LAG_TO, steps, 512).astype(int))
    values = model.on_grid(widest_backend(), [probes], [spacing]).reshape(-1, len(probes))
    matters = (abs(values / values[:, :1]) * (probes + 1) > _FADED).any(0)
    return min(2 * int(probes[matters].max()) + 2, steps)


def accepting(changes: dict[str, Any]) -> dict[str, Any]:
    """The ``changes`` of a ``replace``, in which a new order decides afresh whether it is checked."""
    return {"check_order": None, **changes} if "order" in changes else changes


def _representatives(model: Model, spacing: float) -> Model:
    """A flat batch of few models, each as unlike those before it as can be, so that no odd one is left out."""
    batch = model.batch_shape or (1,)
    if math.prod(batch) <= _MOST_CHECKED:
        return model.select(batch, np.arange(math.prod(batch)))
    steps = np.array([0, *(1 << power for power in range(_FARTHEST_LAG.bit_length()))])
    values = model.on_grid(widest_backend(), [steps], [spacing]).reshape(-1, len(steps))
    profiles = np.ascontiguousarray((values[:, 1:] / values[:, :1]).T, np.float32)
    chosen = [int(profiles.sum(0).argmax())]
    distance = np.full(profiles.shape[1], np.inf, np.float32)
    while len(chosen) < _MOST_CHECKED:
        distance = np.minimum(distance, abs(profiles - profiles[:, chosen[-1], None]).max(0))
        if np.max(distance) < _ALIKE:
            break
        chosen.append(int(np.argmax(distance)))
    return model.select(batch, np.array(chosen))


def _choose_order(model: Model, spacing: float, acov: Target) -> tuple[int, bool]:
    """The smallest order within both tolerances for every model of the batch, and whether there is one."""
    batch = model.batch_shape or (1,)
    count = math.prod(batch)
    if not count:
        return 0, True
    size = _VALUES_AT_ONCE // (8 * HIGHEST_ORDER)
    groups = [model.select(batch, np.arange(first, min(first + size, count))) for first in range(0, count, size)]
    # An order that serves one group may fail an earlier one, so go round until all agree.
    order = agreed = 0
    turns = itertools.cycle(groups)
    while agreed < len(groups):
        errors = _OrderErrors(next(turns), spacing, acov)
        needed = errors.first_within(order)
        if needed is None:
            return errors.give_up(), False
        agreed = agreed + 1 if needed == order else 1
        order = needed
    return order, True


class _OrderErrors:
    """How far each order falls from the target, for a flat batch of models; up to ``order`` if that is given."""

    def __init__(self, model: Model, spacing: float, acov: Target, order: int | None = None) -> None:
        self._backend = widest_backend()
        self._target = _correlation_until_faded(model, acov)
        highest = min(HIGHEST_ORDER if order is None else order, self._target.shape[1] - 1)
        self._reflection = solve_unchecked(self._backend, self._target[:, : highest + 1]).reflection
        self._highest = _highest_above_rounding(self._reflection, self._backend.eps) if order is None else highest

        wanted = _target_length(model, self._target, spacing)
        delivered = _lengths_by_order(self._reflection[:, : self._highest])
        errors = abs(delivered / np.maximum(wanted, 1e-12)[:, None] - 1)
        self._length_error = errors.max(0)
        worst = errors[:, -1].argmax()
        self._worst_lengths = spacing * delivered[worst, -1], spacing * max(wanted[worst], 0)

    def covariance_error(self, orders: HostArray) -> HostArray:
        """The largest over the batch and the lags, for each of these rising orders."""
        truncated = self._reflection[:, : orders[-1]] * (np.arange(orders[-1]) < orders[:, None, None])
        return abs(autocorrelation(self._backend, truncated, self._target.shape[1]) - self._target).max((1, 2))

    def first_within(self, least: int) -> int | None:
        """The smallest order from ``least`` on that is within both tolerances."""
        orders = np.flatnonzero(self._length_error <= _LENGTH_TOLERANCE)
        orders = orders[orders >= least]
        size = min(max(_VALUES_AT_ONCE // self._target.size, 1), 32)
        for first in range(0, len(orders), size):
            candidates = orders[first : first + size]
            good = self.covariance_error(candidates) <= _COVARIANCE_TOLERANCE
            if good.any():
                return int(candidates[good.argmax()])
        return None

    def give_up(self) -> int:
        checks.warn(
            f"order {self._highest}, the highest that can be chosen, {self._misses()}."
            " Use Circulant or a coarser spacing, or give order= to accept it"
        )
        return self._highest

    def check(self, order: int) -> bool:
        if not (accurate := self.first_within(self._highest) is not None):
            checks.warn(
                f"order {order} {self._misses()}. Pass order=None to have it chosen, or order={order} to accept it"
                " (generate layered takes --order auto)"
            )
        return accurate

    def _misses(self) -> str:
        """What the highest order gets wrong."""
        covariance_error = self.covariance_error(np.array([self._highest]))[0]
        delivered, wanted = self._worst_lengths
        return (
            f"misses the correlation length by {self._length_error[-1]:.1%} ({delivered:.3g} for {wanted:.3g}) and the"
            f" covariance by {covariance_error:.1%} of the variance (the tolerances are {_LENGTH_TOLERANCE:.0%} and"
            f" {_COVARIANCE_TOLERANCE:.0%})"
        )


def _correlation_until_faded(model: Model, acov: Target) -> HostArray:
    """The target correlations, (models, lags), out to where the later half of them has died away."""
    lags = 64
    while True:
        covariance = acov(model, lags).reshape(-1, lags)
        correlation = covariance / covariance[:, :1]
        if abs(correlation[:, lags // 2 :]).max() < _FADED or lags >= _FARTHEST_LAG:
            return correlation
        lags *= 2


def _highest_above_rounding(reflection: Array, eps: float) -> int:
    """Orders end where the innovation, over a bound on the coefficients' size, sinks into rounding."""
    with np.errstate(all="ignore"):
        clearance = np.cumprod(np.maximum(1 - abs(reflection), 0) / (1 + abs(reflection)), axis=1)
    return int((clearance > 100 * eps).all(0).sum())


def _lengths_by_order(reflection: HostArray) -> HostArray:
    """The correlation length in steps that each order from 0 delivers, (models, orders)."""
    of_white_noise = np.full((len(reflection), 1), 0.5)
    return np.cumprod(np.concatenate([of_white_noise, (1 - reflection) / (1 + reflection)], axis=1), axis=1)


def _target_length(model: Model, correlation: HostArray, spacing: float) -> HostArray:
    """The correlation length in steps: the model's, or its samples' where the grid is too coarse to show that."""
    sampled = correlation.sum(1) - 0.5
    try:
        backend, zero = widest_backend(), np.zeros((1, 1) if model.lag_axes else 1)
        exact = np.ravel(model.psd_at(backend, zero, 1) / at_origin(backend, model)) / (2 * spacing)
    except ValueError:
        return sampled
    unfinished = (abs(correlation[:, -1]) >= _FADED) & (exact > sampled) & np.isfinite(exact)
    return np.where(unfinished | (abs(exact - sampled) < 0.8 * _LENGTH_TOLERANCE * sampled), exact, sampled)
