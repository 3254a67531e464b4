"""Everything about a conditioned generator that follows from the geometry, and that no parameter changes."""

import hashlib
import weakref
from typing import Any

import numpy as np

from anynoise.conditioning.observations import Sites, cells_at, in_steps
from anynoise.conditioning.solving.neighbours import Neighbours
from anynoise.conditioning.terms import stencils
from anynoise.conditioning.terms.base import Term
from anynoise.conditioning.terms.cloud import CloudTerm, sites_among
from anynoise.conditioning.terms.frame import Frame, projected
from anynoise.conditioning.terms.grid import GridTerm
from anynoise.core import checks
from anynoise.fields.scattered.generator import Scattered
from anynoise.generator.base import Generator
from anynoise.generator.plan import spacing_of
from anynoise.generator.tables import Tables
from anynoise_backends import HostArray

_MOST_DIRECT = 12_000
"""Sites whose matrix is factorised, at about 48 bytes for each pair."""
_MOST_DIRECT_BY_CHOICE = 3000
NEIGHBOURS = {1: 8, 2: 16, 3: 24}
_MOST_NEIGHBOURS = 64
_ALIVE: "weakref.WeakValueDictionary[bytes, Layout]" = weakref.WeakValueDictionary()


class Layout:
    """It is static under JAX. Generators with the same geometry share one, since it may take seconds to find."""

    def __init__(
        self, key: bytes, shape: tuple[int, ...], sites: Sites, terms: list[Term], near: Neighbours | None
    ) -> None:
        self._key, self.shape, self.sites, self.terms, self.near = key, shape, sites, terms, near
        self.count = len(sites.cells)
        self.has_residual = any(term.has_residual for term in terms)

    def constants(self) -> Tables:
        constants = {"terms": {str(number): term.constants() for number, term in enumerate(self.terms)}}
        if self.near is None:
            return constants
        return {**constants, "whiten": self.near.matrix.constants(), "weigh": self.near.transpose.constants()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def laid_out(
    generator: Generator, leaves: tuple[Generator, ...], points: HostArray, neighbours: Any, iterations: int | None
) -> tuple[Layout, Any]:
    """With ``neighbours`` as it was given or chosen, or None where the samplers choose."""
    shape = generator.shape
    clouds = [leaf for leaf in leaves if isinstance(leaf, Scattered)]
    if clouds:
        if iterations:
            raise ValueError("iterations are for observations on a grid; a Scattered is conditioned directly")
        sites = sites_among(leaves, points)
        _check_direct(len(sites.cells))
        pins = [None] * len(clouds) if neighbours is None else neighbours
        if not isinstance(pins, list | tuple) or len(pins) != len(clouds):
            raise ValueError(f"neighbours must hold a Scattered's own for each of the {len(clouds)}; got {pins!r:.80}")
        key = _digest(*sites, clouds[0].points, *[leaf.radius for leaf in clouds])
        return Layout(key, shape, sites, list(map(CloudTerm, clouds, [sites] * len(pins), pins)), None), None
    if len(shape) > 3:
        raise ValueError(f"generator must make signals of 1, 2 or 3 axes; got shape {shape}")
    steps = np.argwhere(points).astype(float) if points.dtype == bool else in_steps(generator, points)
    if all(leaf.describe().periodic for leaf in leaves):
        steps = steps % shape
    sites = Sites.among(steps, cells_at(steps, shape), steps, is_gridded=True)
    count, on_grid = len(sites.cells), bool((sites.cells >= 0).all())
    iterates = on_grid and count > _MOST_DIRECT_BY_CHOICE if iterations is None else iterations > 0
    if iterates and not on_grid:
        index = int(sites.kept[np.argmin(sites.cells)])
        raise ValueError(f"iterations need every point on the grid, and the one at index {index} is not")
    if not iterates:
        _check_direct(count)
    shapes, spacing = [leaf.shape for leaf in leaves], np.array(spacing_of(generator.axes))
    places = [projected(sites.places, own, shape) for own in shapes]
    frames = list(map(Frame.of, leaves, places))
    if neighbours is None:
        drawn = [shape, *(frame.shape for frame in frames if not frame.periodic and len(frame.shape) == len(shape))]
        neighbours = NEIGHBOURS[len(shape)] if iterates else max(stencils.default_width(own, count) for own in drawn)
    neighbours = checks.whole("neighbours", neighbours, 2, _MOST_NEIGHBOURS if iterates else stencils.WIDEST)
    key = _digest(shapes, shape, frames, neighbours, iterates, spacing, *sites)
    if (layout := _ALIVE.get(key)) is None:
        terms: list[Term] = [
            GridTerm(own, shape, frame, at, neighbours) for own, frame, at in zip(shapes, frames, places, strict=True)
        ]
        near = Neighbours(sites.places.astype(np.int32), spacing, neighbours) if iterates else None
        layout = _ALIVE[key] = Layout(key, shape, sites, terms, near)
    return layout, neighbours


def _check_direct(count: int) -> None:
    if count > _MOST_DIRECT:
        raise ValueError(
            f"at most {_MOST_DIRECT:,} points can be solved for directly, and there are {count:,}. Any number may lie"
            " on the samples of a grid, so round them to those, and give the rounding's variance as noise"
        )


def _digest(*items: Any) -> bytes:
    digest = hashlib.sha256()
    for item in items:
        digest.update(
            item.tobytes() + repr(item.shape).encode() if isinstance(item, np.ndarray) else repr(item).encode()
        )
    return digest.digest()
