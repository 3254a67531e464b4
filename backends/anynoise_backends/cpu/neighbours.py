"""Searches among scattered points, by a k-d tree.

They are exact and break ties by number, so no result depends on the tree's shape or on the machine.
"""

import math
from typing import NamedTuple

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import at, stack
from anynoise_backends.cpu.machine.simd import Pointer

_LEAF = 16
_DEPTH = 128


class Tree(NamedTuple):
    """Node 1 is the root, node k has the children 2k and 2k + 1, and the second half of the nodes are leaves."""

    points: HostArray
    """(n, 3), moved and scaled into the unit cube."""
    leaves: HostArray
    """The numbers of each leaf's points, and -1 in spare places."""
    held: HostArray
    """Their coordinates, (leaves, size, 3)."""
    boxes: HostArray
    """The lowest and the highest corner of each node, (nodes, 2, 3)."""

    @classmethod
    def of(cls, given: HostArray) -> "Tree":
        count, ndim = given.shape
        points = np.zeros((count, 3))
        points[:, :ndim] = given - given.min(axis=0)
        points = np.ldexp(points, -math.frexp(points.max())[1])
        depth = ((count - 1) // _LEAF).bit_length()
        slots = np.arange(-(-count >> depth) << depth, dtype=np.int32)
        columns = points.T[:ndim].take(slots % count, axis=1)
        for level in range(depth):
            cells = columns.take(slots, axis=1).reshape(ndim, 1 << level, -1)
            widest = cells[np.ptp(cells, axis=2).argmax(axis=0), np.arange(1 << level)]
            halved = widest.argpartition(widest.shape[1] // 2, axis=1)
            slots = np.take_along_axis(slots.reshape(1 << level, -1), halved, axis=1).ravel()
        leaves = slots.reshape(1 << depth, -1)
        held = points.take(leaves % count, axis=0)
        boxes = np.zeros((2 << depth, 2, 3))
        boxes[1 << depth :] = np.stack([held.min(axis=1), held.max(axis=1)], axis=1)
        for level in reversed(range(depth)):
            left, right = boxes[2 << level : 4 << level : 2], boxes[(2 << level) + 1 : 4 << level : 2]
            boxes[1 << level : 2 << level, 0] = np.minimum(left[:, 0], right[:, 0])
            boxes[1 << level : 2 << level, 1] = np.maximum(left[:, 1], right[:, 1])
        return cls(points, np.where(leaves < count, leaves, -1), held, boxes)


@inlined
def _squared(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z


@inlined
def _to_box(box: Pointer, x: float, y: float, z: float) -> float:
    return _squared(
        max(box[0] - x, x - box[3], 0.0), max(box[1] - y, y - box[4], 0.0), max(box[2] - z, z - box[5], 0.0)
    )


@inlined
def _beats(gap: float, point: int, other_gap: float, other: int) -> bool:
    return gap > other_gap or (gap == other_gap and point < other)


@kernel
def _farthest_first(
    points: HostArray, leaves: HostArray, held: HostArray, boxes: HostArray, gaps: HostArray, widest: HostArray,
    farthest: HostArray, nodes: HostArray, order: HostArray, scales: HostArray,
) -> None:  # fmt: skip
    """Each node knows its ``farthest`` point from those taken, and that one's gap. A taken point has a gap of -1."""
    count = len(leaves)
    for rank in range(len(order)):
        chosen = farthest[1]
        order[rank], scales[rank] = chosen, widest[1]
        x, y, z = points[chosen, 0], points[chosen, 1], points[chosen, 2]
        nodes[0], top = 1, 1
        while top:
            top -= 1
            node = nodes[top]
            if node < 0:
                left = -2 * node
                best = left if _beats(widest[left], farthest[left], widest[left + 1], farthest[left + 1]) else left + 1
                widest[-node], farthest[-node] = widest[best], farthest[best]
            elif _to_box(at(boxes, 6 * node), x, y, z) > widest[node]:
                continue
            elif node < count:
                # The node comes up again, negated, after its children.
                nodes[top], nodes[top + 1], nodes[top + 2] = -node, 2 * node, 2 * node + 1
                top += 3
            else:
                leaf, gap, point = node - count, -1.0, -1
                for i in range(leaves.shape[1]):
                    distance = _squared(held[leaf, i, 0] - x, held[leaf, i, 1] - y, held[leaf, i, 2] - z)
                    gaps[leaf, i] = -1.0 if leaves[leaf, i] == chosen else min(gaps[leaf, i], distance)
                    if _beats(gaps[leaf, i], leaves[leaf, i], gap, point):
                        gap, point = gaps[leaf, i], leaves[leaf, i]
                widest[node], farthest[node] = gap, point


def coarse_to_fine(tree: Tree) -> tuple[HostArray, HostArray]:
    """From point 0, each next point is the farthest from those before. Also gives the squares of those distances."""
    count, nodes = len(tree.points), len(tree.boxes)
    order, scales = np.empty(count, np.int32), np.empty(count)
    gaps, widest = np.where(tree.leaves < 0, -1.0, 4.0), np.full(nodes, 4.0)
    _farthest_first(*tree, gaps, widest, np.zeros(nodes, np.int32), np.empty(_DEPTH, np.int64), order, scales)
    return order, scales


@inlined
def _group_to_box(box: Pointer, members: Pointer, size: int) -> float:
    least = np.inf
    for k in range(size):
        least = min(least, _to_box(box, members[3 * k], members[3 * k + 1], members[3 * k + 2]))
    return least


@inlined
def _between(first: Pointer, second: Pointer) -> float:
    return _squared(first[0] - second[0], first[1] - second[1], first[2] - second[2])


@inlined
def _to_nearest(members: Pointer, size: int, point: Pointer) -> float:
    least = np.inf
    for k in range(size):
        least = min(least, _between(at(members, 3 * k), point))
    return least


@inlined
def _insert(scores: Pointer, found: Pointer, count: int, score: float, place: int) -> None:
    """Into the list of the lowest, if it belongs there."""
    i = count - 1
    if not _beats(scores[i], place, score, found[i]):
        return
    while i and _beats(scores[i - 1], place, score, found[i - 1]):
        scores[i], found[i] = scores[i - 1], found[i - 1]
        i -= 1
    scores[i], found[i] = score, place


@inlined
def _discount(place: int, first: int) -> float:
    """Of a squared distance. The earliest points are sparse, and a few from farther off mend the long lags."""
    return math.sqrt(math.sqrt(max(place / first, 1 / 64)))


@inlined
def _fewest_within(members: Pointer, size: int, placed: Pointer, found: Pointer, count: int, reach: float) -> int:
    fewest = count
    for k in range(size):
        within = 0
        for i in range(count):
            within += _between(at(placed, 3 * found[i]), at(members, 3 * k)) <= reach
        fewest = min(fewest, within)
    return fewest


@kernel
def _find_nearest(
    begin: int, end: int, nearest: HostArray, served: HostArray, turns: HostArray, spans: HostArray, places: HostArray,
    earliest: HostArray, placed: HostArray, held: HostArray, boxes: HostArray, scratch: HostArray,
) -> None:  # fmt: skip
    """Each node has the ``earliest`` of its points' ``places``."""
    (leaves, room), count = places.shape, nearest.shape[1]
    nodes, bounds, scores = stack(turns, _DEPTH), stack(scratch, _DEPTH), at(scratch, 0)
    for turn in range(begin, end):
        group = turns[turn]
        first, size = spans[group, 0], spans[group, 1] - spans[group, 0]
        members, found = at(placed, 3 * first), at(nearest, group * count)
        for i in range(count):
            scores[i] = np.inf
        nodes[0], bounds[0], top = 1, 0.0, 1
        while top:
            top -= 1
            node = nodes[top]
            if bounds[top] > scores[count - 1]:
                continue
            if node >= leaves:
                own, points = at(places, (node - leaves) * room), at(held, (node - leaves) * room * 3)
                for i in range(room):
                    if own[i] < first:
                        score = _to_nearest(members, size, at(points, 3 * i)) * _discount(own[i], first)
                        _insert(scores, found, count, score, own[i])
                continue
            below = top
            for child in range(2 * node, 2 * node + 2):
                if earliest[child] < first:
                    bound = _group_to_box(at(boxes, 6 * child), members, size) * _discount(earliest[child], first)
                    nodes[top], bounds[top] = child, bound
                    top += 1
            if top == below + 2 and bounds[below] < bounds[below + 1]:
                nodes[below], nodes[below + 1] = nodes[below + 1], nodes[below]
                bounds[below], bounds[below + 1] = bounds[below + 1], bounds[below]
        served[group] = _fewest_within(members, size, at(placed, 0), found, count, scores[count - 1])


def nearest_earlier(tree: Tree, order: HostArray, spans: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """For each (start, stop) of ``spans``, the ``count`` points before it in ``order`` that are nearest to any in it.

    They come nearest first, with early ones counting as nearer than they are.
    Also gives how many of its own nearest each point of the span has among them, at least.
    """
    # The spare last entry is what the spare places of the leaves read.
    place_of = np.full(len(tree.points) + 1, len(order), np.int32)
    place_of[order] = np.arange(len(order))
    places = place_of[tree.leaves]
    levels = [places.min(axis=1)]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    earliest = np.concatenate([levels[-1], *reversed(levels)])
    nearest, served = np.zeros((len(spans), count), np.int32), np.zeros(len(spans), np.int32)
    placed = tree.points.take(order, axis=0)
    # Leaf by leaf, so that each search finds in the cache what the last one read.
    slot_of = np.empty(len(order) + 1, np.int64)
    slot_of[places.ravel()] = np.arange(places.size)
    arguments = slot_of[spans[:, 0]].argsort(), spans, places, earliest, placed, tree.held, tree.boxes
    threads.run_ranges(_find_nearest, len(spans), 300 * count, nearest, served, *arguments, scratch=count)
    return order[nearest], served


@kernel
def number_stages(start: int, size: int, parents: HostArray, stages: HostArray) -> None:
    """Raise each group's stage above that of its parents' groups. The first group begins at the place ``start``."""
    for group in range(len(parents)):
        for parent in parents[group]:
            if parent >= start:
                stages[group] = max(stages[group], stages[(parent - start) // size] + 1)
