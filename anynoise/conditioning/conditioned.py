"""Signals that pass through measured values."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from anynoise.compose.wrapper import as_generator, tuning_around
from anynoise.conditioning import choices, judging, observations, scores
from anynoise.conditioning.honouring import honoured
from anynoise.conditioning.matheron import (
    estimated_variance,
    exact_variance,
    fluctuation,
    is_delicate,
    warn_of_rounding,
)
from anynoise.conditioning.prior import Prior
from anynoise.conditioning.solving.assembly import Assembled
from anynoise.conditioning.solving.choice import MOST_FOR_EXACT
from anynoise.conditioning.solving.layout import Layout
from anynoise.conditioning.solving.system import System
from anynoise.core import checks
from anynoise.core.frozen import numbers_in
from anynoise.core.types import AnyArray, ArrayLike, Shape, Value
from anynoise.fields.points import unmasked
from anynoise.fields.scattered.generator import Scattered
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, Tuning, spacing_of
from anynoise.generator.tables import Tables, map_tables, spread_tables
from anynoise.numerics.arrays import safe_sqrt
from anynoise_backends import Array, Backend, Draw, HostArray, is_traced, widest_backend


class Conditioned(Generator):
    """A generator's signals given observations: they pass through exact values, and near noisy ones.

    Each is a signal of the generator plus the kriged difference between the data and that signal's own values at the
    points (Matheron's rule), so the whole conditional covariance is right. Its error is at most 5e-4 of the variance
    for points on the grid. For points between or outside the samples it is 2e-3 for smooth models and 1e-2 for rough
    ones. Set-up measures it, and a miss warns.

    Parameters
    ----------
    generator : Generator
        A `Circulant`, `Spectral`, `Autoregressive` or `Scattered`, or sums, gains and levels of them. `NonGaussian`,
        or `Mapped` with a monotone curve, may be around the whole; the values are in the signals' units all the same.
    points : array (n, ndim), or (n,) for a series
        In the spacing's units, with axes in the shape's order and 0 at the first sample; for a `Scattered`, as its
        own. Or a boolean mask of the signal's shape. Or, without ``values``, a signal with NaN where it is unobserved.
        Up to 12,000 may lie anywhere, and any number on the samples of a grid.
        A DataFrame's columns are matched to the axes by name.
    values : array (..., n), optional
        Leading axes are a batch.
    noise : float or array (..., n)
        The variance of the errors of measurement. The signals are of the quantity itself, without them.
    mean : float, array or None
        A constant that is added to the generator's signals; an array is a batch, and a trend is added to the generator.
        None estimates it from the values (ordinary kriging), and the signals then carry its uncertainty too.
    jitter : float
        The share of the variance that is added to the diagonal of the observations' matrix, so that it is not singular.
    neighbours : int, optional
        How many samples along each axis predict a point between them. With iterations, how many points predict each
        in the preconditioner. For a `Scattered`, a tuple that holds those of the one over both sets of points.
    iterations : int, optional
        Of the solver for points on the grid; 0 factorises their matrix instead. By default more than 3,000 points get
        as many as they need. It must then be given if the generator or the noise is traced; see `replace`.
    embeddings : tuple, optional
        For each term of the generator, None or the ``(embedding, cutoff)`` that a `Circulant` is drawn with in place
        of its own; empty for none. By default tighter ones are chosen where the points would magnify its error.

    Attributes
    ----------
    covariance_error : float or array
        The largest error that was measured, as a fraction of the variance. NaN under tracing.

    References
    ----------
    Chilès and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty, 2nd edition, chapter 7.

    Examples
    --------
    >>> import anynoise as an
    >>> prior = an.Circulant(an.Matern(1.5, 8.0), (32, 32))
    >>> gen = an.Conditioned(prior, [[4, 5], [20.5, 11.2]], [1.5, -0.5])
    >>> gen.sample(3, rng=0)[:, 4, 5], float(gen.kriging_variance[4, 5])
    (array([1.5, 1.5, 1.5]), 0.0)
    """

    _static = ("points", "jitter", "neighbours", "iterations", "embeddings", "_layout", "_noise_shapes")
    _no_inverse = "observations leave its signals fewer degrees of freedom than values, so they have no density"
    generator: Generator
    points: HostArray
    values: Array
    noise: Value
    mean: Value | None
    jitter: float
    neighbours: Any
    iterations: int
    embeddings: Any
    covariance_error: Array
    _layout: Layout
    _noise_shapes: tuple[tuple[int, ...], ...]
    _samplers: tuple[Generator | None, ...]
    """For each leaf, what is drawn in its place."""
    _system: Tables
    """Apart from the tables, since a batch of values shares it."""

    def __init__(
        self,
        generator: Generator,
        points: ArrayLike,
        values: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
        mean: ArrayLike | None = 0.0,
        *,
        jitter: float = 1e-10,
        neighbours: int | Sequence[Any] | None = None,
        iterations: int | None = None,
        embeddings: Sequence[Any] | None = None,
    ) -> None:
        leaf = Prior.of(as_generator("generator", generator)).leaves[0]
        names = leaf.names if isinstance(leaf, Scattered) else [axis.name for axis in generator.axes]
        ndim = leaf.points.shape[1] if isinstance(leaf, Scattered) else len(generator.shape)
        where, observed = observations.given(generator.shape, ndim, names, points, values)
        noise = observations.noise_at(where, observed.shape[-1], unmasked(noise), values is None)
        mean = None if mean is None else checks.parameter("mean", mean)
        observations.refuse_false_batches(generator, observed, noise, mean)
        super().__init__(
            generator=generator,
            points=where,
            values=observed,
            noise=noise,
            mean=mean,
            jitter=checks.number("jitter", jitter, checks.Range(0, 1, "[)")),
            neighbours=neighbours,
            iterations=None if iterations is None else checks.whole("iterations", iterations),
            embeddings=embeddings,
        )

    def set_up(self, backend: Backend) -> Plan:
        generator, prior = self.generator, Prior.of(self.generator)
        noise = scores.allowed_noise(prior, self.noise, self.mean)
        problem = choices.Problem(generator, self.points, self.values, noise, self.mean is None, self.jitter)
        made, chosen = choices.solved(problem, prior, self._choices)
        batch = checks.broadcast(models=made.batch, values=self.values.shape[:-1], mean=checks.shape_of(self.mean))
        wide, layout = made.system.backend, made.system.layout
        mean = backend.asarray(0.0 if self.mean is None else self.mean)
        result = honoured(backend, prior, made, batch, backend.asarray(self.values), mean)
        self._set(covariance_error=judging.judged(prior, made, result, batch, self.jitter), **chosen._asdict())
        self._keep_system(prior, made)
        tables = map_tables(lambda table: backend.xp.reshape(table, (*batch, *table.shape[1:])), result.tables)
        tables["maps"] = scores.tables_for(backend, prior.maps, batch)
        tables["leaves"] = {
            str(number): spread_tables(wide, part.covariances.sampler_tables, leaf.batch_shape, batch)
            for number, (part, leaf) in enumerate(zip(made.parts, prior.leaves, strict=True))
        }
        if is_traced(result.tables["mean"]):
            good = judging.is_usable(prior, made, result, batch)
            tables |= {name: checks.nan_unless(good, tables[name]) for name in ("mean", "freedom")}
        drawn = sum(map(math.prod, self._noise_shapes)) + layout.count * (1 + layout.has_residual)
        return Plan((drawn,), tables, batch_shape=batch, shape=generator.shape, axes=generator.axes)

    @property
    def _choices(self) -> choices.Choices:
        return choices.Choices(self.neighbours, self.iterations, self.embeddings)

    def _keep_system(self, prior: Prior, made: Assembled) -> None:
        system = made.system
        around = tuning_around(*system.samplers)
        together = max(term.signals_together for term in system.layout.terms)
        self._set(
            tuning=Tuning(around.scratch + system.scratch, max(together, 1 if system.iterations else around[1])),
            _layout=system.layout,
            _noise_shapes=tuple(part.covariances.noise_shape for part in made.parts),
            _samplers=tuple(None if s is leaf else s for s, leaf in zip(system.samplers, prior.leaves, strict=True)),
            _system=map_tables(system.backend.compact, system.tables),
        )

    @property
    def _prior(self) -> Prior:
        if "prior" not in self._cache:
            self._cache["prior"] = Prior.of(self.generator)
        return self._cache["prior"]

    def _system_on(self, backend: Backend, rows: Array | None = None) -> System:
        """For the models in these ``rows`` of it, or else for all."""
        constants = self._once_for(backend, "indices", lambda: map_tables(backend.indices, self._layout.constants()))
        tables = self._once_for(backend, "system", lambda: map_tables(backend.asarray, self._system))
        samplers = tuple(own or leaf for own, leaf in zip(self._samplers, self._prior.leaves, strict=True))
        system = System(backend, self._layout, samplers, constants, tables, self.iterations)
        if rows is None or system.models == 1 or system.models == rows.shape[0] == math.prod(self.batch_shape):
            return system
        index = backend.xp.astype(rows, backend.xp.int32)
        return system._replace(tables=map_tables(lambda table: backend.xp.take(table, index, axis=0), tables))

    def _is_delicate(self) -> bool:
        if "delicate" not in self._cache:
            self._cache["delicate"] = is_delicate(self._system)
        return self._cache["delicate"]

    def _fluctuation(self, block: Block, backend: Backend) -> Array:
        """Of the Gaussian core about its mean, in the system's units. The kriging is done on ``backend``."""
        return fluctuation(self._system_on(backend, block.tables["row"]), block, self._noise_shapes)

    def synthesize(self, block: Block) -> Array:
        backend, tables = block.backend, block.tables
        is_widened = backend.precision == "float32" and self._is_delicate()
        values = self._fluctuation(block, backend.widened() if is_widened else backend)
        values = block.xp.astype(values, backend.dtype, copy=False) * tables["freedom"] + tables["mean"]
        values = scores.mapped(backend, self._prior.maps, tables["maps"], values)
        return block.xp.where(tables["freedom"] == 0, tables["data"], values) if "data" in tables else values

    @property
    def kriging_mean(self) -> AnyArray:
        """The mean of the signals, ``(*batch_shape, *shape)``: the best prediction from the observations.

        Under `NonGaussian` or `Mapped` it is the mean in the data's units, and costs as much as `kriging_variance`.
        """
        if self._prior.maps:
            return self._published(self._moments()[0])
        return self._published(self.tables["mean"])

    @property
    def kriging_variance(self) -> AnyArray:
        """The variance of the signals, ``(*batch_shape, *shape)``: the mean square error of `kriging_mean`.

        It is worked out on first use, in the time of one signal for each observation. With iterations and over 6,000
        observations it is estimated from 32 signals instead, and warns of that estimate's error.
        """
        return self._published(self._moments()[1])

    def _published(self, values: Array) -> Array:
        home = self.home_backend().widened()
        return home.xp.reshape(home.asarray(values), (*self.batch_shape, *self.shape)) + 0.0

    def _moments(self) -> tuple[Array, Array]:
        backend = self.set_up_backend()

        def moments() -> Tables:
            tables = self.tables_on(backend)
            spread = safe_sqrt(backend.xp, self._variance(backend)) * tables["freedom"]
            if not self._prior.maps:
                return {"mean": tables["mean"], "variance": spread * spread}
            mean, variance = scores.moments(backend, self._prior.maps, tables["maps"], tables["mean"], spread)
            if "data" in tables:
                mean = backend.xp.where(tables["freedom"] == 0, tables["data"], mean)
            return {"mean": mean, "variance": variance}

        found = self._once_for(backend, "moments", moments)
        return found["mean"], found["variance"]

    def _variance(self, backend: Backend) -> Array:
        """Of the Gaussian core in the system's units, with one axis over the batch."""
        xp, tables = backend.xp, self.tables_on(backend)
        if not self.iterations or self._layout.count <= MOST_FOR_EXACT:
            solved = self.replace(iterations=0) if self.iterations else self
            variance = exact_variance(Conditioned._system_on(solved, backend))
            return xp.take(variance, xp.astype(tables["row"], xp.int32), axis=0)
        trials = self._system_on(backend, tables["row"])
        return estimated_variance(trials, tables, self._noise_shapes, self.noise_shape[0], self.tuning.scratch)

    def expectation(self, backend: Backend) -> Array:
        return backend.asarray(self.kriging_mean)

    def describe(self) -> Description:
        inner = self.generator.describe()
        return Description(name=inner.name, units=inner.units)

    def unit_tables(self, backend: Backend) -> Tables:
        raise TypeError(
            "generator must be Gaussian with one variance everywhere, and mapping a Conditioned would carry it off"
            " its observations; write Conditioned(NonGaussian(generator, distribution), points, values) instead"
        )

    def check_precision(self, backend: Backend, steps: float) -> None:
        self.generator.check_precision(backend, self.shape[0])
        if backend.precision == "float64" or self.is_traced or is_traced(*numbers_in(self._system)):
            return
        warn_of_rounding(backend, self.tables, self._cache, self._trial if self._is_delicate() else None)

    def _trial(self, precision: str) -> HostArray:
        """One fluctuation for each model, in NumPy."""
        host = widest_backend().with_precision(precision)
        draw = Draw(0, 0, 0, (1, math.prod(self.batch_shape), *self.noise_shape))
        return np.asarray(self._fluctuation(Block(host, self.tables_on(host), draw), host))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Neighbours, iterations and embeddings are kept with the points and grid.

        So a new model, new values and new noise may be traced. Pass None for one to have it chosen afresh.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Conditioned(an.Autoregressive(an.Exponential(5.0), 100), [10, 50], [1.0, 2.0])
        >>> float(gen.replace(values=[3.0, 4.0]).sample(rng=0)[50])
        4.0
        """
        generator = as_generator("generator", changes.get("generator", self.generator))
        return super().replace(**{**choices.reopened(self.generator, generator, self._choices, changes), **changes})

    def resized(self, shape: Shape) -> Self:
        shape = checks.sizes(shape)
        if shape == self.shape:
            return self
        points = self.points
        if points.dtype == bool:
            points = np.argwhere(points) * spacing_of(self.generator.axes)
        return self.replace(generator=self.generator.resized(shape), points=points)

    def saved_arguments(self) -> dict[str, Any]:
        if self.embeddings or (self._layout.sites.cells < 0).any():
            self._prior.check_savable_off_grid()
        points = observations.as_runs(self.points) if self.points.dtype == bool else self.points
        return {**self.arguments, "points": points}

    def __repr__(self) -> str:
        mean = ", mean=None" * (self.mean is None)
        return f"Conditioned({self.generator!r}, <{self.values.shape[-1]:,} observations>{mean})"
