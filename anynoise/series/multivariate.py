"""Series of several variables with exact cross-correlations at lags 0 and 1."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypedDict, TypeVar, Unpack

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Positive, Real, Shape
from anynoise.generator.base import Generator
from anynoise.generator.description import Description, MatrixVariants
from anynoise.generator.plan import Axis, Block, Plan, Tuning, Whitened
from anynoise.generator.tables import Tables, map_tables
from anynoise.series import lag_pair, matrices, table_fit
from anynoise.series.autoregressive import DRIFT_TOLERANCE, warn_of_drift
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend
from anynoise_backends.cpu import LONGEST_VECTOR
from anynoise_backends.portable.coupled import plus_mean

Method = Literal["exact", "principal_components"]
_Series = TypeVar("_Series", bound=Generator)


class MultivariateOptions(TypedDict, total=False):
    """The optional arguments of `Multivariate`."""

    mean: ArrayLike
    method: Method
    names: Sequence[str] | None
    scale: ArrayLike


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
    lag0: Annotated[Array, checks.FINITE]
    lag1: Annotated[Array, checks.FINITE]
    length: int
    mean: Real
    method: Method
    names: tuple[str, ...] | None
    scale: Positive
    lag1_error: Array
    correlations: Array
    _unit_mix: Array

    def __init__(
        self,
        lag0: ArrayLike,
        lag1: ArrayLike,
        length: Shape,
        mean: ArrayLike = 0.0,
        *,
        method: Method = "exact",
        names: Sequence[str] | None = None,
        scale: ArrayLike = 1.0,
    ) -> None:
        matrices.check_variable_count("lag0", lag0)
        matrices.check_variable_count("lag1", lag1)
        super().__init__(
            lag0=lag0,
            lag1=lag1,
            length=checks.sizes(length, [1], "length")[0],
            mean=mean,
            method=checks.choice("method", method, ("exact", "principal_components")),
            names=None if names is None else tuple(map(str, names)),
            scale=scale,
        )

    def set_up(self, backend: Backend) -> Plan:
        batch = matrices.checked_batch(self.lag0, self.lag1, self.mean, self.scale, self.names)
        p = self.lag0.shape[-1]
        # A traced mean or scale leaves concrete matrices their float64.
        recurrence = self._solve(widest_backend(self.lag0, self.lag1), batch)
        carry, drive, mix = map(backend.asarray, recurrence)
        mean, scale = (
            backend.xp.broadcast_to(backend.asarray(row), (*batch, p))[..., None, :] for row in (self.mean, self.scale)
        )
        tables = {"matrices": backend.xp.stack([carry, drive, mix * scale], axis=-3), "mean": mean}
        shape = checks.sizes((self.length, p))
        axes = (Axis("time"), Axis("variable", labels=self.names))
        if p <= LONGEST_VECTOR:
            self._set(tuning=Tuning(scratch=0))
        return Plan(shape, tables, batch_shape=batch, shape=shape, state_shape=(p,), axes=axes)

    def _solve(self, backend: Backend, batch: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The three matrices of `lag_pair.recurrence`. It notes what they deliver."""
        xp, p = backend.xp, self.lag0.shape[-1]
        lag_pair.check_size(backend, p, batch)
        lag0, lag1 = (xp.broadcast_to(backend.asarray(matrix), (*batch, p, p)) for matrix in (self.lag0, self.lag1))
        delivered = lag1 if self.method == "exact" else matrices.diagonal_part(backend, lag0, lag1)
        carry, drive, mix = xp.unstack(lag_pair.recurrence(backend, lag0, delivered), axis=-3)
        miss = delivered - lag1
        self._set(
            lag1_error=xp.max(xp.abs(miss), axis=(-2, -1)),
            correlations=xp.stack(lag_pair.standardised(xp, lag0, lag1), axis=-1),
            _unit_mix=mix / lag_pair.deviations(xp, lag0)[..., None, :],
        )
        if not is_traced(miss) and bool(xp.any(xp.abs(lag_pair.standardised(xp, lag0, miss)[1]) > 1e-10)):
            checks.warn(
                f"the principal components miss lag1 by up to {np.max(to_host(self.lag1_error)):.2g}, because it does"
                " not commute with lag0; method='exact' does not"
            )
        return carry, drive, mix

    @classmethod
    def from_modes(cls, lag0: ArrayLike, rho: ArrayLike, length: Shape, mean: ArrayLike = 0.0) -> Self:
        """The paper's option 2: a lag-1 correlation for each principal component.

        Parameters
        ----------
        rho : float or array (..., p)
            That of the largest component comes first.
        lag0, length, mean
            As in `Multivariate`.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Multivariate.from_modes([[1, 0], [0, 4]], rho=[0.9, 0.5], length=100).lag1.diagonal()
        array([0.5, 3.6])
        """
        matrices.check_variable_count("lag0", lag0)
        covariance = checks.parameter("lag0", lag0)
        matrices.check_square("lag0", covariance)
        persistence = checks.parameter("rho", rho, checks.CORRELATION)
        p, shape = covariance.shape[-1], checks.shape_of(persistence)
        if shape and shape[-1] != p:
            raise ValueError(f"rho must have one value for each of the {p} modes; got shape {shape}")
        lag0, lag1, scale = matrices.pair_from_modes(covariance, persistence)
        return cls(lag0, lag1, length, mean, scale=scale)

    @classmethod
    def parametric(
        cls,
        p: int,
        mu: ArrayLike,
        kappa_a: ArrayLike,
        kappa_b: ArrayLike,
        length: Shape,
        *,
        signs: ArrayLike | None = None,
        **options: Unpack[MultivariateOptions],
    ) -> Self:
        """Appendix B: ``lag0 = exp(-mu d)`` and ``lag1 = kappa_a exp(-kappa_b d)`` for ``d = |i - j|``.

        Parameters
        ----------
        p : int
            The number of variables.
        mu, kappa_a, kappa_b : float or array
            ``kappa_a`` is in [0, 1), and the others are positive.
        signs : array (p,) or (p, p), optional
            Multiplies both matrices: one sign for each variable, or a symmetric matrix of ±1.
        length, **options
            As in `Multivariate`.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Multivariate.parametric(3, mu=1.0, kappa_a=0.5, kappa_b=1.0, length=100).lag0[0].round(2)
        array([1.  , 0.37, 0.14])
        """
        lag_pair.check_size(widest_backend(), checks.whole("p", p, 1))
        signs = matrices.as_signs(np.ones(p) if signs is None else signs)
        if signs.ndim == 1:
            signs = np.outer(signs, signs)
        if signs.shape != (p, p) or (signs != signs.T).any() or (signs.diagonal() != 1).any():
            raise ValueError(f"signs must be {p} signs, or a symmetric {p}×{p} matrix with 1 on its diagonal")
        distance = abs(np.arange(p)[:, None] - np.arange(p))
        lag0, lag1 = matrices.exponential_pair(distance, signs, mu, kappa_a, kappa_b)
        return cls(lag0, lag1, length, **options)

    @classmethod
    def fit(cls, data: ArrayLike, length: Shape | None = None, *, names: Sequence[str] | None = None) -> Self:
        """Measure the mean and both matrices of a table.

        Each entry uses every pair that it can; where these disagree so that no process has them all, the nearest
        attainable pair is taken. It warns of columns that it leaves out, and of a variable whose variance or
        spectrum it misses.

        Parameters
        ----------
        data : array (steps, p), or a pandas or xarray table
            NaN marks a missing cell, and gaps in a time index are kept.
        length, names : optional
            By default the table's.

        Examples
        --------
        >>> import anynoise as an
        >>> data = an.Multivariate([[1, 0.5], [0.5, 1]], [[0.6, 0.1], [0.4, 0.5]], length=50_000).sample(rng=0)
        >>> an.Multivariate.fit(data).lag1.round(1)
        array([[0.6, 0.1],
               [0.4, 0.5]])
        """
        table = table_fit.Table.of(data, names)
        mean, lag0, lag1 = table_fit.moments(table)
        fitted = cls(lag0, lag1, len(table.values) if length is None else length, mean, names=table.names)
        table_fit.check_gaussian(table, lag0, lag1)
        return fitted

    def describe(self) -> Description:
        def among_first(p: int) -> tuple[Array, Array]:
            return self.lag0[..., :p, :p], self.lag1[..., :p, :p]

        def build(lag0: Array, lag1: Array) -> "Multivariate":
            return self.replace(lag0=lag0, lag1=lag1, mean=0.0, method="exact", scale=1.0)

        return Description(lag_covariances=among_first, matrix_variants=MatrixVariants(self.correlations, build))

    def resized(self, shape: tuple[int, ...]) -> Self:
        return resized_series(self, shape)

    def expectation(self, backend: Backend) -> Array:
        return backend.asarray(self.tables["mean"])

    def unit_tables(self, backend: Backend) -> Tables:
        carry, drive, _ = backend.xp.unstack(self.tables["matrices"], axis=-3)
        recurrence = backend.xp.stack([carry, drive, backend.asarray(self._unit_mix)], axis=-3)
        return {"matrices": recurrence, "mean": 0 * self.tables["mean"]}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if steps * backend.eps > DRIFT_TOLERANCE and not is_traced(self.tables["matrices"]):
            if "poles" not in self._cache:
                carry = to_host(self.tables["matrices"])[..., 0, :, :]
                self._cache["poles"] = abs(np.linalg.eigvals(carry))
            warn_of_drift(backend, steps, np.minimum(self._cache["poles"], 1)[..., None])

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, mean = block.backend, block.tables["mean"]
        if is_traced(block.position):
            values, state = _from_any_position(block)
            return plus_mean(backend, values, mean), state
        before = block.carried if block.position else None
        return backend.coupled_about(mean, block.source, block.tables["matrices"], before, block.out)

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        inverse = self._once_for(backend, "inverse", lambda: map_tables(backend.asarray, self._inverse()))
        xp, steps = backend.xp, self.shape[0]
        states = backend.matmul(signals - self.batched_tables(backend)["mean"], inverse["mix"])
        later = backend.matmul(
            states[..., 1:, :] - backend.matmul(states[..., :-1, :], inverse["carry"]), inverse["drive"]
        )
        log_determinant = steps * inverse["log mix"] + (steps - 1) * inverse["log drive"]
        return Whitened(xp.concat([states[..., :1, :], later], axis=-2), log_determinant, inverse["gain"])

    def _inverse(self) -> Tables:
        backend = self.set_up_backend()
        xp, (carry, drive, mix) = backend.xp, backend.xp.unstack(backend.asarray(self.tables["matrices"]), axis=-3)
        sizes = xp.max(xp.abs(mix), axis=-2, keepdims=True)
        sizes = checks.within("for a density, each variable's variance", sizes, checks.POSITIVE)
        unmix, log_mix = matrices.inverse_root(backend, mix / sizes, "lag0 is singular")
        if self.shape[0] == 1:
            drive = xp.broadcast_to(xp.eye(self.shape[1], dtype=backend.dtype, device=backend.device), drive.shape)
        undrive, log_drive = matrices.inverse_root(backend, drive, "lag1 makes a part of each step certain")
        # Each variable is rounded by its own size, and the gain is for the mean size of them all.
        levels = 1 + xp.abs(backend.asarray(self.tables["mean"])) / sizes
        response = backend.matmul(levels.mT * unmix, undrive)
        gain = xp.sqrt(xp.mean(xp.sum(response**2, axis=-2), axis=-1)) / xp.mean(levels * sizes, axis=(-2, -1))
        log_mix = log_mix + xp.sum(xp.log(sizes), axis=(-2, -1))
        inverses = {"carry": carry, "mix": unmix / sizes.mT, "drive": undrive}
        return {**inverses, "log mix": log_mix, "log drive": log_drive, "gain": gain}


def _from_any_position(block: Block) -> tuple[Array, Array]:
    """The first step by hand, since at position 0 its state is the noise itself, and a traced position may be 0."""
    backend, xp, noise, table = block.backend, block.xp, block.noise, block.tables["matrices"]
    carry, drive, mix = xp.unstack(table, axis=1)
    going_on = backend.apply(block.state, carry) + backend.apply(noise[:, :, 0, :], drive)
    state = xp.where(block.position == 0, noise[:, :, 0, :], going_on)
    first = backend.apply(state, mix)[:, :, None, :]
    if noise.shape[2] == 1:
        return first, state
    rest, state = backend.coupled(noise[:, :, 1:, :], table, state)
    return xp.concat([first, rest], axis=2), state


def resized_series(generator: _Series, shape: tuple[int, ...]) -> _Series:
    """`Generator.resized` for one that takes a ``length`` and whose variables are fixed."""
    shape = checks.sizes(shape)
    if shape[1:] not in ((), generator.shape[1:]):
        raise ValueError(f"shape must be a length, or (length, {generator.shape[1]}) for these variables; got {shape}")
    return generator if shape[0] == generator.shape[0] else generator.replace(length=shape[0])
