"""Choosing the order of an autoregression from what it would deliver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.models.base import Model
from anynoise.numerics.levinson import MOST_ORDER, autocorrelation, solve, solve_unchecked
from anynoise_backends import Array, to_host, widest_backend

LENGTH_TOLERANCE = 0.05
COVARIANCE_TOLERANCE = 0.02
SUM_TOLERANCE = 0.1
HIGHEST_ORDER = 1024
_FARTHEST_LAG = 1 << 17
_FADED = 1e-3
_AT_ONCE = 1 << 22
_MOST_CHECKED = 32
_ALIKE = 1e-3
_LONGEST_SUM = 1 << 20
_EVERY_LAG_TO = 1 << 12
_SMALL_SUM = 0.01
"""A miss in the variance of a sum does not count below this share of what white noise would give."""

Target = Callable[[Model, int], Array]
"""From a model and a number of lags to the autocovariance that is wanted there, in NumPy."""


def settle_order(model: Model, spacing: float, order: Any, check: bool, acov: Target, steps: float = 0) -> int:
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
    few = _representatives(model, spacing)
    try:
        solve(widest_backend(), acov(few, order + 1))
    except ValueError:
        # The generator's own solve raises this, with the right index.
        return False
    return _Errors(few, spacing, acov, order).check(order)


def warn_of_far_lags(model: Model, spacing: float, order: int, acov: Target, steps: float) -> None:
    """Warn of what the choice of an order cannot see: a faint long tail, which adds up, or a late echo."""
    steps = int(min(steps, _LONGEST_SUM))
    if steps <= order + 1 or not math.prod(model.batch_shape):
        return
    backend, few = widest_backend(), _representatives(model, spacing)
    lags = max(_reach(few, spacing, steps), order + 1)
    weights = 2 * (1 - np.arange(lags) / steps)
    for index in range(math.prod(few.batch_shape)):
        wanted = np.ravel(acov(few.select(few.batch_shape, index) if few.batch_shape else few, lags))
        wanted = wanted / wanted[0]
        delivered = autocorrelation(backend, solve_unchecked(backend, wanted[: order + 1]).reflection, lags)
        wanted_sum, delivered_sum = weights @ wanted - 1, weights @ delivered - 1
        error = abs(delivered - wanted)
        if error.max() > COVARIANCE_TOLERANCE + _FADED:
            miss = f"misses the covariance at lag {spacing * error.argmax():g} by {error.max():.1%} of the variance"
        elif abs(delivered_sum - wanted_sum) > max(SUM_TOLERANCE * wanted_sum, _SMALL_SUM):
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
    counts = (abs(values / values[:, :1]) * (probes + 1) > _FADED).any(0)
    return min(2 * int(probes[counts].max()) + 2, steps)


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
    chosen, distance = [int(profiles.sum(0).argmax())], np.inf
    while len(chosen) < _MOST_CHECKED:
        distance = np.minimum(distance, abs(profiles - profiles[:, chosen[-1], None]).max(0))
        if np.max(distance) < _ALIKE:
            break
        chosen.append(int(np.argmax(distance)))
    return model.select(batch, np.array(chosen))


def _choose_order(model: Model, spacing: float, acov: Target) -> tuple[int, bool]:
    """The smallest order within both tolerances for every model of the batch, and whether there is one."""
    batch = model.batch_shape or (1,)
    if not math.prod(batch):
        return 0, True
    size = _AT_ONCE // (8 * HIGHEST_ORDER)
    groups = [
        model.select(batch, np.arange(i, min(i + size, math.prod(batch)))) for i in range(0, math.prod(batch), size)
    ]
    # An order that serves one group may fail an earlier one, so go round until all agree.
    order, agreed, index = 0, 0, 0
    while agreed < len(groups):
        errors = _Errors(groups[index % len(groups)], spacing, acov)
        found = errors.first_within(order)
        if found is None:
            return errors.give_up(), False
        order, agreed, index = found, agreed + 1 if found == order else 1, index + 1
    return order, True


class _Errors:
    """How far each order falls from the target, for a flat batch of models; up to ``order`` if that is given."""

    def __init__(self, model: Model, spacing: float, acov: Target, order: int | None = None) -> None:
        self._backend, lags = widest_backend(), 64
        while True:
            target = acov(model, lags).reshape(-1, lags)
            self._target = target / target[:, :1]
            if abs(self._target[:, lags // 2 :]).max() < _FADED or lags >= _FARTHEST_LAG:
                break
            lags *= 2
        self._length = _target_length(model, self._target, spacing)
        cap = min(HIGHEST_ORDER if order is None else order, lags - 1)
        self._reflection = solve_unchecked(self._backend, self._target[:, : cap + 1]).reflection
        # Orders end where the innovation, over a bound on the coefficients' size, sinks into rounding.
        with np.errstate(all="ignore"):
            clearance = np.cumprod(np.maximum(1 - abs(self._reflection), 0) / (1 + abs(self._reflection)), axis=1)
        self._cap = int((clearance > 100 * self._backend.eps).all(0).sum()) if order is None else cap
        k = self._reflection[:, : self._cap]
        lengths = np.cumprod(np.concatenate([np.full((len(k), 1), 0.5), (1 - k) / (1 + k)], axis=1), axis=1)
        errors = abs(lengths / np.maximum(self._length, 1e-12)[:, None] - 1)
        self._length_error, worst = errors.max(0), errors[:, -1].argmax()
        self._worst_lengths = spacing * lengths[worst, -1], spacing * max(self._length[worst], 0)

    def covariance_error(self, orders: Array) -> Array:
        k = self._reflection[:, : orders[-1]] * (np.arange(orders[-1]) < orders[:, None, None])
        return abs(autocorrelation(self._backend, k, self._target.shape[1]) - self._target).max((1, 2))

    def first_within(self, least: int) -> int | None:
        orders = np.flatnonzero(self._length_error <= LENGTH_TOLERANCE)
        orders = orders[orders >= least]
        size = min(max(_AT_ONCE // self._target.size, 1), 32)
        for some in (orders[i : i + size] for i in range(0, len(orders), size)):
            if (good := self.covariance_error(some) <= COVARIANCE_TOLERANCE).any():
                return int(some[good.argmax()])
        return None

    def give_up(self) -> int:
        checks.warn(
            f"order {self._cap}, the highest that can be chosen, {self._misses()}."
            " Use Circulant or a coarser spacing, or give order= to accept it"
        )
        return self._cap

    def check(self, order: int) -> bool:
        if not (accurate := self.first_within(self._cap) is not None):
            checks.warn(
                f"order {order} {self._misses()}. Pass order=None to have it chosen, or order={order} to accept it"
                " (generate layered takes --order auto)"
            )
        return accurate

    def _misses(self) -> str:
        """What the highest order gets wrong."""
        covariance_error = self.covariance_error(np.array([self._cap]))[0]
        delivered, wanted = self._worst_lengths
        return (
            f"misses the correlation length by {self._length_error[-1]:.1%} ({delivered:.3g} for {wanted:.3g}) and the"
            f" covariance by {covariance_error:.1%} of the variance (the tolerances are {LENGTH_TOLERANCE:.0%} and"
            f" {COVARIANCE_TOLERANCE:.0%})"
        )


def _target_length(model: Model, correlation: Array, spacing: float) -> Array:
    """The correlation length in steps: the model's, or its samples' where the grid is too coarse to show that."""
    sampled = correlation.sum(1) - 0.5
    try:
        zero = np.zeros(model.lag_axes or ())
        exact = np.ravel(to_host(model.psd(zero) / model.covariance(zero))) / (2 * spacing)
    except ValueError:
        return sampled
    unfinished = (abs(correlation[:, -1]) >= _FADED) & (exact > sampled) & np.isfinite(exact)
    return np.where(unfinished | (abs(exact - sampled) < 0.8 * LENGTH_TOLERANCE * sampled), exact, sampled)
