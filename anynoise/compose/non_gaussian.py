"""Any marginal distribution on a Gaussian generator."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from anynoise.compose.matching.correlation_curve import REACH
from anynoise.compose.matching.marginal import Distribution, Marginal
from anynoise.compose.matching.matched import TOLERANCE, Error, Matched
from anynoise.compose.matching.matched_stationary import with_table_for
from anynoise.compose.matching.predistortion import predistort
from anynoise.compose.wrapper import as_generator
from anynoise.core import checks
from anynoise.core.types import ArrayLike, Shape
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
    _no_inverse = "its map is a table that may be flat or stepped, and has no exact inverse"
    _derived = ("gaussian",)
    generator: Generator
    distribution: tuple[Marginal, ...]
    match_correlation: bool
    gaussian: Generator
    tolerance: float
    correlation_error: Error
    step_error: Error
    _map: Array

    def __init__(
        self,
        generator: Generator,
        distribution: Distribution | Sequence[Distribution],
        match_correlation: bool = True,
        *,
        gaussian: Generator | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        super().__init__(
            generator=as_generator("generator", generator),
            distribution=_marginals(distribution, generator),
            match_correlation=checks.truth("match_correlation", match_correlation),
            gaussian=gaussian,
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, _LARGEST_ERROR, "(]")),
        )

    def set_up(self, backend: Backend) -> Plan:
        gaussian, correlation_error, step_error = self._match()
        tables = gaussian.unit_tables(gaussian.set_up_backend())
        if gaussian is not self.generator and is_traced(correlation_error):
            tables = map_tables(lambda table: checks.nan_unless(correlation_error <= self.tolerance, table), tables)
        # Concrete distributions keep float64 beside a traced generator.
        backend = widest_backend(*(marginal.quantiles for marginal in self.distribution))
        scratch = max(gaussian.tuning.scratch, math.prod(self.generator.shape))
        self._set(
            gaussian=gaussian,
            correlation_error=correlation_error,
            step_error=step_error,
            _map=backend.xp.stack([marginal.table(backend) for marginal in self.distribution])[None, ...],
            tuning=gaussian.tuning._replace(scratch=scratch),
        )
        return Plan(
            gaussian.noise_shape,
            tables,
            batch_shape=gaussian.batch_shape,
            shape=self.generator.shape,
            state_shape=gaussian.state_shape,
            step_shape=gaussian.step_shape if gaussian.lead_in else None,
            axes=self.generator.axes,
        )

    def _match(self) -> Matched:
        if not self.match_correlation:
            return Matched(self.generator, None, None)
        # Refuse what is not Gaussian before any work.
        self.generator.unit_tables(self.generator.set_up_backend())
        return predistort(self.generator, self.distribution, template=self.gaussian, tolerance=self.tolerance)

    @classmethod
    def fit(cls, data: ArrayLike, length: Shape | None = None, *, names: Sequence[str] | None = None) -> Self:
        """`Multivariate.fit`, with each variable's measured distribution.

        If no mapped process has the measured correlations, it takes the nearest and raises ``tolerance`` to suit.
        It warns if the miss is more than the record's own sampling error.

        Parameters
        ----------
        data, length, names
            As in `Multivariate.fit`.

        Examples
        --------
        >>> import numpy as np, anynoise as an
        >>> data = np.exp(an.Multivariate.parametric(2, 1.0, 0.5, 1.0, length=500).sample(rng=0) / 2)
        >>> simulated = an.NonGaussian.fit(data, length=100).sample(rng=1)
        >>> simulated.shape, bool((simulated > 0).all())
        ((100, 2), True)
        """
        table = table_fit.Table.of(data, names)
        steps = len(table.values)
        mean, lag0, lag1 = table_fit.moments(table)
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
        """A copy with some arguments changed. Sizes are kept while the generator's kind and shape are.

        Examples
        --------
        >>> import scipy.stats, anynoise as an
        >>> gen = an.NonGaussian(an.Autoregressive(an.Exponential(5.0), 100), scipy.stats.lognorm(0.5))
        >>> shorter = gen.replace(generator=an.Autoregressive(an.Exponential(3.0), 100))
        >>> shorter.gaussian.order == gen.gaussian.order
        True
        """
        generator = changes.get("generator", self.generator)
        alike = type(generator) is type(self.generator) and generator.shape == self.shape
        keeps_sizes = alike and self.match_correlation and "distribution" not in changes
        return super().replace(**{"gaussian": self.gaussian if keeps_sizes else None, **changes})

    def saved_arguments(self) -> dict[str, Any]:
        return {**self.arguments, "generator": with_table_for(self.gaussian, self.generator)}

    def __repr__(self) -> str:
        marginals = f"<{len(self.distribution)} tabulated>"
        return f"NonGaussian({self.generator!r}, {marginals}, match_correlation={self.match_correlation})"

    def resized(self, shape: tuple[int, ...]) -> Self:
        return self if shape == self.shape else self.replace(generator=self.generator.resized(shape))

    def expectation(self, backend: Backend) -> Array:
        return backend.xp.stack([marginal.mean(backend) for marginal in self.distribution])

    def check_precision(self, backend: Backend, steps: float) -> None:
        check_rounding = self.generator.describe().check_rounding
        if check_rounding is None or self.is_traced:
            self.gaussian.check_precision(backend, steps)
            return
        if "rounding" not in self._cache:
            self._cache["rounding"] = max(marginal.rounding() for marginal in self.distribution)
        check_rounding(backend, self._cache["rounding"])

    def describe(self) -> Description:
        asked = self.generator.describe()
        quantiles = self.distribution[0].quantiles
        return Description(model=asked.model, lag_covariances=asked.lag_covariances, quantiles=quantiles)

    def synthesize(self, block: Block) -> Array:
        return self.mapped(block.backend, self.gaussian.synthesize(block))

    @property
    def begins_at_rest(self) -> bool:
        return type(self).begin is NonGaussian.begin and self.gaussian.begins_at_rest

    def begin(self, block: Block) -> Array:
        return self.gaussian.begin(block)

    def recur(self, block: Block) -> tuple[Array, Array]:
        values, state = self.gaussian.recur(block)
        return self.mapped(block.backend, values), state

    def mapped(self, backend: Backend, values: Array) -> Array:
        """Standard normal ``values`` in the distribution's units. They may be overwritten."""
        table = self._once_for(backend, "map", lambda: {"map": backend.asarray(self._map)})["map"]
        flat = backend.xp.reshape(values, (values.shape[0], 1, -1, table.shape[1]))
        return backend.xp.reshape(backend.lookup(flat, table, -REACH, REACH, flat), values.shape)


def _by_variable(distribution: Any, generator: Generator) -> list[Distribution]:
    """The argument as one distribution for all variables, or one for each."""
    if isinstance(distribution, list | tuple) and len(distribution) > 0 and not np.isscalar(distribution[0]):
        return list(distribution)
    is_measured = hasattr(distribution, "shape") or hasattr(distribution, "data_vars")
    if not is_measured:
        return [distribution]
    if not generator.has_variables:
        return [as_measured(without_index(distribution), "distribution")]
    _, values = as_variables(without_index(distribution), "distribution")
    return list(values.T) if values.ndim == 2 else [values]


def _marginals(distribution: Distribution | Sequence[Distribution], generator: Generator) -> tuple[Marginal, ...]:
    given = distribution if isinstance(distribution, list | tuple) else [distribution]
    checks.refuse_gradient("a distribution's measured values", *given, advice="detach them, or use Mapped with a Curve")
    parts = _by_variable(distribution, generator)
    if len(parts) != 1 and (len(generator.shape) < 2 or len(parts) != generator.shape[-1]):
        raise ValueError(
            f"distribution has {len(parts)} variables, which is not the last axis of the shape {generator.shape}"
        )
    checks.whole("the number of distributions", len(parts), 1, MOST_VARIABLES)
    return tuple(map(Marginal.of, parts))
