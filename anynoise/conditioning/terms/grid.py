"""A leaf on a grid. A site's value is a weighted sum of samples plus a residual, and products are taken by FFT."""

import functools
import math

import numpy as np

from anynoise.conditioning import sparse
from anynoise.conditioning.batches import pieces
from anynoise.conditioning.terms import frame as frames
from anynoise.conditioning.terms.base import Bound, Covariances, Term
from anynoise.conditioning.terms.between import Between, wave_weights
from anynoise.conditioning.terms.frame import Frame, ring_index
from anynoise.conditioning.terms.products import Products, convolved, spectrum_of
from anynoise.conditioning.terms.stencils import Stencils
from anynoise.core import checks
from anynoise.fields.circulant import Circulant
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, spacing_of
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray


class GridTerm(Term):
    def __init__(
        self, shape: tuple[int, ...], whole: tuple[int, ...], frame: Frame, steps: HostArray, width: int
    ) -> None:
        """The leaf has ``shape``, on which the ``steps`` are, and is broadcast over a signal of shape ``whole``."""
        self.shape, self.whole, self.frame = shape, whole, frame
        self.stencils = Stencils.of(frame, steps, width)
        sites, samples = self.stencils.entries()
        cells = ring_index(samples.T, frame.shape)
        self.reading = sparse.Sparse(sites, cells, len(steps))
        self.spreading = sparse.Sparse(cells, sites, math.prod(frame.shape))
        self.has_residual = frame.stride == 1 and not self.stencils.on_grid.all()
        self.field_size = math.prod(frame.sizes)

    def set_up(self, backend: Backend, leaf: Generator) -> "GridCovariances":
        return GridCovariances(backend, leaf, self)

    def constants(self) -> Tables:
        return {"read": self.reading.constants(), "spread": self.spreading.constants()}

    def draw(self, sampler: Generator, block: Block) -> Array:
        backend, frame = block.backend, self.frame
        if frame.shape == self.shape:
            return sampler.synthesize(block)
        if sampler.streams:
            return sampler.recur(block._replace(state_shape=sampler.state_shape or ()))[0]
        noise = frames.refined(backend, block.noise, self.shape, trailing=1) if frame.stride > 1 else block.source
        return backend.fourier(noise, block.tables["amplitude"], frame.sizes, frame.shape)

    def signal(self, bound: Bound, field: Array) -> Array:
        stride, sides = self.frame.stride, zip(self.frame.origin, self.shape, strict=True)
        missing = [None] * (len(self.whole) - len(self.shape))
        return field[(..., *missing, *[slice(first, first + stride * size, stride) for first, size in sides])]

    def at_sites(self, bound: Bound, field: Array) -> Array:
        flat = bound.backend.xp.reshape(field, (*field.shape[:2], math.prod(self.frame.shape)))
        return sparse.times(bound.backend, bound.constants["read"], bound.tables["read"], flat)

    def spread(self, bound: Bound, weights: Array) -> Array:
        backend, frame = bound.backend, self.frame
        flat = sparse.times(backend, bound.constants["spread"], bound.tables["spread"], weights)
        field = backend.xp.reshape(flat, (*flat.shape[:2], *frame.shape))
        return convolved(backend, field, bound.tables["spectrum"], frame.sizes)


class GridCovariances(Covariances):
    def __init__(self, backend: Backend, leaf: Generator, term: GridTerm) -> None:
        self.backend, self.term, self.sampler = backend, term, leaf
        frame, stencils = term.frame, term.stencils
        self.sampler_tables = frames.tables_on(backend, leaf, frame)
        self.noise_shape = frames.noise_shape(leaf, frame)
        self.ring, self.deviation = frames.delivered_ring(backend, leaf, frame, self.sampler_tables)
        if isinstance(leaf, Circulant):
            self.claimed_error = backend.xp.reshape(backend.asarray(leaf.covariance_error), (-1,))
        if stencils.on_grid.all():
            self._weights = backend.zeros((self.ring.shape[0], len(stencils.places))) + 1
        elif frame.stride > 1:
            weights = backend.asarray(wave_weights(stencils))
            self._weights = backend.xp.broadcast_to(weights, (self.ring.shape[0], *weights.shape))
        else:
            self._weights = self._between.weights(frames.rounded_up(backend, 0 * self.deviation + self.claimed_error))
        self.tables = {
            "read": term.reading.tables(backend, self._weights),
            "spread": term.spreading.tables(backend, self._weights),
            "spectrum": spectrum_of(backend, self.ring),
        }

    @functools.cached_property
    def _between(self) -> Between:
        leaf = self.sampler
        if (model := leaf.describe().model) is None:
            index = checks.first_false(self.term.stencils.on_grid)
            place = ", ".join(f"{step:g}" for step in self.term.stencils.places[index])
            raise ValueError(
                f"a {type(leaf).__name__} is not defined between or beyond its samples, and a point lies ({place})"
                " steps from the first"
            )
        spacing = spacing_of(leaf.axes)
        return Between(self.backend, model, spacing, self.term.frame, self.term.stencils)

    @functools.cached_property
    def _products(self) -> Products:
        return Products(self.backend, self.term.frame, self.term.stencils, self._weights)

    def among(self) -> Array:
        return self._products.among(self.ring)

    def residual(self) -> tuple[Array, Array]:
        return self._between.residual(self._products)

    def _places(self, cells: HostArray) -> HostArray:
        term = self.term
        steps = np.column_stack(np.unravel_index(cells, term.whole))
        return term.frame.places(frames.projected(steps, term.shape, term.whole))

    def towards(self, cells: HostArray) -> Array:
        backend, samples, places = self.backend, self._products.samples, self._places(cells)
        flat, columns = backend.xp.reshape(self.ring, (self.ring.shape[0], -1)), []
        for piece in pieces(len(cells), self._products.size):
            index = ring_index(samples.T[:, None] - places[piece].T[..., None], self.term.frame.sizes)
            columns.append(self._products.at_sites(take(backend, flat, index)))
        return backend.xp.concat(columns, axis=1).mT

    @property
    def _has_asked(self) -> bool:
        """An autoregression and a spectrum are taken as they are delivered."""
        return isinstance(self.sampler, Circulant)

    def asked_among(self) -> Array:
        places = self.term.stencils.places
        if self._has_asked:
            return self._between.matrix(places, places)
        return self.among() + self.residual()[0] if self.term.has_residual else self.among()

    def asked_towards(self, cells: HostArray) -> Array:
        if self._has_asked:
            return self._between.matrix(self.term.stencils.places, self._places(cells))
        return self.towards(cells)
