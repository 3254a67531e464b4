"""Series of several variables with exact cross-correlations at lags 0 and 1."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.generators.blocks import Tables
from anynoise.generators.recursive import Recursive
from anynoise.numerics import lag_pair
from anynoise.numerics.measured import as_variables
from anynoise_backends import Array, Backend, Noise, is_traced, to_host, widest_backend

_FEWEST_PAIRS = 3


class Multivariate(Recursive):
    """A first-order vector autoregression ``(length, p)`` with given covariances, from its first step on.

    Parameters
    ----------
    lag0 : array (..., p, p)
        ``Cov(z_i[t], z_j[t])``. It may be singular.
    lag1 : array (..., p, p)
        ``Cov(z_i[t], z_j[t-1])``. It need not be symmetric.
    length : int
    mean : float or array (..., p)
    method : "exact" or "principal_components"
        The latter is the paper's construction, which keeps only the part of ``lag1`` that is diagonal
        in the eigenvectors of ``lag0``, and warns of the rest.
    names : sequence of str, optional
        Of the variables, for files and reports.

    Attributes
    ----------
    lag1_error : float or array
        The largest difference between the delivered and the asked-for ``lag1``.

    References
    ----------
    R. W. Preisendorfer (1985), Simulation data sets for testing MOS prediction methods, NOAA ERL PMEL-65.

    Examples
    --------
    >>> import anynoise as an
    >>> an.Multivariate([[1, 0.5], [0.5, 1]], [[0.6, 0.1], [0.4, 0.5]], length=365).sample(3, rng=0).shape
    (3, 365, 2)
    """

    _static = ("length", "method", "names")
    lag0: Any
    lag1: Any
    length: int
    mean: Any
    method: str
    names: tuple[str, ...] | None
    lag1_error: Any

    def __init__(
        self,
        lag0: Any,
        lag1: Any,
        length: int,
        mean: Any = 0.0,
        *,
        method: str = "exact",
        names: Sequence[str] | None = None,
    ) -> None:
        self._set(
            lag0=_square("lag0", lag0),
            lag1=_square("lag1", lag1),
            length=checks.sizes(length, [1], "length")[0],
            mean=checks.parameter("mean", mean),
            method=checks.choice("method", method, ("exact", "principal_components")),
            names=None if names is None else tuple(map(str, names)),
        )
        p, mean_shape = self.lag0.shape[-1], checks.shape_of(self.mean)
        sizes = {
            "lag1": self.lag1.shape[-1],
            "mean": mean_shape[-1] if mean_shape[-1:] > (1,) else p,
            "names": len(self.names or range(p)),
        }
        for name, size in sizes.items():
            if size != p:
                raise ValueError(f"lag0 has {p} variables but {name} has {size}")
        backend = self._setup_backend()
        xp, batch = (
            backend.xp,
            checks.broadcast(lag0=self.lag0.shape[:-2], lag1=self.lag1.shape[:-2], mean=mean_shape[:-1]),
        )
        m, asked = (xp.broadcast_to(backend.asarray(matrix), (*batch, p, p)) for matrix in (self.lag0, self.lag1))
        k = (
            asked
            if method == "exact"
            else _from_modes(backend, m, lambda vectors, _: xp.vecdot(vectors, backend.matmul(asked, vectors), axis=-2))
        )
        matrices = lag_pair.recurrence(backend, m, k)
        self._set(shape=(self.length, p), lag1_error=xp.max(xp.abs(k - asked), axis=(-2, -1)))
        if not is_traced(k) and (error := np.max(to_host(self.lag1_error), initial=0)) > 1e-10 * np.max(
            to_host(m), initial=0
        ):
            warnings.warn(
                f"the principal components miss lag1 by up to {error:.2g}, because it does not commute with lag0;"
                " method='exact' does not",
                checks.AccuracyWarning,
                stacklevel=2,
            )
        self._finish(
            self.shape,
            batch,
            matrices=matrices,
            mean=xp.broadcast_to(backend.asarray(self.mean), (*batch, p))[..., None, :],
        )

    @classmethod
    def from_modes(cls, lag0: Any, rho: Any, length: int, mean: Any = 0.0) -> "Multivariate":
        """The paper's option 2: a lag-1 correlation for each principal component, the largest first."""
        lag0, rho = _square("lag0", lag0), checks.parameter("rho", rho, checks.CORRELATION)
        if checks.shape_of(rho)[-1:] not in ((), lag0.shape[-1:]):
            raise ValueError(f"rho must have one value for each of the {lag0.shape[-1]} modes; got shape {rho.shape}")
        backend = widest_backend(lag0, rho)
        rising = backend.xp.flip(backend.asarray(rho) + backend.zeros(lag0.shape[-1:]), axis=-1)
        return cls(lag0, _from_modes(backend, backend.asarray(lag0), lambda _, values: rising * values), length, mean)

    @classmethod
    def parametric(
        cls, p: int, mu: Any, kappa_a: Any, kappa_b: Any, length: int, *, signs: Any = None, **options: Any
    ) -> "Multivariate":
        """Appendix B: ``lag0 = exp(-mu d)`` and ``lag1 = kappa_a exp(-kappa_b d)`` for ``d = |i - j|``.

        ``signs`` multiplies both: a symmetric matrix of ±1, or one sign for each variable.
        """
        index = np.arange(checks.whole("p", p, 1))
        signs = as_signs(np.ones(p) if signs is None else signs)
        signs = np.outer(signs, signs) if signs.ndim == 1 else signs
        if signs.shape != (p, p) or (signs != signs.T).any() or (signs.diagonal() != 1).any():
            raise ValueError(f"signs must be {p} signs, or a symmetric {p}×{p} matrix with 1 on its diagonal")
        return cls(*exponential_pair(abs(index[:, None] - index), signs, mu, kappa_a, kappa_b), length, **options)

    @classmethod
    def fit(cls, data: Any, length: int | None = None, *, names: Sequence[str] | None = None) -> "Multivariate":
        """Measure the mean and both matrices of ``data`` (steps, p), an array or a pandas or xarray table.

        NaN marks a missing cell, and gaps in a time index are kept. Each entry uses every pair that it
        can; where these disagree so that no process has them all, the nearest attainable pair is taken.
        """
        titles, values = as_variables(data)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.shape[1]:
            raise ValueError(f"data must be (steps, variables); got shape {values.shape}")
        names = titles if names is None else names
        labels, present = (
            [repr(name) for name in names or range(values.shape[1])],
            np.isfinite(values).astype(float),
        )
        counts = present.T @ present, present[1:].T @ present[:-1]
        if (index := checks.first_false(np.minimum(*counts) >= _FEWEST_PAIRS)) is not None:
            raise ValueError(
                f"too few steps to fit: variables {labels[index[0]]} and {labels[index[1]]}"
                f" are seen together fewer than {_FEWEST_PAIRS} times"
            )
        if (index := checks.first_false(np.nanmax(values, 0) > np.nanmin(values, 0))) is not None:
            raise ValueError(f"variable {labels[index[0]]} is constant, so it has no correlations; leave it out")
        mean, deviation = np.nanmean(values, 0), np.nanstd(values, 0)
        z = np.nan_to_num((values - mean) / deviation)
        # Counting one pair more makes a complete table attainable as it stands.
        measured = z.T @ z / counts[0], z[1:].T @ z[:-1] / (counts[1] + 1)
        m, k = lag_pair.nearest_attainable(*measured)
        if (change := abs(np.array([m, k]) - measured).max()) > 0.01:
            message = (
                f"missing cells make the measured correlations inconsistent; they were moved by up to {change:.2g}"
            )
            warnings.warn(message, checks.DataWarning, stacklevel=2)
        scale = np.outer(deviation, deviation)
        return cls(m * scale, k * scale, len(values) if length is None else length, mean, names=names)

    def _resized(self, shape: tuple[int, ...]) -> "Multivariate":
        return resized_series(self, shape)

    def _mean(self, backend: Backend) -> Array:
        return backend.asarray(self._tables["mean"])

    def _unit_tables(self, backend: Backend) -> Tables:
        carry, drive, mix = backend.xp.unstack(self._tables["matrices"], axis=-3)
        mix = mix / lag_pair.deviations(backend.xp, backend.asarray(self.lag0))[..., None, :]
        return {"matrices": backend.xp.stack([carry, drive, mix], axis=-3), "mean": 0 * self._tables["mean"]}

    def _axis_names(self) -> tuple[str, ...]:
        return ("time", "variable")

    def _state_shape(self) -> tuple[int, ...]:
        return self.shape[1:]

    def _advance(
        self, backend: Backend, tables: Tables, noise: Noise, state: Array, position: int, out: Array
    ) -> tuple[Array, Array]:
        values, state = backend.coupled(noise, tables["matrices"], state if position else None, out)
        # As one long row, because adding p values at a time is slow.
        flat = backend.xp.reshape(values, (*values.shape[:2], -1))
        flat += backend.xp.tile(tables["mean"][:, 0, :], (1, values.shape[2]))
        return backend.xp.reshape(flat, values.shape), state


def _square(name: str, value: Any) -> Array:
    matrix = checks.parameter(name, value)
    shape = checks.shape_of(matrix)
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1]:
        raise ValueError(f"{name} must be a square matrix (..., p, p); got shape {shape}")
    return matrix


def _from_modes(backend: Backend, lag0: Array, covariances: Any) -> Array:
    """The matrix with the eigenvectors of ``lag0`` and the eigenvalues ``covariances(vectors, values)``."""
    values, vectors = backend.xp.linalg.eigh(lag0)
    return backend.matmul(vectors * covariances(vectors, values)[..., None, :], vectors.mT)


def as_signs(signs: Any) -> Array:
    signs = np.asarray(to_host(checks.parameter("signs", signs)))
    if (index := checks.first_false(abs(signs) == 1)) is not None:
        raise ValueError(f"signs must be 1 or -1; got {signs[index]:g}{checks.at_index(index)}")
    return signs


def exponential_pair(distance: Array, signs: Array, mu: Any, kappa_a: Any, kappa_b: Any) -> tuple[Array, Array]:
    """The paper's B2.1 and B3.1."""
    mu, kappa_b = (
        checks.parameter("mu", mu, checks.POSITIVE),
        checks.parameter("kappa_b", kappa_b, checks.POSITIVE),
    )
    kappa_a = checks.parameter("kappa_a", kappa_a, checks.Range(0, 1, "[)"))
    backend = widest_backend(mu, kappa_a, kappa_b)
    mu, kappa_a, kappa_b = (backend.asarray(value)[(..., *[None] * distance.ndim)] for value in (mu, kappa_a, kappa_b))
    distance, signs = backend.asarray(distance), backend.asarray(signs)
    return signs * backend.xp.exp(-mu * distance), signs * kappa_a * backend.xp.exp(-kappa_b * distance)


def resized_series(generator: Any, shape: tuple[int, ...]) -> Any:
    if shape[1:] not in ((), generator.shape[1:]):
        raise ValueError(f"shape must be a length, or (length, {generator.shape[1]}) for these variables; got {shape}")
    return generator if shape[0] == generator.length else generator.replace(length=shape[0])
