"""Any marginal distribution on a Gaussian generator."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from anynoise.compose.correlation_curve import REACH
from anynoise.compose.marginal import Marginal
from anynoise.compose.matched import TOLERANCE, Matched
from anynoise.compose.matched_stationary import with_table_for
from anynoise.compose.predistortion import predistort
from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan
from anynoise.generator.tables import map_tables
from anynoise.numerics.measured import as_measured, as_variables, without_index
from anynoise.series import table_fit
from anynoise.series.lag_pair import MOST_VARIABLES
from anynoise.series.multivariate import Multivariate
from anynoise_backends import Array, Backend, is_traced, widest_backend

_LARGEST_ERROR = 2.0


class NonGaussian(Generator):
    """A Gaussian generator's signals, standardised and mapped onto another distribution.

    The distribution sets the mean and variance, and the generator the correlations. It streams if the
    generator does.

    Parameters
    ----------
    generator : Generator
    distribution
        A frozen ``scipy.stats`` distribution or measured values. For one per variable, along the
        signal's last axis, give a list of these or a table ``(steps, variables)``, of at most 16,384.
        Discrete measurements give only values that were measured.
    match_correlation : bool
        The map weakens correlations. If set, those of a `Multivariate`, `Autoregressive` or `Circulant`
        are strengthened beforehand so that the output has the asked-for ones within ``tolerance``.
    gaussian : Generator, optional
        Another `NonGaussian`'s attribute of this name, whose order or embedding is then kept.
    tolerance : float
        The largest error in a correlation that is accepted.

    Attributes
    ----------
    gaussian : Generator
        What is mapped.
    correlation_error : float, array or None
        The largest error that remains, if ``match_correlation`` is set.
    step_error : float, array or None
        The relative error of the mean square difference of neighbours, where it is known. Beyond ±0.1 it warns.

    Examples
    --------
    >>> import scipy.stats, anynoise as an
    >>> gen = an.NonGaussian(an.Circulant(an.Exponential(5.0), 1000), scipy.stats.lognorm(0.8))
    >>> bool((gen.sample(rng=0) > 0).all()), bool(gen.correlation_error < 0.01)
    (True, True)
    """

    _static = ("match_correlation", "tolerance")
    generator: Generator
    distribution: tuple[Marginal, ...]
    match_correlation: bool
    gaussian: Any
    tolerance: float
    correlation_error: Any
    step_error: Any
    _map: Array

    def __init__(
        self,
        generator: Generator,
        distribution: Any,
        match_correlation: bool = True,
        *,
        gaussian: Any = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if not isinstance(generator, Generator):
            raise TypeError(f"generator must be a generator such as anynoise.Circulant(...); got {generator!r:.80}")
        marginals = _marginals(distribution, generator)
        self._set(
            generator=generator,
            distribution=marginals,
            match_correlation=bool(match_correlation),
            gaussian=None,
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, _LARGEST_ERROR, "(]")),
        )
        matched = Matched(generator, None, None)
        if match_correlation:
            # Refuse what is not Gaussian before any work.
            generator.unit_tables(generator.set_up_backend())
            matched = predistort(self.set_up_backend(), generator, marginals, gaussian, self.tolerance)
        self._set(**matched._asdict(), shape=generator.shape)
        tables = self.gaussian.unit_tables(self.gaussian.set_up_backend())
        if self.gaussian is not generator and is_traced(error := self.correlation_error):
            tables = map_tables(lambda table: checks.nan_unless(error <= self.tolerance, table), tables)
        backend = widest_backend(*(marginal.quantiles for marginal in marginals))
        self._set(_map=backend.xp.stack([marginal.table(backend) for marginal in marginals])[None, ...])
        inner = self.gaussian
        self._set(tuning=inner.tuning._replace(scratch=max(inner.tuning.scratch, math.prod(self.shape))))
        self._adopt(
            Plan(
                inner.noise_shape,
                tables,
                batch_shape=inner.batch_shape,
                state_shape=inner.state_shape,
                axes=generator.axes,
            )
        )

    @classmethod
    def fit(cls, data: Any, length: int | None = None, *, names: Sequence[str] | None = None) -> "NonGaussian":
        """`Multivariate.fit`, with each variable's measured distribution.

        If no mapped process has the measured correlations, it takes the nearest and raises ``tolerance`` to suit.
        It warns if the miss is more than the record's own sampling error.
        """
        table = table_fit.Table.of(data, names)
        steps, (mean, lag0, lag1) = len(table.values), table_fit.moments(table)
        measured = Multivariate(lag0, lag1, steps if length is None else length, mean, names=table.names)
        fitted = cls(measured, table.values, tolerance=_LARGEST_ERROR)
        error = float(fitted.correlation_error)
        fitted._set(tolerance=TOLERANCE if error <= TOLERANCE else min(1.1 * error, _LARGEST_ERROR))
        if error > max(TOLERANCE, 2 / math.sqrt(steps)):
            checks.warn(
                f"no mapped Gaussian process has the measured correlations, and the nearest is off by {error:.2g}."
                " Leave out variables that are functions of others, or transform the most skewed",
                checks.DataWarning,
            )
        table_fit.check_by_simulation(table, fitted)
        return fitted

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Sizes are kept while the generator's kind and shape are."""
        new = changes.get("generator", self.generator)
        keep = type(new) is type(self.generator) and new.shape == self.shape and "distribution" not in changes
        return super().replace(**{"gaussian": self.gaussian if keep and self.match_correlation else None, **changes})

    def saved_arguments(self) -> dict[str, Any]:
        return {**self.arguments, "generator": with_table_for(self.gaussian, self.generator)}

    def __repr__(self) -> str:
        marginals = f"<{len(self.distribution)} tabulated>"
        return f"NonGaussian({self.generator!r}, {marginals}, match_correlation={self.match_correlation})"

    def resized(self, shape: tuple[int, ...]) -> "NonGaussian":
        return self if shape == self.shape else self.replace(generator=self.generator.resized(shape))

    def expectation(self, backend: Backend) -> Array:
        return backend.xp.stack([marginal.mean(backend) for marginal in self.distribution])

    def check_precision(self, backend: Backend, steps: float) -> None:
        self.gaussian.check_precision(backend, steps)

    def describe(self) -> Description:
        asked = self.generator.describe()
        quantiles = self.distribution[0].quantiles
        return Description(model=asked.model, lag_covariances=asked.lag_covariances, quantiles=quantiles)

    def synthesize(self, block: Block) -> Array:
        return self._mapped(block.backend, self.gaussian.synthesize(block))

    def recur(self, block: Block) -> tuple[Array, Array]:
        values, state = self.gaussian.recur(block)
        return self._mapped(block.backend, values), state

    def _mapped(self, backend: Backend, values: Array) -> Array:
        table = self._once_for(backend, "map", lambda: {"map": backend.asarray(self._map)})["map"]
        flat = backend.xp.reshape(values, (values.shape[0], 1, -1, table.shape[1]))
        return backend.xp.reshape(backend.lookup(flat, table, -REACH, REACH, flat), values.shape)


def _marginals(distribution: Any, generator: Generator) -> tuple[Marginal, ...]:
    several = isinstance(distribution, list | tuple) and len(distribution) > 0 and not np.isscalar(distribution[0])
    if several:
        parts = list(distribution)
    elif hasattr(distribution, "shape") or hasattr(distribution, "data_vars"):
        if generator.has_variables:
            values = as_variables(without_index(distribution), "distribution")[1]
            parts = list(values.T) if values.ndim == 2 else [values]
        else:
            parts = [as_measured(without_index(distribution), "distribution")]
    else:
        parts = [distribution]
    if len(parts) != 1 and (len(generator.shape) < 2 or len(parts) != generator.shape[-1]):
        raise ValueError(
            f"distribution has {len(parts)} variables, which is not the last axis of the shape {generator.shape}"
        )
    checks.whole("the number of distributions", len(parts), 1, MOST_VARIABLES)
    return tuple(map(Marginal.of, parts))
