"""The horizontal fields of a layered volume: one embedding for all layers, and each layer's tables."""

import dataclasses
import math
from typing import Any

import numpy as np

from anynoise.core.frozen import numbers_in
from anynoise.fields.embedding import accuracy, choice, quadrant
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method
from anynoise.fields.embedding.search import MEMORY_LIMIT
from anynoise.fields.embedding.split import Split
from anynoise.generator.tables import Tables, map_tables
from anynoise.models.base import Model
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, is_traced, needs_gradient, to_host

MOST_KEPT = 1 << 21
"""With more grid points than this over all layers, each layer's tables are worked out when it is reached."""
_MOST_KEPT_SPLIT = 1 << 25
"""Likewise for the values of a split, which are many more than its points."""
_SAMPLED_LAYERS = 5


@dataclasses.dataclass(frozen=True)
class Sheets:
    """The last axis of the model's batch runs over layers."""

    model: Model
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    tolerance: float

    @property
    def _tolerance(self) -> float:
        # Scaling to unit variance can double the error.
        return self.tolerance / 2

    def domain(self, model: Model) -> Domain:
        return Domain(model.set_up_backend(), model, self.shape, self.spacing)

    def set_up(self, embedding: Any, cutoff: Any) -> tuple[Method, Tables | None, Array]:
        """The method, every layer's tables unless they are too many to keep, and the `accuracy.finest_detail`."""

        def choose(domain: Domain) -> Factor:
            return choice.choose(domain, embedding, cutoff, self._tolerance, MEMORY_LIMIT, allow_dense=False)

        domain, models = self.domain(self.model), math.prod(self.model.batch_shape)
        if not self.model.is_traced and self.model.batch_shape[-1:] not in ((), (1,)):
            hardest = self.domain(self._hardest())
            factor = choose(hardest)
            large_split = isinstance(factor.method, Split) and models * self._values(factor.method) > _MOST_KEPT_SPLIT
            if large_split or models * math.prod(self.shape) > MOST_KEPT:
                return factor.method, None, self._finest_detail(hardest, factor)
        factor = choose(domain)
        tables = self._unit_tables(domain, factor, chosen=embedding is None)
        return factor.method, tables, self._finest_detail(domain, factor)

    def tables_of(
        self, backend: Backend, method: Method, batch: tuple[int, ...], models: Array, layers: Array
    ) -> Tables:
        """(models, layers, ...) for these flat indices into ``batch``, whose last axis is all the layers."""

        def tables(model: Model) -> Tables:
            domain = self.domain(model)
            unit = self._unit_tables(domain, method.factor(domain, self._tolerance), chosen=False)
            return map_tables(backend.asarray, unit)

        def quickly(model: Model) -> Tables:
            table = quadrant.quadrant_of(method, self.spacing).unit_table(model, self._tolerance, backend.precision)
            return {"table": (tables(model)["table"] if table is None else backend.asarray(table))[None, ...]}

        def picked(table: Array) -> Array:
            core = table.shape[len(self.model.batch_shape) :]
            every = xp.reshape(xp.broadcast_to(table, (*batch, *core)), (-1, batch[-1], *core))
            return take(backend, xp.take(every, models, axis=0), layers, 1)

        xp = backend.xp
        differentiated = backend.name == "torch" and needs_gradient(*numbers_in(self.model))
        if is_traced(models, layers) or self.model.is_traced or differentiated:
            return map_tables(picked, tables(self.model))
        index = (to_host(models)[:, None] * batch[-1] + layers).ravel()
        if quadrant.suits(method, self.model):
            parts = [quickly(self.model.select(batch, place)) for place in index]
        else:
            groups = np.array_split(index, min(index.size, -(-index.size * self._values(method) // (2 * MOST_KEPT))))
            parts = [tables(self.model.select(batch, group)) for group in groups]
        joined = parts[0] if len(parts) == 1 else {name: xp.concat([part[name] for part in parts]) for name in parts[0]}
        return map_tables(lambda table: xp.reshape(table, (-1, len(layers), *table.shape[1:])), joined)

    def _values(self, method: Method) -> int:
        if isinstance(method, Split):
            return method.set_up_values(mirrored=not self.model.lag_axes)
        return math.prod(method.noise_shape)

    def _hardest(self) -> Model:
        """The layers that are smoothest and that reach farthest, and a few between: they decide the embedding."""
        batch, steps = self.model.batch_shape, [np.array([0, 1, n // 4, n - 1]) for n in self.shape]
        domain = self.domain(self.model)
        drops = to_host(domain.variogram_at(steps)).reshape(math.prod(batch), -1)[:, 1:]
        variances = to_host(domain.covariance_at([np.zeros(1, int)] * len(steps))).reshape(-1, 1)
        drops = np.minimum(drops, 2 * variances - drops) / variances
        between = np.argsort(drops[:, 0])[np.linspace(0, len(drops) - 1, _SAMPLED_LAYERS).astype(int)]
        return self.model.select(batch, np.union1d(drops.argmin(0), between))

    def _unit_tables(self, domain: Domain, factor: Factor, chosen: bool) -> Tables:
        advice = None if chosen else f"pass a larger embedding than {factor.method.arguments['embedding']}, or None"
        tables = choice.checked_tables(domain, factor, self._tolerance, advice, prefix="within a layer, ")
        return factor.method.standardised(domain.backend, tables)

    def _finest_detail(self, domain: Domain, factor: Factor) -> Array:
        return accuracy.finest_detail(domain, factor.errors, accuracy.bounds(self.tolerance))
