"""A SIMD vector type for Numba, with its arithmetic.

Numba widens 32-bit integers to 64 and leaves vectorising to chance. These are LLVM vectors, which
compile to the machine's widest registers. A lane's result never depends on the number of lanes, so
kernels give the same bits however their work is split. Scalars beside a vector take its type, and an
argument called ``like`` is a vector that gives only a type.
"""

import functools
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.extending import models, register_model

from anynoise_backends.cpu.machine.tracing import OPERATORS, apply, operation, register

Vector = Any
Pointer = Any


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, _mask(tuple(lanes)))


@functools.cache
def _mask(lanes: tuple[int, ...]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))


def broadcast(context: Any, builder: Any, value: Any, source: Any, vector: VectorType) -> Any:
    if isinstance(source, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, source, vector.dtype)
    return shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * vector.lanes)


def _common(*arguments: Any) -> Any:
    vectors = {argument for argument in arguments if isinstance(argument, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vector = signature.return_type
    return [broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]


def _llvm(builder: Any, name: str, vector: VectorType, operands: list[Any]) -> Any:
    function_type = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    full_name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), operands)


def _define_operator(function: Any, on_floats: str, on_unsigned: str, on_signed: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
        dtype = signature.return_type.dtype
        name = on_floats if isinstance(dtype, types.Float) else on_signed if dtype.signed else on_unsigned
        return getattr(builder, name)(*_operands(context, builder, signature, values))

    OPERATORS[function] = _common, emit
    register(function, lambda *arguments: _common(*arguments) if len(arguments) == 2 else None)
    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(
            lambda context, builder, signature, values: emit(context, builder, signature, *values)
        )


_define_operator(operator.add, "fadd", "add", "add")
_define_operator(operator.sub, "fsub", "sub", "sub")
_define_operator(operator.mul, "fmul", "mul", "mul")
_define_operator(operator.truediv, "fdiv", "", "")
_define_operator(operator.and_, "", "and_", "and_")
_define_operator(operator.or_, "", "or_", "or_")
_define_operator(operator.xor, "", "xor", "xor")
_define_operator(operator.lshift, "", "shl", "shl")
_define_operator(operator.rshift, "", "lshr", "ashr")


@operation(
    lambda array, lanes: VectorType(array.dtype, lanes.literal_value) if hasattr(lanes, "literal_value") else None,
    plain=lambda array, lanes: np.zeros(lanes, array.dtype),
)
def zeros(context: Any, builder: Any, signature: Any, *_: Any) -> Any:
    """``zeros(array, lanes)``: a constant number of lanes of the array's type."""
    return ir.Constant(context.get_value_type(signature.return_type), None)


@operation(lambda value, like: like, plain=lambda value, like: np.full_like(like, value))
def splat(context: Any, builder: Any, signature: Any, value: Any, _: Any) -> Any:
    return broadcast(context, builder, value, signature.args[0], signature.return_type)


@operation(lambda like: VectorType(types.uint32, like.lanes))
def lane_numbers(context: Any, builder: Any, signature: Any, _: Any) -> Any:
    """0, 1, 2, ... as unsigned 32-bit words."""
    return ir.Constant(context.get_value_type(signature.return_type), list(range(signature.return_type.lanes)))


@operation(lambda like: types.intp)
def lane_count(context: Any, builder: Any, signature: Any, _: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].lanes)


@operation(lambda like: types.boolean)
def is_single(context: Any, builder: Any, signature: Any, _: Any) -> Any:
    """Whether the lanes have 32 bits. It is a constant, so the other branch compiles away."""
    return context.get_constant(types.boolean, signature.args[0].dtype.bitwidth == 32)


@operation(_common, plain=lambda a, b, c: a * b + c)
def fma(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
    """``a * b + c``, fused where the machine can."""
    return _llvm(builder, "fmuladd", signature.return_type, _operands(context, builder, signature, values))


@operation(_common)
def negative(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    return builder.fneg(value)


@operation(_common)
def sqrt(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    return _llvm(builder, "sqrt", signature.return_type, [value])


@operation(_common)
def absolute(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    return _llvm(builder, "fabs", signature.return_type, [value])


@operation(_common)
def if_less(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
    """``if_less(a, b, x, y)`` is x where a < b, else y. Integers compare as unsigned."""
    a, b, x, y = _operands(context, builder, signature, values)
    compare = builder.fcmp_ordered if isinstance(signature.return_type.dtype, types.Float) else builder.icmp_unsigned
    return builder.select(compare("<", a, b), x, y)


@operation(lambda value: value)
def floor(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    return _llvm(builder, "floor", signature.return_type, [value])


@operation(lambda value: value)
def nearest_whole(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Halves go to the even number."""
    return _llvm(builder, "rint", signature.return_type, [value])


@operation(lambda integers, like: like)
def to_float(context: Any, builder: Any, signature: Any, value: Any, _: Any) -> Any:
    """Integers below 2^31 in size, converted. Wider lanes are narrowed first: AVX2 converts no others."""
    narrow = ir.VectorType(ir.IntType(32), signature.return_type.lanes)
    value = value if value.type == narrow else builder.trunc(value, narrow)
    return builder.sitofp(value, context.get_value_type(signature.return_type))


@operation(lambda vector: VectorType(types.int32 if vector.dtype.bitwidth == 32 else types.int64, vector.lanes))
def to_bits(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    return builder.bitcast(value, context.get_value_type(signature.return_type))


@operation(lambda bits, like: like)
def from_bits(context: Any, builder: Any, signature: Any, value: Any, _: Any) -> Any:
    return builder.bitcast(value, context.get_value_type(signature.return_type))


@operation(lambda x, coefficients: x)
def polynomial(context: Any, builder: Any, signature: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on a tuple of coefficients, lowest power first."""
    vector, source = signature.args
    terms = [broadcast(context, builder, c, source.dtype, vector) for c in cgutils.unpack_tuple(builder, coefficients)]
    total = terms.pop()
    for term in reversed(terms):
        total = _llvm(builder, "fmuladd", vector, [total, x, term])
    return total


@operation(lambda vector: vector.dtype)
def lane_sum(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        halves = (shuffle(builder, value, value, range(start, start + half)) for start in (0, half))
        value = builder.fadd(*halves)
    return builder.extract_element(value, ir.IntType(32)(0))


@operation(lambda vector: types.intp)
def lane_maximum(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Of unsigned words."""
    kind = ir.FunctionType(value.type.element, [value.type])
    largest = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.umax.v{value.type.count}i32")
    return builder.zext(builder.call(largest, [value]), context.get_value_type(types.intp))


@operation(lambda *parts: VectorType(parts[0].dtype, len(parts) * parts[0].lanes))
def joined(context: Any, builder: Any, signature: Any, *parts: Any) -> Any:
    """The lanes of one, two, four or eight like vectors, one after the other."""
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = tuple(shuffle(builder, a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True))
    return parts[0]


@operation(lambda single, like: VectorType(single.dtype, like.lanes))
def repeated(context: Any, builder: Any, signature: Any, single: Any, like: Any) -> Any:
    """A vector's first lane, in as many as ``like`` has."""
    return shuffle(builder, single, single, [0] * like.type.count)


def picked(first: Vector, second: Vector, lanes: tuple[int, ...]) -> Vector:
    """In traced code: these lanes of the two, numbered through."""
    return apply(_common, lambda _, builder, __, a, b: shuffle(builder, a, b, lanes), first, second)
