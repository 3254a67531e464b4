"""Stationary series, images and volumes with an exact covariance."""

import math
import warnings
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.generators import embedding_search, periodic
from anynoise.generators.base import Generator
from anynoise.generators.blocks import Tables
from anynoise.generators.embedding import Domain
from anynoise.generators.embedding_search import MEMORY_LIMIT, Choice
from anynoise.models.base import Model, as_model
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import whole_steps
from anynoise_backends import Array, Backend, Noise, is_traced, to_host


class Circulant(Generator):
    """A stationary field in 1, 2 or 3 dimensions, by circulant embedding.

    The covariance of every pair of grid points is the model's to within ``tolerance`` × variance.

    Parameters
    ----------
    model : Model
    shape : int or tuple of int
    spacing : float, or one per axis
    tolerance : float
    periodic : bool
        Wrap round at the edges, with distances taken the shortest way. A correlation that is long beside
        the grid cannot do that exactly, and warns with its error.
    embedding : tuple of int or "dense", optional
        The FFT sizes. By default the smallest fast ones that meet the tolerance, or a dense Cholesky
        factor where that is cheaper. It must be given under JAX tracing; see `replace`.
    cutoff : bool, optional
        Flatten the covariance smoothly outside the grid. By default, where that helps.
    memory_limit : float
        Bytes that set-up may take, at about 32 for each point of each model's embedding.

    Attributes
    ----------
    covariance_error : float or array
        The true largest error, as a fraction of the variance.

    Examples
    --------
    >>> import anynoise as an
    >>> gen = an.Circulant(an.Matern(1.5, 12.0), (256, 256))
    >>> gen.embedding, bool(gen.covariance_error < 1e-4), gen.sample(rng=0).shape
    ((360, 360), True, (256, 256))
    """

    _static = ("spacing", "tolerance", "periodic", "embedding", "cutoff", "memory_limit")
    model: Model
    spacing: tuple[float, ...]
    tolerance: float
    periodic: bool
    embedding: Any
    cutoff: bool
    covariance_error: Any

    def __init__(
        self,
        model: Model,
        shape: Any,
        spacing: Any = 1.0,
        tolerance: float = 1e-4,
        periodic: bool = False,
        *,
        embedding: Any = None,
        cutoff: bool | None = None,
        memory_limit: float = MEMORY_LIMIT,
    ) -> None:
        shape = checks.sizes(shape, [1, 2, 3])
        memory_limit = checks.number("memory_limit", memory_limit, checks.POSITIVE)
        self._set(
            model=as_model("model", model, len(shape)),
            shape=shape,
            spacing=checks.spacings(spacing, len(shape)),
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, 1)),
            periodic=bool(periodic),
            embedding=None,
            cutoff=False,
            memory_limit=memory_limit,
        )
        domain = self._domain()
        if periodic:
            if embedding is not None and tuple(np.ravel(embedding)) != shape:
                raise ValueError(f"embedding must equal shape when periodic=True; got {embedding!r}")
            choice: Choice | None = Choice(shape, False, domain.embed(shape, False, wrap=True))
        elif isinstance(embedding, str):
            checks.choice("embedding", embedding, ["dense"])
            choice = None
        else:
            choice = choose_embedding(domain, embedding, cutoff, self.tolerance, memory_limit, allow_dense=True)
        self._build(domain, choice)

    def _domain(self) -> Domain:
        return Domain(self._setup_backend(), self.model, self.shape, self.spacing)

    def _build(self, domain: Domain, choice: Choice | None) -> None:
        if choice is None:
            try:
                table, error = domain.factor(self.tolerance)
            except np.linalg.LinAlgError:
                raise ValueError(f"{self.model!r} is not positive definite on a grid of {self.shape}") from None
            self._set(embedding="dense")
            noise_shape = self.shape
        else:
            table, error = (
                periodic.amplitude(domain.backend, choice.embedded.power, choice.sizes),
                choice.embedded.error,
            )
            self._set(embedding=choice.sizes, cutoff=choice.cutoff)
            noise_shape = (*periodic.spectrum_shape(choice.sizes), 2)
        if is_traced(error):
            table = checks.nan_unless(error <= self.tolerance, table)
        elif (index := checks.first_false(error <= self.tolerance)) is not None:
            found = (
                f"the covariance{checks.at_index(index)} is wrong by {to_host(error)[index]:.2g} of the variance"
                f" (the tolerance is {self.tolerance:g})"
            )
            if not self.periodic:
                raise ValueError(f"{found} with embedding={self.embedding!r}; pass embedding=None to have one chosen")
            advice = "because it is too long to be periodic on this grid; use a larger grid or periodic=False"
            warnings.warn(f"{found} {advice}", checks.AccuracyWarning, stacklevel=3)
        self._set(covariance_error=error)
        self._finish(noise_shape, self.model.batch_shape, table=table)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new model keeps the embedding, so it may be traced.

        Build the original from the longest and smoothest model that you will pass: one that the
        embedding cannot carry raises, or gives NaN under tracing.
        """
        return super().replace(**unfixed(changes, ("shape", "spacing", "tolerance", "periodic")))

    def covariance(self, r: Any) -> Array:
        """The covariance that is delivered at lags ``r`` on the grid, which are vectors if it has several axes."""
        backend, table = self._setup_backend(), self._tables["table"]
        if self.embedding != "dense":
            return periodic.delivered_covariance(backend, table, self.embedding, r, self.spacing)
        steps = whole_steps(r, self.spacing)
        steps = np.moveaxis(steps, -1, 0) if len(self.shape) > 1 else steps[None]
        if (abs(steps).reshape(len(steps), -1).max(1, initial=0) >= self.shape).any():
            raise ValueError(f"r must be lags between points of the grid of {self.shape}")
        ends = (np.asarray(np.ravel_multi_index(tuple(np.maximum(side, 0)), self.shape)) for side in (steps, -steps))
        return backend.xp.vecdot(*(take(backend, table.mT, end, -2) for end in ends))

    def _saved_arguments(self) -> dict[str, Any]:
        sizes = None if self.embedding == "dense" else self.embedding
        return {
            **self._arguments(),
            "model": self.model._savable(lambda: self._domain().lags(sizes, self.cutoff)),
        }

    def _unit_tables(self, backend: Backend) -> Tables:
        table = self._tables["table"]
        if self.embedding == "dense":
            return {"table": table / table[..., :1, :1]}
        return {"table": periodic.unit_amplitude(backend, table, self.embedding)}

    def _together(self) -> int:
        # Each block reads the whole dense factor.
        return 512 if self.embedding == "dense" else 1

    def _synthesize(self, backend: Backend, tables: Tables, noise: Noise, out: Array) -> Array:
        if self.embedding != "dense":
            return backend.fourier(noise, tables["table"], self.embedding, self.shape, out)
        flat = backend.read(backend.part(noise, 0, (math.prod(self.shape),)))
        return backend.xp.reshape(backend.apply(flat, tables["table"]), noise.shape)


def unfixed(changes: dict[str, Any], deciding: tuple[str, ...]) -> dict[str, Any]:
    """``changes``, with the embedding left to be chosen again if they change what decided it."""
    afresh = "embedding" in changes or any(name in changes for name in deciding)
    return {"embedding": None, "cutoff": None, **changes} if afresh else changes


def choose_embedding(
    domain: Domain,
    embedding: Any,
    cutoff: bool | None,
    tolerance: float,
    memory_limit: float,
    allow_dense: bool,
) -> Choice | None:
    traced = is_traced(*domain.model._leaves())
    if embedding is None:
        if traced:
            raise TypeError(
                "embedding must be given when the model is traced, because it sets array sizes. Pass embedding=,"
                " or build the generator from concrete values and call its replace() here with the traced model"
            )
        if cutoff is not None:
            raise ValueError("cutoff can be given only together with embedding")
        return embedding_search.search(domain, tolerance, memory_limit, allow_dense)
    sizes = checks.sizes(embedding, [len(domain.shape)], "embedding")
    if any(size < n for size, n in zip(sizes, domain.shape, strict=True)):
        raise ValueError(f"embedding must be at least {domain.shape} along every axis; got {sizes}")
    checks.fits_in_memory(domain.backend, sizes)
    if cutoff is None and not traced:
        return embedding_search.best_at(domain, sizes, tolerance)
    cutoff = embedding_search.has_margin(domain.shape, sizes) if cutoff is None else bool(cutoff)
    return Choice(sizes, cutoff, domain.embed(sizes, cutoff))


def generate(model: Model, shape: Any, count: int | None = None, *, spacing: Any = 1.0, **sample_options: Any) -> Array:
    """Signals with the covariance of ``model``, in one line, by an exact method.

    ``sample_options`` are those of `Generator.sample`. To sample repeatedly, keep a `Circulant`.

    Examples
    --------
    >>> import anynoise as an
    >>> an.generate(an.Exponential(8.0), (64, 64), count=3, rng=0).shape
    (3, 64, 64)
    """
    return Circulant(model, shape, spacing).sample(count, **sample_options)
