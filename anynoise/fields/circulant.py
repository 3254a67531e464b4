"""Stationary series, images and volumes with an exact covariance."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self, SupportsIndex, Unpack, overload

import numpy as np

from anynoise.core import checks
from anynoise.core.types import AnyArray, ArrayLike, FloatArray, HostSampleOptions, SampleOptions, Shape, Spacing
from anynoise.fields.embedding import accuracy, choice
from anynoise.fields.embedding.dense import Dense
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method, scaled
from anynoise.fields.embedding.ring import Ring
from anynoise.fields.embedding.search import MEMORY_LIMIT
from anynoise.fields.embedding.split import Cut, Split
from anynoise.generator.base import Generator
from anynoise.generator.description import Description, ModelVariants
from anynoise.generator.plan import Block, Plan, Tuning, Whitened
from anynoise.generator.tables import Tables, map_tables
from anynoise.models.base import Model, as_model
from anynoise.models.saving import savable
from anynoise.numerics import periodic
from anynoise.numerics.arrays import fast_size
from anynoise_backends import Array, Backend, is_traced

_CLIPPING = 0.99
"""A tolerance that lets an embedding drop any negative spectrum, for a caller who judges the result."""
_LOOSER = (5e-3, 0.2)
"""Tolerances for such a caller's search: one that may still do, and one that at least measures the miss."""


class Circulant(Generator):
    """A stationary field in 1, 2 or 3 dimensions, by circulant embedding.

    The covariance of every pair of grid points is the model's to within ``tolerance`` × variance. The structure
    function at every lag and the variance of the sum over the grid are within 1%, and the mean square second
    difference within 5%; a miss of these three warns.

    Parameters
    ----------
    model : Model
    shape : int or tuple of int
    spacing : float, or one per axis
    tolerance : float
        Above its default it loosens the other bounds in proportion.
    periodic : bool
        Wrap round at the edges, with distances taken the shortest way. A correlation that is long beside
        the grid cannot do that exactly, and warns with its error.
    embedding : tuple of int or "dense", optional
        The FFT sizes. By default small ones that meet the bounds, or a dense Cholesky factor (of at most 32,768
        points) where that is cheaper. It must be given under JAX tracing; see `replace`.
    cutoff : bool or (int, tuple of float), optional
        What happens to a correlation that outlasts the grid. True flattens it smoothly outside. A pair draws its
        smooth part from that many polynomials an axis (at most 64), alone and times waves of up to 16 frequencies in
        cycles a step. By default, whichever helps.
    memory_limit : float
        Bytes that set-up may take, at about 32 for each point of each model's embedding.

    Attributes
    ----------
    covariance_error : float or array
        The largest error, as a fraction of the variance.
    structure_error, sum_error, curvature_error : float or array
        The relative errors of the structure function at its worst lag, of the variance of the sum, and of the mean
        square second difference along the worst axis.

    Examples
    --------
    >>> import anynoise as an
    >>> gen = an.Circulant(an.Matern(1.5, 12.0), (256, 256))
    >>> bool(gen.covariance_error < 1e-4), bool(gen.structure_error < 0.01), gen.sample(rng=0).shape
    (True, True, (256, 256))
    """

    _stacks = True
    _static = ("spacing", "tolerance", "periodic", "embedding", "cutoff", "memory_limit")
    model: Model
    spacing: tuple[float, ...]
    tolerance: float
    periodic: bool
    embedding: tuple[int, ...] | Literal["dense"]
    cutoff: bool | Cut
    memory_limit: float
    covariance_error: Array
    structure_error: Array
    sum_error: Array
    curvature_error: Array
    _finest_detail: Array

    def __init__(
        self,
        model: Model,
        shape: Shape,
        spacing: Spacing = 1.0,
        tolerance: float = 1e-4,
        periodic: bool = False,
        *,
        embedding: Shape | Literal["dense"] | None = None,
        cutoff: bool | tuple[int, Sequence[float]] | None = None,
        memory_limit: float = MEMORY_LIMIT,
    ) -> None:
        sizes = checks.sizes(shape, [1, 2, 3])
        super().__init__(
            model=as_model("model", model, len(sizes)),
            shape=sizes,
            spacing=checks.spacings(spacing, len(sizes)),
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, 1)),
            periodic=checks.truth("periodic", periodic),
            embedding=embedding,
            cutoff=cutoff,
            memory_limit=checks.number("memory_limit", memory_limit, checks.POSITIVE),
        )

    def set_up(self, backend: Backend) -> Plan:
        domain = self._domain()
        factor, advice = self._factorise(domain)
        method, errors, limits = factor.method, factor.errors, accuracy.bounds(self.tolerance)
        self._set(**method.arguments)
        if not self.periodic and not is_traced(*errors) and accuracy.beyond_tolerance(errors, self.tolerance):
            raise ValueError(f"with embedding={self.embedding!r} {accuracy.misses(errors, limits)}; {advice}")
        tables = choice.checked_tables(domain, factor, self.tolerance, advice)
        noise = math.prod(method.noise_shape)
        self._set(
            covariance_error=errors.covariance,
            structure_error=errors.structure,
            sum_error=errors.total,
            curvature_error=errors.curvature,
            _finest_detail=accuracy.finest_detail(domain, errors, limits),
            tuning=Tuning(noise, method.signals_together, tiled_scratch=noise if isinstance(method, Ring) else 0),
        )
        return Plan(method.noise_shape, scaled(tables, domain.scale))

    def _factorise(self, domain: Domain) -> tuple[Factor, str | None]:
        """The factor, and what to advise if it misses a bound. There is no advice where it was chosen."""
        if not self.periodic:
            factor = choice.choose(
                domain, self.embedding, self.cutoff, self.tolerance, self.memory_limit, allow_dense=True
            )
            return factor, None if self.embedding is None else "pass embedding=None to have one chosen"
        if self.embedding is not None and tuple(np.ravel(self.embedding)) != self.shape:
            raise ValueError(f"embedding must equal shape when periodic=True; got {self.embedding!r}")
        choice.check_room(domain, math.prod(self.shape))
        factor = Ring(self.shape, self.shape, False).factor(domain, self.tolerance)
        return factor, "it is too long to be periodic on this grid, so use a larger grid or periodic=False"

    def _domain(self) -> Domain:
        return Domain(self.set_up_backend(), self.model, self.shape, self.spacing, self.periodic)

    @property
    def _method(self) -> Method:
        return choice.method_of(self.shape, self.embedding, self.cutoff)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new model keeps the embedding, so it may be traced.

        Build the original from the longest and smoothest model that you will pass: one that the
        embedding cannot carry raises or warns, or gives NaN under tracing.

        Examples
        --------
        >>> import anynoise as an
        >>> longest = an.Circulant(an.Exponential(20.0), 100)
        >>> longest.replace(model=an.Exponential(2.0)).embedding == longest.embedding
        True
        """
        changes = choice.chosen_afresh(changes, ("shape", "spacing", "tolerance", "periodic"))
        try:
            return super().replace(**changes)
        except ValueError:
            # A ring that serves a long model serves a short one, but polynomials may not.
            if "embedding" in changes or not isinstance(self._method, Split):
                raise
            return super().replace(**{"embedding": None, "cutoff": None, **changes})

    def covariance(self, r: ArrayLike) -> Array:
        """The covariance that is delivered at lags ``r`` on the grid, which are vectors if it has several axes.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Circulant(an.Exponential(5.0), (40, 40)).covariance([[0, 0], [3, 4]]).round(3)
        array([1.   , 0.368])
        """
        steps, method = periodic.steps_by_axis(r, self.spacing), self._method
        farthest = abs(steps).reshape(len(steps), -1).max(1, initial=0)
        if not isinstance(method, Ring) and (farthest >= self.shape).any():
            raise ValueError(f"r must be lags between points of the grid of {self.shape}")
        return method.covariance(self.set_up_backend(), self.tables, steps)

    def saved_arguments(self) -> dict[str, Any]:
        model = savable(self.model, lambda: choice.model_lags(self._domain(), self._method))
        return {**self.arguments, "model": model}

    def describe(self) -> Description:
        variants = ModelVariants(self._trials, self._like)
        return Description(
            model=self.model,
            covariance=self.covariance,
            periodic=self.periodic,
            check_rounding=self._check_rounding,
            model_variants=variants,
        )

    def _trials(self, model: Model) -> Iterator[dict[str, Any]]:
        if self.periodic:
            yield {"model": model, "tolerance": _CLIPPING}
            return
        yield {"model": model, "embedding": None}
        if self.embedding != "dense":
            yield {"model": model, "embedding": self.embedding, "cutoff": self.cutoff, "tolerance": _CLIPPING}
            roomier = tuple(fast_size(size + size // 2) for size in self.embedding)
            yield {"model": model, "embedding": roomier, "cutoff": False, "tolerance": _CLIPPING}
        for tolerance in _LOOSER:
            yield {"model": model, "embedding": None, "tolerance": tolerance}

    def _like(self, model: Model, template: "Circulant") -> Self:
        return self.replace(
            model=model, embedding=template.embedding, cutoff=template.cutoff, tolerance=template.tolerance
        )

    def check_precision(self, backend: Backend, steps: float) -> None:
        self._check_rounding(backend, 0.0)

    def _check_rounding(self, backend: Backend, extra: float) -> None:
        accuracy.warn_of_rounding(backend, self._finest_detail, accuracy.bounds(self.tolerance), extra)

    def unit_tables(self, backend: Backend) -> Tables:
        return self._method.standardised(backend, self.tables)

    def synthesize(self, block: Block) -> Array:
        method, backend = self._method, block.backend
        constants = self._once_for(backend, "constants", lambda: map_tables(backend.asarray, method.constants()))
        return method.synthesize(backend, block.tables, constants, block.source, block.out)

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        method, wide = self._method, self.set_up_backend()
        if isinstance(method, Dense):
            jitter = backend.asarray(self.covariance_error)
            return method.noise_of(backend, signals, self.batched_tables(backend), jitter)
        if not isinstance(method, Ring) or method.sizes != self.shape:
            raise self.without_inverse(
                "it cuts its signals from a larger periodic field, and no fast method undoes that exactly. Pass"
                f' periodic=True, or embedding="dense" for up to {choice.MOST_DENSE:,} points; for a series, an'
                " Autoregressive of a high order has them too"
            )
        found = periodic.noise_of(backend, signals, self.batched_tables(backend)["table"], self.shape)
        return Whitened(*found, backend.asarray(periodic.set_up_error(wide, self.tables["table"], self.shape)))


@overload
def generate(
    model: Model,
    shape: Shape,
    count: SupportsIndex | None = None,
    *,
    spacing: Spacing = 1.0,
    **sample_options: Unpack[HostSampleOptions],
) -> FloatArray: ...


@overload
def generate(
    model: Model,
    shape: Shape,
    count: SupportsIndex | None = None,
    *,
    spacing: Spacing = 1.0,
    **sample_options: Unpack[SampleOptions],
) -> AnyArray: ...


def generate(
    model: Model, shape: Shape, count: SupportsIndex | None = None, *, spacing: Spacing = 1.0, **sample_options: Any
) -> Array:
    """Signals with the covariance of ``model``, in one line, by an exact method.

    To sample repeatedly, keep a `Circulant`.

    Parameters
    ----------
    model, shape, spacing
        As in `Circulant`.
    count, sample_options
        As in `Generator.sample`.

    Examples
    --------
    >>> import anynoise as an
    >>> an.generate(an.Exponential(8.0), (64, 64), count=3, rng=0).shape
    (3, 64, 64)
    """
    return Circulant(model, shape, spacing).sample(count, **sample_options)
