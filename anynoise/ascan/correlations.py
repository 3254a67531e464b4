"""The distribution of the correlation between neighbouring A-scans."""

from typing import Any

import numpy as np

from anynoise.ascan.correlation_chains import REACH, check_chains
from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.numerics.arrays import normal_cdf
from anynoise.numerics.measured import as_measured
from anynoise_backends import Array, is_traced, to_host, widest_backend

KINDS = ("empirical", "histogram", "normal", "gamma", "fisher")
FEWEST = 16
_NODES = 129
_CLASSES = 5


def scores(nodes: int = _NODES) -> Array:
    """The normal scores at which a distribution is tabulated."""
    return np.linspace(-REACH, REACH, nodes)


class Correlations(Frozen):
    """How neighbour correlations are distributed, overall and given the one before.

    Build it with `from_moments` or `fit`.

    Parameters
    ----------
    quantiles : array (..., k)
        The correlation at k evenly spaced normal scores from -4 to 4.
    persistence : float or array
        The correlation of successive normal scores, which makes the conditional distribution a
        Gaussian copula.
    conditional : array (classes, k), optional
        In its place, the next score's quantiles for each equally populous class of the one before.

    Examples
    --------
    >>> import anynoise as an
    >>> c = an.Correlations.from_moments(0.7, 0.1, persistence=0.5)
    >>> round(float(c.mean), 3), round(float(c.given(0.9).mean), 2)
    (0.7, 0.82)
    """

    quantiles: Any
    persistence: Any
    conditional: Any

    def __init__(self, quantiles: Any, persistence: Any = 0.0, conditional: Any = None) -> None:
        self._set(
            quantiles=checks.parameter("correlations", quantiles, checks.CORRELATION),
            persistence=checks.parameter("persistence", persistence, checks.Range(-1, 1)),
            conditional=None if conditional is None else checks.parameter("conditional", conditional),
        )
        if checks.shape_of(self.quantiles)[-1:] < (2,):
            raise ValueError(f"quantiles must have a last axis of 2 or more; got {checks.shape_of(self.quantiles)}")
        if conditional is not None and (len(checks.shape_of(self.conditional)) != 2 or min(self.conditional.shape) < 2):
            raise ValueError(
                f"conditional must be (classes, quantiles), 2 or more of each; got {checks.shape_of(self.conditional)}"
            )
        checks.broadcast(quantiles=self.quantiles.shape[:-1], persistence=checks.shape_of(self.persistence))

    @classmethod
    def from_moments(cls, mean: Any, spread: Any = 0.0, persistence: Any = 0.0, kind: str = "fisher") -> "Correlations":
        """A distribution with this mean and standard deviation.

        ``kind`` is "fisher" (tanh of a normal, which skews by itself near ±1), "normal" or "gamma" (of
        1 - ρ). The last two are clipped to [-1, 1].
        """
        mean = checks.parameter("the correlations' mean", mean, checks.CORRELATION)
        spread = checks.parameter("the correlations' spread", spread, checks.NOT_NEGATIVE)
        backend = widest_backend(mean, spread)
        xp, z = backend.xp, backend.asarray(scores())
        mean, spread = (a[..., None] for a in xp.broadcast_arrays(backend.asarray(mean), backend.asarray(spread)))
        room = xp.where(spread == 0, 1.0, 1 - mean**2 + 1e-30)
        share = checks.within("spread² / (1 - mean²)", (spread**2 / room)[..., 0], checks.Range(0, 0.6, "[]"))
        if checks.choice("kind", kind, KINDS[2:]) == "normal":
            values = mean + spread * z
        elif kind == "gamma":
            from scipy.special import gammainccinv

            if is_traced(mean, spread):
                raise TypeError('kind="gamma" needs a concrete mean and spread; under JAX tracing use "fisher"')
            gap, width = np.maximum(1 - to_host(mean), 1e-12), np.maximum(to_host(spread), 1e-12)
            values = backend.asarray(1 - gammainccinv((gap / width) ** 2, normal_cdf(scores())) * width**2 / gap)
        else:
            values = xp.where(
                spread == 0, mean, _fisher(backend, *(xp.where(spread == 0, 0.1, a) for a in (mean, spread)))
            )
        # The zero carries a traced NaN from the check.
        return cls(xp.clip(values, -1.0, 1.0) + 0 * share[..., None], persistence)

    @classmethod
    def fit(cls, measured: Any, kind: str = "empirical", conditional: str = "copula") -> "Correlations":
        """Fit measured correlations, successive along the last axis; a list of such arrays is pooled.

        ``kind`` is "empirical", "histogram" (the paper's: a density joined by lines between the bins),
        or one of `from_moments`. ``conditional`` is "copula", or "histogram" for the measured
        distribution after each of five classes. NaN is left out. It warns if the measured
        sequences differ from the fit's in variance or in spectrum.
        """
        runs = _as_runs(measured)
        fitted = fit_runs(runs, kind, conditional)
        by_default = (kind, conditional) == ("empirical", "copula")
        advice = "Fit a uniform stretch of the scan." if by_default else "Try the default kind and conditional."
        check_chains(runs, fitted.quantiles, fitted.persistence, fitted.conditional, advice)
        return fitted

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.quantiles.shape[:-1], checks.shape_of(self.persistence))

    @property
    def mean(self) -> Array:
        return expectation(self.quantiles)

    @property
    def spread(self) -> Array:
        """The standard deviation."""
        quantiles = widest_backend(self.quantiles).asarray(self.quantiles)
        return expectation((quantiles - self.mean[..., None]) ** 2) ** 0.5

    def cdf(self, value: Any) -> Array:
        """The probability of a correlation of at most ``value``."""
        table = self._single()
        if is_traced(value):
            raise TypeError("value must be concrete: cdf does not run under JAX tracing")
        return normal_cdf(np.interp(value, table, scores(table.size), -np.inf, np.inf))

    def given(self, previous: float) -> "Correlations":
        """The distribution of the correlation that follows ``previous``."""
        table = self._single()
        z = scores(table.size)
        score = np.interp(checks.number("previous", previous, checks.CORRELATION), table, z)
        if self.conditional is None:
            persistence = to_host(self.persistence)
            following = persistence * score + np.sqrt(1 - persistence**2) * z
        else:
            following = to_host(self.conditional)[int(normal_cdf(score) * self.conditional.shape[0])]
        return Correlations(np.interp(following, z, table))

    def _single(self) -> Array:
        if self.batch_shape or is_traced(self.quantiles, self.persistence, self.conditional):
            raise ValueError("this needs one concrete distribution, not a batch")
        return to_host(self.quantiles)


def _as_runs(measured: Any) -> list[Array]:
    several = isinstance(measured, list | tuple) and len(measured) and np.ndim(measured[0])
    return [np.atleast_1d(as_measured(run, "correlations")) for run in (measured if several else [measured])]


def fit_runs(runs: list[Array], kind: str, conditional: str) -> Correlations:
    """`Correlations.fit` without its check."""
    from scipy.special import ndtri

    values = np.sort(np.concatenate([run[np.isfinite(run)] for run in runs]))
    if values.size < FEWEST:
        raise ValueError(f"at least {FEWEST} neighbour correlations are needed to fit; got {values.size}")
    checks.within("correlations", values, checks.CORRELATION)
    pairs = np.concatenate([np.stack([run[..., :-1].ravel(), run[..., 1:].ravel()]) for run in runs], axis=1)
    pairs = pairs[:, np.isfinite(pairs).all(0)]
    ranks = (np.searchsorted(values, pairs) + np.searchsorted(values, pairs, "right")) / (2 * values.size)
    normal = ndtri(ranks)
    usable = pairs.shape[1] > 2 and np.ptp(normal, axis=1).all()
    persistence = np.clip(np.corrcoef(normal)[0, 1], -0.99, 0.99) if usable else 0.0
    table, probabilities = None, normal_cdf(scores())
    if checks.choice("conditional", conditional, ("copula", "histogram")) == "histogram":
        if pairs.shape[1] < _CLASSES * FEWEST:
            raise ValueError(f"conditional histograms need {_CLASSES * FEWEST} successive pairs; got {pairs.shape[1]}")
        classes = np.array_split(normal[1, np.argsort(normal[0], kind="stable")], _CLASSES)
        table = np.array([np.quantile(following, probabilities, method="hazen") for following in classes])
    if checks.choice("kind", kind, KINDS) == "empirical":
        return Correlations(np.quantile(values, probabilities, method="hazen"), persistence, table)
    if kind == "histogram":
        return Correlations(_histogram_quantiles(values, probabilities), persistence, table)
    return Correlations(Correlations.from_moments(values.mean(), values.std(), kind=kind).quantiles, persistence, table)


def as_correlations(correlations: Any) -> Correlations:
    if isinstance(correlations, Correlations):
        return correlations
    if hasattr(correlations, "ppf"):
        return Correlations(np.clip(correlations.ppf(normal_cdf(scores())), -1, 1))
    if isinstance(correlations, tuple | list) and len(correlations) == 2:
        return Correlations.from_moments(*correlations)
    if np.ndim(correlations) if isinstance(correlations, tuple | list) else checks.shape_of(correlations):
        return Correlations.fit(correlations)
    return Correlations.from_moments(correlations)


def expectation(table: Array) -> Array:
    """The mean of a function of a standard normal, given at `scores`."""
    backend, weights = widest_backend(table), np.exp(-(scores(table.shape[-1]) ** 2) / 2)
    return backend.xp.sum(backend.asarray(table) * backend.asarray(weights / weights.sum()), axis=-1)


def _fisher(backend: Any, mean: Array, spread: Array) -> Array:
    """tanh(centre + width z), with the two adjusted in turn until its moments are right."""
    xp, z = backend.xp, backend.asarray(scores())

    def adjust(carry: tuple[Array, Array], _: Any) -> tuple[tuple[Array, Array], tuple[()]]:
        centre, width = carry
        values = xp.tanh(centre + width * z)
        got = expectation(values)[..., None]
        deviation = xp.sqrt(expectation((values - got) ** 2))[..., None]
        centre = centre + xp.atanh(mean) - xp.atanh(got)
        return (centre, width * (spread / deviation) * ((1 - got**2) / (1 - mean**2))), ()

    (centre, width), _ = backend.scan(adjust, (xp.atanh(mean), spread / (1 - mean**2)), (backend.arange(80),))
    return xp.tanh(centre + width * z)


def _histogram_quantiles(values: Array, probabilities: Array) -> Array:
    if values[0] == values[-1]:
        return np.full_like(probabilities, values[0])
    counts, edges = np.histogram(values, min(int(np.sqrt(values.size)), 200))
    fine = np.linspace(edges[0], edges[-1], 4097)
    density = np.interp((fine[1:] + fine[:-1]) / 2, (edges[1:] + edges[:-1]) / 2, counts)
    return np.interp(probabilities, np.concatenate([[0], density.cumsum() / density.sum()]), fine)
