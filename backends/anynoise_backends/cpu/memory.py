"""Moving SIMD vectors to and from memory, through raw pointers. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from anynoise_backends.cpu.jit import inlined
from anynoise_backends.cpu.simd import Pointer, VectorType, operation, shuffle


def _address(context: Any, builder: Any, signature: Any, base: Any, index: Any) -> Any:
    if isinstance(signature.args[0], types.Array):
        base = context.make_array(signature.args[0])(context, builder, base).data
    return builder.gep(base, [context.cast(builder, index, signature.args[1], types.intp)])


def _load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)


@operation(lambda base, index: types.CPointer(base.dtype))
def at(context: Any, builder: Any, signature: Any, base: Any, index: Any) -> Any:
    """A pointer to element ``index`` of a contiguous array or of another pointer."""
    return _address(context, builder, signature, base, index)


@operation(lambda like, size: types.CPointer(like.dtype) if hasattr(size, "literal_value") else None)
def stack(context: Any, builder: Any, signature: Any, *_: Any) -> Any:
    """Room for a constant number of elements, aligned to a cache line."""
    like, size = signature.args
    room = cgutils.alloca_once(builder, context.get_value_type(like.dtype), size=size.literal_value)
    room.align = 64
    return room


@operation(lambda base, index, like: VectorType(base.dtype, like.lanes))
def load(context: Any, builder: Any, signature: Any, base: Any, index: Any, _: Any) -> Any:
    address = _address(context, builder, signature, base, index)
    return _load(builder, address, context.get_value_type(signature.return_type))


@operation(lambda base, index, vector: types.none if base.dtype == vector.dtype else None)
def store(context: Any, builder: Any, signature: Any, base: Any, index: Any, value: Any) -> Any:
    _store(builder, _address(context, builder, signature, base, index), value)
    return context.get_dummy_value()


@operation(lambda base, index, like: types.UniTuple(like, 2))
def load_pairs(context: Any, builder: Any, signature: Any, base: Any, index: Any, like: Any) -> Any:
    """Load two interleaved vectors."""
    size = 2 * like.type.count
    pairs = _load(builder, _address(context, builder, signature, base, index), ir.VectorType(like.type.element, size))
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


@operation(lambda base, index, even, odd: types.none)
def store_pairs(context: Any, builder: Any, signature: Any, base: Any, index: Any, even: Any, odd: Any) -> Any:
    """Store two vectors interleaved."""
    lanes = even.type.count
    pairs = shuffle(builder, even, odd, (lane // 2 + lane % 2 * lanes for lane in range(2 * lanes)))
    _store(builder, _address(context, builder, signature, base, index), pairs)
    return context.get_dummy_value()


@operation(lambda *_: types.none)
def _transpose_block(
    context: Any, builder: Any, signature: Any, source: Any, pitch: Any, target: Any, step: Any
) -> Any:
    """Transpose 8×8 elements in registers, by shuffles that stay within 128-bit halves."""
    dtype = signature.args[0].dtype
    side = 256 // dtype.bitwidth
    half = side // 2
    piece = ir.VectorType(context.get_value_type(dtype), half)

    def cell(base: Any, stride: Any, row: int, column: int) -> Any:
        return builder.gep(base, [builder.add(builder.mul(stride, stride.type(row)), stride.type(column))])

    def zip_halves(a: Any, b: Any, upper: int) -> Any:
        lanes = (i // half * half + upper * half // 2 + i % half // 2 + i % 2 * side for i in range(side))
        return shuffle(builder, a, b, lanes)

    for top in range(0, 8, side):
        for left in range(0, 8, half):
            pieces = [_load(builder, cell(source, pitch, top + row, left), piece) for row in range(side)]
            rows = [shuffle(builder, pieces[i], pieces[i + half], range(side)) for i in range(half)]
            for _ in range(half.bit_length() - 1):
                rows = [zip_halves(rows[i // 2], rows[i // 2 + half // 2], i % 2) for i in range(half)]
            for column, values in enumerate(rows):
                _store(builder, cell(target, step, left + column, top), values)
    return context.get_dummy_value()


@inlined
def transpose(source: Pointer, pitch: int, target: Pointer, step: int, rows: int, columns: int) -> None:
    """``target[c * step + r] = source[r * pitch + c]``."""
    if rows < 8 or columns < 8:
        for r in range(rows):
            for c in range(columns):
                target[c * step + r] = source[r * pitch + c]
        return
    # The inner loop runs along the wider pitch's rows, so that their cache lines are used whole.
    outer, inner = (rows, columns) if pitch > step else (columns, rows)
    for i in range(0, outer, 8):
        for j in range(0, inner, 8):
            # A last block that would stick out overlaps the one before.
            r, c = min(i, outer - 8), min(j, inner - 8)
            r, c = (r, c) if pitch > step else (c, r)
            _transpose_block(at(source, r * pitch + c), pitch, at(target, c * step + r), step)


@inlined
def gather_rows(table: Pointer, pitch: int, rows: int, first: int, target: Pointer, lanes: int, size: int) -> None:
    """Give lane i the first ``size`` values of row ``(first + i) % rows``."""
    row = first % rows
    if row + lanes <= rows:
        transpose(at(table, row * pitch), pitch, target, lanes, lanes, size)
        return
    for lane in range(lanes):
        for j in range(size):
            target[j * lanes + lane] = table[row * pitch + j]
        row = row + 1 if row + 1 < rows else 0


@inlined
def aligned(scratch: Any) -> Pointer:
    """The first cache line of the scratch array that `threads.run_ranges` gives."""
    return at(scratch, (-scratch.ctypes.data & 63) // scratch.itemsize)
