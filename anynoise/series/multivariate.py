"""Series of several variables with exact cross-correlations at lags 0 and 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.description import Description, MatrixVariants
from anynoise.generator.plan import Axis, Block, Plan
from anynoise.generator.tables import Tables
from anynoise.numerics.scaling import magnitude
from anynoise.series import lag_pair, table_fit
from anynoise.series.autoregressive import warn_of_drift
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend


class Multivariate(Generator):
    """A first-order vector autoregression ``(length, p)`` with given covariances, from its first step on.

    Parameters
    ----------
    lag0 : array (..., p, p)
        ``Cov(z_i[t], z_j[t])``. It may be singular. There are at most 16,384 variables; `Ring` takes more.
    lag1 : array (..., p, p)
        ``Cov(z_i[t], z_j[t-1])``. It need not be symmetric.
    length : int
    mean : float or array (..., p)
    method : "exact" or "principal_components"
        The latter is the paper's construction, which keeps only the part of ``lag1`` that is diagonal
        in the eigenvectors of ``lag0``, and warns of the rest.
    names : sequence of str, optional
        Of the variables, for files and reports.
    scale : float or array (..., p)
        Multiplies the signals about their mean. It reaches amplitudes whose squares a traced ``lag0`` cannot hold.

    Attributes
    ----------
    lag1_error : float or array
        The largest difference between the delivered and the asked-for ``lag1``.
    correlations : array (..., p, p, 2)
        The asked-for ``lag0`` and ``lag1`` as correlations.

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
    scale: Any
    lag1_error: Any
    correlations: Array
    _unit_mix: Array

    def __init__(
        self,
        lag0: Any,
        lag1: Any,
        length: int,
        mean: Any = 0.0,
        *,
        method: str = "exact",
        names: Sequence[str] | None = None,
        scale: Any = 1.0,
    ) -> None:
        self._set(
            lag0=_square("lag0", lag0),
            lag1=_square("lag1", lag1),
            length=checks.sizes(length, [1], "length")[0],
            mean=checks.parameter("mean", mean),
            method=checks.choice("method", method, ("exact", "principal_components")),
            names=None if names is None else tuple(map(str, names)),
            scale=checks.parameter("scale", scale, checks.POSITIVE),
        )
        p, batch = self.lag0.shape[-1], self._checked_batch()
        # A traced mean or scale leaves concrete matrices their float64.
        backend = widest_backend(self.lag0, self.lag1)
        xp = backend.xp
        lag_pair.check_size(backend, p, batch)
        self._set(shape=checks.sizes((self.length, p)))
        m, asked = (xp.broadcast_to(backend.asarray(matrix), (*batch, p, p)) for matrix in (self.lag0, self.lag1))
        k = asked if method == "exact" else _diagonal_part(backend, m, asked)
        matrices = lag_pair.recurrence(backend, m, k)
        carry, drive, mix = xp.unstack(matrices, axis=-3)
        self._set(
            lag1_error=xp.max(xp.abs(k - asked), axis=(-2, -1)),
            correlations=xp.stack(lag_pair.standardised(xp, m, asked), axis=-1),
            _unit_mix=mix / lag_pair.deviations(xp, m)[..., None, :],
        )
        if not is_traced(k) and bool(xp.any(xp.abs(lag_pair.standardised(xp, m, k - asked)[1]) > 1e-10)):
            checks.warn(
                f"the principal components miss lag1 by up to {np.max(to_host(self.lag1_error)):.2g}, because it does"
                " not commute with lag0; method='exact' does not"
            )
        backend = self.set_up_backend()
        mean, scale = (
            backend.xp.broadcast_to(backend.asarray(row), (*batch, p))[..., None, :] for row in (self.mean, self.scale)
        )
        carry, drive, mix = map(backend.asarray, (carry, drive, mix))
        tables = {"matrices": backend.xp.stack([carry, drive, mix * scale], axis=-3), "mean": mean}
        axes = (Axis("time"), Axis("variable", labels=self.names))
        self._adopt(Plan(self.shape, tables, batch_shape=batch, state_shape=(p,), axes=axes))

    def _checked_batch(self) -> tuple[int, ...]:
        p, rows = self.lag0.shape[-1], {name: checks.shape_of(getattr(self, name)) for name in ("mean", "scale")}
        sizes = {name: shape[-1] for name, shape in rows.items() if shape[-1:] > (1,)}
        for name, size in {"lag1": self.lag1.shape[-1], **sizes, "names": len(self.names or range(p))}.items():
            if size != p:
                raise ValueError(f"lag0 has {p} variables but {name} has {size}")
        batches = {name: shape[:-1] for name, shape in rows.items()}
        return checks.broadcast(lag0=self.lag0.shape[:-2], lag1=self.lag1.shape[:-2], **batches)

    @classmethod
    def from_modes(cls, lag0: Any, rho: Any, length: int, mean: Any = 0.0) -> "Multivariate":
        """The paper's option 2: a lag-1 correlation for each principal component, the largest first."""
        lag0, rho = _square("lag0", lag0), checks.parameter("rho", rho, checks.CORRELATION)
        if checks.shape_of(rho)[-1:] not in ((), lag0.shape[-1:]):
            raise ValueError(f"rho must have one value for each of the {lag0.shape[-1]} modes; got shape {rho.shape}")
        backend = widest_backend(lag0, rho)
        rising = backend.xp.flip(backend.asarray(rho) + backend.zeros(lag0.shape[-1:]), axis=-1)
        own, scale = widest_backend(lag0), 1.0
        if backend.precision == "float32":
            # A traced float32 lag1 cannot hold extreme sizes, so they go into the scale.
            lag0 = own.asarray(lag0)
            size = magnitude(own.xp, lag_pair.deviations(own.xp, lag0))
            scale = own.xp.where((size < 1e-10) | (size > 1e10), size, 1.0)
            lag0 = lag0 / scale[..., None] / scale[..., None]
        lag1 = _from_modes(backend, backend.asarray(lag0), lambda _, values: rising * values)
        return cls(lag0, lag1, length, mean, scale=scale)

    @classmethod
    def parametric(
        cls, p: int, mu: Any, kappa_a: Any, kappa_b: Any, length: int, *, signs: Any = None, **options: Any
    ) -> "Multivariate":
        """Appendix B: ``lag0 = exp(-mu d)`` and ``lag1 = kappa_a exp(-kappa_b d)`` for ``d = |i - j|``.

        ``signs`` multiplies both: a symmetric matrix of ±1, or one sign for each variable.
        """
        lag_pair.check_size(widest_backend(), checks.whole("p", p, 1))
        index = np.arange(p)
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
        It warns of columns that it leaves out, and of a variable whose variance or spectrum it misses.
        """
        table = table_fit.Table.of(data, names)
        mean, lag0, lag1 = table_fit.moments(table)
        fitted = cls(lag0, lag1, len(table.values) if length is None else length, mean, names=table.names)
        table_fit.check_gaussian(table, lag0, lag1)
        return fitted

    def describe(self) -> Description:
        def first(p: int) -> tuple[Array, Array]:
            return self.lag0[..., :p, :p], self.lag1[..., :p, :p]

        def build(lag0: Array, lag1: Array) -> "Multivariate":
            return self.replace(lag0=lag0, lag1=lag1, mean=0.0, method="exact", scale=1.0)

        return Description(lag_covariances=first, matrix_variants=MatrixVariants(self.correlations, build))

    def resized(self, shape: tuple[int, ...]) -> "Multivariate":
        return resized_series(self, shape)

    def expectation(self, backend: Backend) -> Array:
        return backend.asarray(self.tables["mean"])

    def unit_tables(self, backend: Backend) -> Tables:
        carry, drive, _ = backend.xp.unstack(self.tables["matrices"], axis=-3)
        matrices = backend.xp.stack([carry, drive, backend.asarray(self._unit_mix)], axis=-3)
        return {"matrices": matrices, "mean": 0 * self.tables["mean"]}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if steps * backend.eps > 0.02 and not is_traced(self.tables["matrices"]):
            if "poles" not in self._cache:
                self._cache["poles"] = abs(np.linalg.eigvals(to_host(self.tables["matrices"])[..., 0, :, :]))
            warn_of_drift(backend, steps, np.minimum(self._cache["poles"], 1)[..., None])

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, tables, noise, out, position, state = block[:6]
        values, state = backend.coupled(noise, tables["matrices"], state if position else None, out)
        # As one long row, because adding p values at a time is slow.
        flat = backend.xp.reshape(values, (*values.shape[:2], -1))
        flat += backend.xp.tile(tables["mean"][:, 0, :], (1, values.shape[2]))
        return backend.xp.reshape(flat, values.shape), state


def _square(name: str, value: Any) -> Array:
    if given := checks.shape_of(value):
        checks.whole(f"the number of variables of {name}", given[-1], 0, lag_pair.MOST_VARIABLES)
    matrix = checks.parameter(name, value)
    shape = checks.shape_of(matrix)
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1]:
        raise ValueError(f"{name} must be a square matrix (..., p, p); got shape {shape}")
    return matrix


def _diagonal_part(backend: Backend, lag0: Array, lag1: Array) -> Array:
    """The part of ``lag1`` that is diagonal in the eigenvectors of ``lag0``."""
    return _from_modes(
        backend, lag0, lambda vectors, _: backend.xp.vecdot(vectors, backend.matmul(lag1, vectors), axis=-2)
    )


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
