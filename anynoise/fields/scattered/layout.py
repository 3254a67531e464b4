"""The order in which points are drawn, and the earlier points that each depends on.

Points go from coarse to fine in small groups of neighbours, which share their parents and so one factorisation. Saved
generators hang on every choice here, so each is made by correctly rounded arithmetic alone, and ties go by number.
"""

import dataclasses
import functools
import hashlib
from typing import NamedTuple

import numpy as np

from anynoise_backends import HostArray
from anynoise_backends.cpu.loading import kernels

_LARGEST_HEAD = 600
_GROWTH = 4
"""Of the number of points, from tier to tier."""
SHARE = 8
"""Parents for each point of a full group."""
_OWN = 4
"""A group is halved unless, for each of its points, one in so many of its parents are that point's own nearest."""
_BAND = 4
"""The points of a group differ in scale by at most this factor."""


class Tier(NamedTuple):
    """Successive groups with equally many places and parents."""

    start: int
    """Its first place."""
    groups: HostArray
    """Their points, (groups, size). A group with fewer repeats its last, and nothing reads those places."""
    parents: HostArray
    """The places of each group's, (groups, count), the nearest first."""
    stages: tuple[int, ...]
    """The bounds of runs of groups, none of which has a parent in its own run."""

    @property
    def stop(self) -> int:
        return self.start + self.groups.size


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    head: HostArray
    """The points that are drawn first, together and exactly."""
    tiers: tuple[Tier, ...] = ()

    @property
    def size(self) -> int:
        return self.tiers[-1].stop if self.tiers else len(self.head)

    @property
    def order(self) -> HostArray:
        """The point at each place."""
        return np.concatenate([self.head, *(tier.groups.ravel() for tier in self.tiers)])

    @property
    def used(self) -> HostArray:
        """The places that are no repeats."""
        return np.flatnonzero(np.diff(self.order, prepend=-1))

    def places(self, count: int) -> HostArray:
        """Of each of ``count`` points, as far as they have one."""
        places, used = np.zeros(count, np.int32), self.used
        places[self.order[used]] = used
        return places

    def sets(self, tier: Tier) -> HostArray:
        """The points of each group of a tier, after its parents."""
        return np.concatenate([self.order[tier.parents], tier.groups], axis=1)

    @functools.cached_property
    def digest(self) -> bytes:
        arrays = [self.order, *(tier.parents for tier in self.tiers)]
        return b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def tier_count(points: int) -> int:
    tiers = 1
    while points > _LARGEST_HEAD * _GROWTH**tiers:
        tiers += 1
    return tiers


class Arranger:
    """Lays out distinct ``points`` (n, ndim), in coordinates in which the model is isotropic, tier by tier.

    Each point in turn is the farthest from those before it, and that distance is its scale.
    """

    def __init__(self, points: HostArray, tiers: int) -> None:
        neighbours = kernels("neighbours")
        self._search, self._tree = neighbours, neighbours.Tree.of(points)
        self._ranked, self._squared_scales = neighbours.coarse_to_fine(self._tree)
        self.bounds = [-(-len(points) // _GROWTH**later) for later in range(tiers, -1, -1)]

    def begun(self, head: int | None = None) -> Layout:
        """With the points before one of the ``bounds``, by default the first, drawn together."""
        return Layout(self._ranked[: head or self.bounds[0]].copy())

    def extended(self, layout: Layout, neighbours: int) -> Layout:
        """With one more tier, whose groups have this many parents."""
        start, stop = self.bounds[self.bounds.index(len(layout.head)) + len(layout.tiers) :][:2]
        order, edges = self._tiled(start, stop, max(neighbours // SHARE, 1))
        spans, parents = self._served(order, edges, min(neighbours, start))
        size = int(np.diff(spans).max())
        groups = order[np.minimum(spans[:, :1] + np.arange(size), spans[:, 1:] - 1)]

        def places(groups: HostArray) -> HostArray:
            return Layout(layout.head, (*layout.tiers, Tier(layout.size, groups, parents, ()))).places(
                len(self._ranked)
            )

        # Groups that do not depend on each other move together, to be drawn at once. Among those they go by number,
        # which for sorted points keeps neighbours near in memory.
        stages = np.ones(len(groups), np.int64)
        self._search.number_stages(layout.size, size, places(groups)[parents], stages)
        moves, bounds = np.lexsort((groups[:, 0], stages)), tuple(np.bincount(stages).cumsum().tolist())
        tier = Tier(layout.size, groups[moves], places(groups[moves])[parents[moves]], bounds)
        return Layout(layout.head, (*layout.tiers, tier))

    def _tiled(self, start: int, stop: int, size: int) -> tuple[HostArray, HostArray]:
        """The first ``stop`` points, with those from ``start`` in groups of like scale, and the groups' edges.

        A coarse point that came after its fine neighbours would be drawn badly.
        """
        bands, falling = [start], -self._squared_scales
        while (first := bands[-1]) < stop:
            bands.append(min(int(falling.searchsorted(falling[first] / _BAND**2, "right")), 2 * first, stop))
        points, ranks, edges = self._tree.points[self._ranked[:stop]], np.arange(stop), np.array(bands)
        while (large := np.diff(edges) > size).any():
            edges = np.union1d(edges, _halve(points, ranks, edges[:-1][large], edges[1:][large], size))
        counts, coarsest = np.diff(edges), np.minimum.reduceat(ranks, edges[:-1])
        ranks[start:] = ranks[start:][np.lexsort((ranks[start:], np.repeat(coarsest, counts)))]
        return self._ranked[ranks], np.cumsum([start, *counts[coarsest.argsort()]])

    def _served(self, order: HostArray, edges: HostArray, count: int) -> tuple[HostArray, HostArray]:
        """The spans of the groups in ``order`` and their parents, after halving those that cannot share so few."""
        spans = np.stack([edges[:-1], edges[1:]], axis=1)
        done: list[tuple[HostArray, HostArray]] = []
        while len(spans):
            parents, served = self._search.nearest_earlier(self._tree, order, spans, count)
            is_several = spans[:, 1] - spans[:, 0] > 1
            short = is_several & (served < count // _OWN)
            if not done and 2 * short.sum() > len(spans):
                # Halving them all makes the tables half as wide.
                short = is_several
            if not short.all():
                done.append((spans[~short], parents[~short]))
            starts, stops = spans[short].T
            cuts = _halve(self._tree.points, order, starts, stops, 0) if len(starts) else starts
            spans = np.stack([starts, cuts, cuts, stops], axis=1).reshape(-1, 2)
        spans, parents = (np.concatenate(each) for each in zip(*done, strict=True))
        in_turn = spans[:, 0].argsort()
        return spans[in_turn], parents[in_turn]


def _halve(points: HostArray, order: HostArray, starts: HostArray, stops: HostArray, size: int) -> HostArray:
    """Sort each span of ``order`` along its longest side, in place, and say where to cut it.

    That is after the multiple of ``size`` points that is nearest to the middle of the side, or else after half of them.
    """
    counts = stops - starts
    cell, firsts = np.repeat(np.arange(len(counts)), counts), counts.cumsum() - counts
    inside = np.arange(len(cell)) + (starts - firsts)[cell]
    placed = points.take(order[inside], axis=0)
    low, high = np.minimum.reduceat(placed, firsts), np.maximum.reduceat(placed, firsts)
    axis = (high - low).argmax(axis=1)
    along = placed[np.arange(len(cell)), axis[cell]]
    # Complex numbers sort by their real parts first, and faster than two keys do.
    order[inside] = order[inside[(cell + 1j * along).argsort(kind="stable")]]
    if not size:
        return starts + counts // 2
    below = np.add.reduceat(2 * along < (low + high)[np.arange(len(axis)), axis][cell], firsts)
    return starts + size * np.clip((below + size // 2) // size, 1, (counts - 1) // size)
