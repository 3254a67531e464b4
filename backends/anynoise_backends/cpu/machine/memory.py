"""Moving SIMD vectors to and from memory, through raw pointers. Nothing here checks bounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from anynoise_backends.cpu.machine.jit import REGISTER_BYTES
from anynoise_backends.cpu.machine.simd import Pointer, Vector, VectorType, joined, picked, shuffle, zeros
from anynoise_backends.cpu.machine.tracing import address, choose, least, loop, operation, subroutine, traced, when

Ahead = tuple[tuple[Any, ...], ...]
"""Cache lines that will be needed after a loop of arithmetic, which asks for some on each turn."""


def _load(builder: Any, place: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(place, vector.as_pointer()), align=4)


def _store(builder: Any, place: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(place, value.type.as_pointer()), align=4)


@operation(lambda base, index: types.CPointer(base.dtype), plain=lambda base, index: base.reshape(-1)[index:])
def at(context: Any, builder: Any, signature: Any, base: Any, index: Any) -> Any:
    """A pointer to element ``index`` of a contiguous array or of another pointer."""
    return address(context, builder, signature, base, index)


@operation(
    lambda like, size: types.CPointer(like.dtype) if hasattr(size, "literal_value") else None,
    plain=lambda like, size: np.empty(size, like.dtype),
)
def stack(context: Any, builder: Any, signature: Any, *_: Any) -> Any:
    """Room for a constant number of elements, aligned to a cache line."""
    like, size = signature.args
    room = cgutils.alloca_once(builder, context.get_value_type(like.dtype), size=size.literal_value)
    room.align = 64
    return room


@operation(
    lambda base, index, like: VectorType(base.dtype, like.lanes),
    plain=lambda base, index, like: at(base, index)[: len(like)].copy(),
)
def load(context: Any, builder: Any, signature: Any, base: Any, index: Any, _: Any) -> Any:
    place = address(context, builder, signature, base, index)
    return _load(builder, place, context.get_value_type(signature.return_type))


@operation(
    lambda base, index, vector: types.none if base.dtype == vector.dtype else None,
    plain=lambda base, index, vector: np.copyto(at(base, index)[: len(vector)], vector),
)
def store(context: Any, builder: Any, signature: Any, base: Any, index: Any, value: Any) -> Any:
    _store(builder, address(context, builder, signature, base, index), value)
    return context.get_dummy_value()


@operation(lambda base, index, like: types.UniTuple(like, 2))
def load_pairs(context: Any, builder: Any, signature: Any, base: Any, index: Any, like: Any) -> Any:
    """Load two interleaved vectors."""
    size = 2 * like.type.count
    pairs = _load(builder, address(context, builder, signature, base, index), ir.VectorType(like.type.element, size))
    halves = [shuffle(builder, pairs, pairs, range(start, size, 2)) for start in (0, 1)]
    return context.make_tuple(builder, signature.return_type, halves)


@operation(lambda base, rows: types.UniTuple(rows, 2))
def gather_pairs(context: Any, builder: Any, signature: Any, base: Any, rows: Any) -> Any:
    """Both columns of the pairs behind a pointer, at the rows that a vector of whole floats numbers."""
    lanes, lane_type = rows.type.count, ir.IntType(32)
    numbers = builder.fptosi(rows, ir.VectorType(lane_type, lanes))
    pair = ir.VectorType(rows.type.element, 2)
    pairs = []
    for lane in range(lanes):
        row = builder.zext(builder.extract_element(numbers, lane_type(lane)), ir.IntType(64))
        pairs.append(_load(builder, builder.gep(base, [builder.add(row, row)]), pair))
    while len(pairs) > 1:
        joined = range(2 * pairs[0].type.count)
        pairs = [shuffle(builder, a, b, joined) for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
    halves = [shuffle(builder, pairs[0], pairs[0], range(start, 2 * lanes, 2)) for start in (0, 1)]
    return context.make_tuple(builder, signature.return_type, halves)


@operation(lambda base, index, even, odd, run: types.none)
def store_runs(
    context: Any, builder: Any, signature: Any, base: Any, index: Any, even: Any, odd: Any, like: Any
) -> Any:
    """Store two vectors in turns, as many lanes at a time as ``like`` has."""
    lanes, run = even.type.count, like.type.count
    order = (place // (2 * run) * run + place % run + place // run % 2 * lanes for place in range(2 * lanes))
    _store(builder, address(context, builder, signature, base, index), shuffle(builder, even, odd, order))
    return context.get_dummy_value()


@traced
def store_pairs(base: Pointer, index: int, even: Vector, odd: Vector) -> None:
    """Store two vectors interleaved."""
    store_runs(base, index, even, odd, zeros(base, 1))


@operation(lambda base, index: types.none)
def prefetch(context: Any, builder: Any, signature: Any, base: Any, index: Any) -> Any:
    """Ask for an element's line in the second-level cache. It may lie outside the array."""
    word = ir.IntType(32)
    place = builder.bitcast(address(context, builder, signature, base, index), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [place, *map(word, (0, 2, 1))]
    )
    return context.get_dummy_value()


def in_vectors(first: int, stop: int, holder: Pointer) -> Iterator[tuple[int, Vector]]:
    """A loop over a range in ever narrower vectors of the ``holder``'s type: the place, and zeros of that width."""
    for lanes in (32, 4, 1):
        last = stop - (stop - first) % lanes
        for place in loop(last, first, lanes):
            yield place, zeros(holder, lanes)
        first = last


def look_ahead(ahead: Ahead, turn: int) -> None:
    for start, count, step, *leap in ahead:
        place = turn * step + sum(turn // (REGISTER_BYTES // start.itemsize) * size for size in leap)
        for line in range(len(count)):
            prefetch(start, place + line * 64 // start.itemsize)


def lines(start: Pointer, values: int, step: int, *leap: int) -> Ahead:
    """That cover so many ``values``. They move by ``step`` a turn, and by ``leap`` every register of turns."""
    # A subroutine knows the length of a tuple as it is traced, but not the value of a number.
    return ((start, (0,) * -(-values * start.itemsize // 64), step, *leap),)


def _transpose_block(source: Pointer, pitch: int, target: Pointer, step: int, side: int) -> None:
    """Each round swaps one bit of the row's number with that of the lane's. The loads do the first."""
    half = zeros(source, side // 2)
    pieces = [[load(source, row * pitch + left, half) for row in range(side)] for left in (0, side // 2)]
    rows = [joined(own[row], own[row + side // 2]) for own in pieces for row in range(side // 2)]
    for bit in [side >> shift for shift in range(2, side.bit_length())]:
        orders = [tuple(i & ~bit | upper | side * bool(i & bit) for i in range(side)) for upper in (0, bit)]
        rows = [picked(rows[row & ~bit], rows[row | bit], orders[bool(row & bit)]) for row in range(side)]
    for column, values in enumerate(rows):
        store(target, column * step, values)


@subroutine
def transpose(source: Pointer, pitch: int, target: Pointer, step: int, rows: int, columns: int) -> None:
    """``target[c * step + r] = source[r * pitch + c]``."""
    narrowest, widest_side = least(rows, columns), REGISTER_BYTES // source.itemsize
    sides = sorted({min(widest_side, 8), widest_side})
    with when(narrowest < sides[0]):
        for r in loop(rows):
            for c in loop(columns):
                target[c * step + r] = source[r * pitch + c]
    # The inner loop runs along the wider pitch's rows, so that their cache lines are used whole.
    by_rows = pitch > step
    outer, inner = choose(by_rows, rows, columns), choose(by_rows, columns, rows)
    for side in sides:
        with when(least(narrowest, widest_side) // side == 1):
            for i in loop(outer, step=side):
                for j in loop(inner, step=side):
                    # A last block that would stick out overlaps the one before.
                    down, along = least(i, outer - side), least(j, inner - side)
                    r, c = choose(by_rows, down, along), choose(by_rows, along, down)
                    _transpose_block(at(source, r * pitch + c), pitch, at(target, c * step + r), step, side)


@traced
def to_lanes(source: Pointer, pitch: int, target: Pointer, like: Vector, rows: int, columns: int) -> None:
    """One row a lane. Idle lanes get zeros, since what was left in them could grow subnormal or overflow."""
    with when(rows < like.lanes):
        for c in loop(columns):
            store(target, c * like.lanes, zeros(like, like.lanes))
    transpose(source, pitch, target, like.lanes, rows, columns)


@subroutine
def gather_rows(table: Pointer, pitch: int, rows: int, first: int, target: Pointer, lanes: int, size: int) -> None:
    """Give lane i the first ``size`` values of row ``(first + i) % rows``."""
    row = first % rows
    with when(row + lanes <= rows):
        transpose(at(table, row * pitch), pitch, target, lanes, lanes, size)
    with when(row + lanes > rows):
        for lane in loop(lanes):
            own = at(table, (row + lane) % rows * pitch)
            for j in loop(size):
                target[j * lanes + lane] = own[j]


@operation(lambda scratch: types.CPointer(scratch.dtype))
def aligned(context: Any, builder: Any, signature: Any, scratch: Any) -> Any:
    """The first cache line of the scratch array that `threads.run_ranges` gives."""
    start = context.make_array(signature.args[0])(context, builder, scratch).data
    number = builder.ptrtoint(start, cgutils.intp_t)
    skipped = builder.and_(builder.neg(number), number.type(63))
    return builder.gep(start, [builder.udiv(skipped, number.type(signature.args[0].dtype.bitwidth // 8))])
