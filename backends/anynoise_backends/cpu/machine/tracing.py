"""Kernels and helpers that Python runs once, to write their instructions.

Numba compiles each ordinary function on its own, which takes 0.1 to 1 s on a machine's first call. A traced one costs
milliseconds. Its arguments are `Value`s, and all else in it is plain Python that is over before the kernel runs: lists,
``if`` and ``for`` unroll it. What is to happen in the kernel is written ``for i in loop(n)`` and ``with when(test)``.
A name that is set inside those holds nothing after them, so what they carry goes in a `Cell`.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global

Rule = Callable[..., Any]
"""From the types of the arguments to that of the result, or None if they do not fit."""

_WRITING = contextvars.ContextVar[tuple[Any, Any]]("writing")
"""Numba's context and the builder of instructions. Both are None while only the types are being worked out."""
OPERATORS: dict[Any, tuple[Rule, Callable[..., Any]]] = {}
"""The rule and the emitter of each of Python's operators on vectors."""


class Value:
    """A number, vector, pointer or array of the kernel. ``//`` and ``%`` are for numbers that are not negative."""

    def __init__(self, kind: Any, code: Any = None) -> None:
        self.kind, self.code = kind, code

    __iter__ = None

    @property
    def itemsize(self) -> int:
        return self.kind.dtype.bitwidth // 8

    @property
    def lanes(self) -> int:
        return self.kind.lanes

    @property
    def shape(self) -> tuple[Any, ...]:
        def emit(context: Any, builder: Any, signature: Any, array: Any) -> Any:
            return context.make_array(self.kind)(context, builder, array).shape

        return apply(lambda array: types.UniTuple(types.intp, array.ndim), emit, self)

    def __bool__(self) -> bool:
        raise TypeError("a kernel's value is not known while it is traced; use `with when(...)` or `choose`")

    def __getitem__(self, index: Any) -> Any:
        return apply(lambda base, _: base.dtype, lambda c, b, s, *v: b.load(address(c, b, s, *v)), self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        def emit(context: Any, builder: Any, signature: Any, base: Any, place: Any, given: Any) -> None:
            stored = context.cast(builder, given, signature.args[2], self.kind.dtype)
            builder.store(stored, address(context, builder, signature, base, place))

        apply(lambda *_: types.none, emit, self, index, value)


class Cell:
    """A variable that keeps its ``value`` through loops and branches."""

    def __init__(self, first: Any) -> None:
        self._kind, self._builder = first.kind, _WRITING.get()[1]
        self._place = self._builder and cgutils.alloca_once(self._builder, first.code.type)
        self.value = first

    @property
    def value(self) -> Any:
        return Value(self._kind, self._builder and self._builder.load(self._place))

    @value.setter
    def value(self, new: Any) -> None:
        if self._builder:
            self._builder.store(new.code, self._place)


def address(context: Any, builder: Any, signature: Any, base: Any, index: Any) -> Any:
    """Of an element of an operation's first argument, a contiguous array or a pointer, by its second."""
    if isinstance(signature.args[0], types.Array):
        base = context.make_array(signature.args[0])(context, builder, base).data
    return builder.gep(base, [context.cast(builder, index, signature.args[1], types.intp)])


def _define_operator(name: str, on_numbers: Callable[..., Any], result: Any = types.intp) -> None:
    function = getattr(operator, f"__{name}__")

    def emit(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
        numbers = (context.cast(builder, *pair, types.intp) for pair in zip(values, signature.args, strict=True))
        return on_numbers(builder, *numbers)

    def method(*operands: Any) -> Any:
        whole = all(isinstance(_kind_of(operand), types.Integer | types.Boolean) for operand in operands)
        return apply(lambda *_: result, emit, *operands) if whole else apply(*OPERATORS[function], *operands)

    setattr(Value, f"__{name}__", method)
    setattr(Value, f"__r{name}__", lambda right, left: method(left, right))


_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "fdiv", "floordiv": "udiv", "mod": "urem"}
_INSTRUCTIONS |= {"and": "and_", "or": "or_", "xor": "xor", "lshift": "shl", "rshift": "ashr"}
for _name, _instruction in _INSTRUCTIONS.items():
    _define_operator(_name, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(_name, lambda builder, a, b, sign=_sign: builder.icmp_signed(sign, a, b), types.boolean)


def _kind_of(item: Any) -> Any:
    if isinstance(item, Value):
        return item.kind
    if isinstance(item, tuple):
        return types.BaseTuple.from_types([types.unliteral(_kind_of(part)) for part in item])
    return types.IntegerLiteral(item) if type(item) is int else types.float64 if type(item) is float else typeof(item)


def _code_of(item: Any) -> Any:
    context, builder = _WRITING.get()
    if isinstance(item, Value):
        return item.code
    if isinstance(item, tuple):
        return context.make_tuple(builder, _kind_of(item), list(map(_code_of, item)))
    return context.get_dummy_value() if item is None else context.get_constant(types.unliteral(_kind_of(item)), item)


def _wrapped(kind: Any, code: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        codes = [None] * len(kind) if code is None else cgutils.unpack_tuple(_WRITING.get()[1], code, len(kind))
        return tuple(map(_wrapped, kind, codes))
    return None if kind == types.none else Value(types.unliteral(kind), code)


def apply(rule: Rule, emit: Callable[..., Any], *arguments: Any) -> Any:
    """Write one `operation`."""
    (context, builder), kinds = _WRITING.get(), list(map(_kind_of, arguments))
    if (result := rule(*kinds)) is None:
        raise TypeError(f"{emit.__name__} does not take {kinds}")
    return _wrapped(result, builder and emit(context, builder, result(*kinds), *map(_code_of, arguments)))


def register(function: Any, rule: Rule, literally: bool = True) -> None:
    """Tell Numba the type of a call of ``function``."""

    class Template(AbstractTemplate):
        key = function
        prefer_literal = literally

        def generic(self, arguments: Any, keywords: Any) -> Any:
            returned = rule(*arguments)
            return returned and returned(*arguments)

    infer_global(function, types.Function(Template))


def operation(rule: Rule, plain: Callable[..., Any] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Define an intrinsic, for kernels and traced helpers alike, by ``emit(context, builder, signature, *values)``.

    ``plain`` stands for it where Numba is switched off.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def call(*arguments: Any) -> Any:
            if _WRITING.get(None):
                return apply(rule, emit, *arguments)
            if plain is None:
                raise TypeError(f"{emit.__name__} exists only inside kernels")
            return plain(*arguments)

        register(call, rule)
        lower_builtin(call, types.VarArg(types.Any))(lambda c, b, sig, values: emit(c, b, sig, *values))
        call.__name__, call.__doc__ = emit.__name__, emit.__doc__
        return call

    return define


@contextlib.contextmanager
def _writing(context: Any, builder: Any) -> Iterator[None]:
    token = _WRITING.set((context, builder))
    try:
        yield
    finally:
        _WRITING.reset(token)


def traced(function: Callable[..., Any], returns: bool = True) -> Any:
    """Let kernels call this helper. Other traced helpers may call any function."""

    @functools.cache
    def rule(*kinds: Any) -> Any:
        if not returns:
            return types.none
        with _writing(None, None):
            return types.unliteral(_kind_of(function(*[_wrapped(kind, None) for kind in kinds])))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with _writing(context, builder):
            return _code_of(function(*map(_wrapped, signature.args, values)))

    register(function, rule, literally=False)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def subroutine(function: Callable[..., None]) -> Any:
    """A large traced helper that returns nothing. A kernel holds one copy of it, however often it calls it."""

    def emit(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
        kinds = tuple(map(types.unliteral, signature.args))
        name = f"{function.__module__}.{function.__name__}{kinds}".replace(" ", "")
        if name not in builder.module.globals:
            made = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), [value.type for value in values]), name)
            made.linkage = "internal"
            made.attributes.add("noinline")
            body = ir.IRBuilder(made.append_basic_block())
            with _writing(context, body):
                function(*map(_wrapped, kinds, made.args))
            body.ret_void()
        builder.call(builder.module.globals[name], values)
        return context.get_dummy_value()

    return functools.update_wrapper(operation(lambda *_: types.none)(emit), function)


def loop(stop: Any, start: Any = 0, step: Any = 1) -> Iterator[Any]:
    """Counts in the kernel, downwards only by a constant step. LLVM is told not to unroll or vectorise it."""
    builder = _WRITING.get()[1]
    if builder is None:
        yield Value(types.intp)
        return
    first, last, stride = (_code_of(0 + bound) for bound in (start, stop, step))
    before, sign = builder.block, ">" if isinstance(step, int) and step < 0 else "<"
    body, after = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed(sign, first, last), body, after)
    builder.position_at_end(body)
    index = builder.phi(first.type)
    index.add_incoming(first, before)
    yield Value(types.intp, index)
    following = builder.add(index, stride)
    index.add_incoming(following, builder.block)
    back = builder.cbranch(builder.icmp_signed(sign, following, last), body, after)
    back.set_metadata("llvm.loop", _left_alone(builder.module))
    builder.position_at_end(after)


def _left_alone(module: Any) -> Any:
    hints = [module.add_metadata(["llvm.loop.unroll.disable"]), module.add_metadata(["llvm.loop.disable_nonforced"])]
    # LLVM wants a loop's node to begin with itself.
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)
    return node


def when(test: Any) -> contextlib.AbstractContextManager[Any]:
    builder = _WRITING.get()[1]
    return contextlib.nullcontext() if builder is None else builder.if_then(_code_of(test))


@operation(lambda test, chosen, other: types.unliteral(chosen))
def choose(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
    """``chosen if test else other``."""
    return builder.select(*values)


@traced
def least(a: Any, b: Any) -> Any:
    """``min`` of two whole numbers, which Numba would compile as a helper."""
    return choose(a < b, a + 0, b + 0)
