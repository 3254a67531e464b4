"""Marginal distributions as maps of a standard normal, and what such maps do to correlations."""

import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from anynoise.compose.matching.correlation_curve import CELLS, REACH, TERMS, Map
from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.types import ArrayLike
from anynoise.models.base import Model
from anynoise.models.derived import Derived
from anynoise.numerics.arrays import cells, interpolate, normal_cdf
from anynoise.numerics.measured import as_measured, without_index
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, HostArray, to_host

_NODES = CELLS + 1
_TAIL_CELLS = 256
"""At each end, beyond 7.5σ."""


class FrozenDistribution(Protocol):
    """Such as ``scipy.stats.lognorm(0.8)``."""

    def ppf(self, q: Any, /) -> Any: ...


class RandomVariable(Protocol):
    """Such as ``scipy.stats.Normal()``."""

    def icdf(self, p: Any, /) -> Any: ...


class Marginal(Frozen):
    """``quantiles`` at evenly spaced normal scores from -8 to 8, joined by lines or else ``stepped``."""

    _static = ("stepped",)
    quantiles: Array
    stepped: bool

    def __init__(self, quantiles: ArrayLike, stepped: bool = False) -> None:
        self._set(
            quantiles=checks.parameter("the distribution's quantiles", quantiles),
            stepped=checks.truth("stepped", stepped),
        )
        if checks.shape_of(self.quantiles) != (_NODES,):
            raise ValueError(f"quantiles must be {_NODES} values; got shape {checks.shape_of(self.quantiles)}")
        checks.within("the distribution's range", self.quantiles[-1] - self.quantiles[0], checks.POSITIVE)

    @classmethod
    def of(cls, distribution: "Distribution") -> "Marginal":
        """From a frozen ``scipy.stats`` distribution or random variable, or from measured values.

        Discrete measurements, such as counts or rounded readings, give only values that were measured.
        """
        if isinstance(distribution, Marginal):
            return distribution
        if hasattr(distribution, "ppf"):
            has_masses = hasattr(getattr(distribution, "dist", distribution), "pmf")
            stepped = has_masses or _is_of_discrete_class(distribution)
            return cls(_tabulate(distribution.ppf, getattr(distribution, "isf", None), stepped), stepped)
        if hasattr(distribution, "icdf"):
            stepped = _is_of_discrete_class(distribution)
            return cls(_tabulate(distribution.icdf, getattr(distribution, "iccdf", None), stepped), stepped)
        values = as_measured(without_index(distribution), "distribution").ravel()
        values = values[np.isfinite(values)]
        if values.size < 2:
            raise ValueError(
                f"distribution must be from scipy.stats or be at least 2 measured values; got {values.size}"
            )
        if not _is_discrete(values):
            return cls(np.quantile(values, _probabilities(stepped=False), method="hazen"))
        ranks = (_probabilities(stepped=True) * values.size).astype(np.intp)
        return cls(np.sort(values)[np.minimum(ranks, values.size - 1)], stepped=True)

    def table(self, backend: Backend) -> Array:
        """Each cell's first value and its rise, as `Backend.lookup` takes them."""
        factors = np.array([1.0, 0.0 if self.stepped else 1.0])
        return cells(backend.xp, backend.asarray(self.quantiles)) * backend.asarray(factors)

    def mean(self, backend: Backend) -> Array:
        return backend.xp.sum(self.midpoints(backend) * backend.asarray(_hermite()[0]))

    def rounding(self) -> float:
        """The variance of the map's rounding errors, in eps² of its own. A large mean leaves few digits to vary."""
        quantiles, weights = to_host(self.quantiles), _hermite()[0]
        values = quantiles[1:] / abs(quantiles).max()
        mean = weights @ values
        variance = weights @ (values - mean) ** 2
        of_values = 0.0 if self.stepped else mean**2 / variance
        # The look-up shifts a normal score by `REACH` before it scales it.
        return float(of_values + REACH**2) / 12

    def map(self, backend: Backend) -> Map:
        """What decides this distribution's effect on correlations."""
        xp = backend.xp
        hermite = backend.asarray(_hermite())
        quantiles = backend.asarray(self.quantiles)
        # Scaled first, so that neither the sums nor the squares leave the floats' range.
        unit = Marginal(quantiles / magnitude(xp, quantiles), self.stepped)
        centred = unit.midpoints(backend) - unit.mean(backend)
        spread = centred**2 * hermite[0, :]
        variance = xp.sum(spread)
        tail_share = (xp.sum(spread[:_TAIL_CELLS]) + xp.sum(spread[-_TAIL_CELLS:])) / variance
        name = "to match correlations the variance must be finite, and the share of it beyond 7.5σ"
        # The zero carries a traced NaN on.
        deviation = xp.sqrt(variance + 0 * checks.within(name, tail_share, checks.Range(0, 1e-3, "[]")))
        terms = backend.matmul(hermite[1:, :], centred) / deviation
        rest = 1 - xp.sum(terms**2)
        series = xp.concat([terms, xp.sqrt(xp.where(rest > 1e-30, rest, 1e-30))[None]])
        quantiles = backend.asarray(unit.quantiles)
        return Map(series, (quantiles[1:] - quantiles[:-1]) / deviation, self.stepped)

    def midpoints(self, backend: Backend) -> Array:
        table = self.table(backend)
        return table[:, 0] + table[:, 1] / 2


Distribution: TypeAlias = FrozenDistribution | RandomVariable | ArrayLike | Marginal
"""Of one variable: a distribution of ``scipy.stats``, or measured values."""

_Quantiles: TypeAlias = Callable[[Array], HostArray]


def _tabulate(from_below: _Quantiles, from_above: _Quantiles | None, stepped: bool) -> HostArray:
    """The upper half is read from above if it can be, because a probability near 1 has few digits."""
    scores = _scores(stepped)
    lower, upper = scores[scores <= 0], scores[scores > 0]
    high = from_above(normal_cdf(-upper)) if from_above else from_below(normal_cdf(upper))
    return np.concatenate([from_below(normal_cdf(lower)), high])


def _is_of_discrete_class(distribution: object) -> bool:
    """SciPy's random variables all have a ``pmf``, and their base classes are private."""
    return any("Discrete" in base.__name__ for base in type(distribution).__mro__)


def _scores(stepped: bool) -> HostArray:
    """The normal scores of the quantiles. A step takes its value from the middle of its cell."""
    half_cell = REACH / CELLS
    return np.linspace(-REACH, REACH, _NODES) + (half_cell if stepped else 0.0)


@functools.cache
def _probabilities(stepped: bool) -> Array:
    return normal_cdf(_scores(stepped))


def _is_discrete(values: HostArray) -> bool:
    """Whether values repeat more than by chance, or are whole or rounded to a few decimals."""
    if np.unique(values).size <= 0.99 * values.size:
        return True
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    stored = single if (single == values).all() else values
    # Every float is rounded to its own precision, which says nothing of the measurement.
    precision = np.spacing(abs(stored).max())
    decimals = [places for places in range(7) if 10.0**-places > precision * (100 if places else 1)]
    return any((values.round(places).astype(stored.dtype) == stored).all() for places in decimals)


@functools.cache
def _hermite() -> HostArray:
    """Orthonormal Hermite polynomials times each cell's probability."""
    z = (np.arange(CELLS) + 0.5) * (2 * REACH / CELLS) - REACH
    weights = np.exp(-z * z / 2)
    rows = [0 * z, weights / weights.sum()]
    for degree in range(1, TERMS):
        rows.append((z * rows[-1] - np.sqrt(degree - 1) * rows[-2]) / np.sqrt(degree))
    return np.array(rows[1:])


def gaussian_correlations(points: int) -> HostArray:
    """From -1 to 1, closest together at the ends, where smooth models need the most accuracy."""
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, points))


def output_correlations(backend: Backend, first: Array, second: Array, points: int) -> Array:
    """The correlation of two mapped variables with these series, at each of `gaussian_correlations` (Mehler)."""
    return backend.matmul(first * second, backend.asarray(_powers(points)))


@functools.lru_cache(2)
def _powers(points: int) -> HostArray:
    return gaussian_correlations(points) ** np.arange(1, TERMS + 1)[:, None]


class Distorted(Derived):
    """What files of format 1 hold in place of `Strengthened`, and need to give the same signals.

    ``curve`` is the map's `output_correlations`; what lies below its lowest is taken as that.
    """

    curve: Array

    def __init__(self, model: Model, curve: ArrayLike) -> None:
        self._set(model=model, curve=checks.real("curve", curve))

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        xp = backend.xp
        curve = backend.asarray(self.curve)
        wanted = self.model.covariance_at(backend, r) / backend.asarray(self.model.variance)[..., None]
        wanted = xp.minimum(xp.maximum(wanted, curve[:1]), curve[-1:])
        return interpolate(backend, curve, backend.asarray(gaussian_correlations(curve.shape[0])), wanted)
