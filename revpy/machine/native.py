"""LLVM code for the functions of `addresses` and `lanes`, and the hand-over of kernels to numba."""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, overload, register_model, type_callable

from revpy.machine import addresses, lanes
from revpy.machine.kernels import KERNELS, Array

# No reference counts and no allocation; division by zero gives infinity, as in C.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

_WORD, _REAL = ir.IntType(64), ir.DoubleType()
_LANES = ir.VectorType(_REAL, lanes.WIDTH)
_registered: set[Callable[..., Any]] = set()

Emitter = Callable[..., Any]


def register_kernels() -> None:
    """Tell numba of the kernels that were declared since the last call."""

    def register(function: Callable[..., Any], body: Callable[..., Any]) -> None:
        # numba lets a function return an array only if it counts references, even null ones.
        notes = getattr(body.__annotations__.get("return"), "__metadata__", ())
        options = OPTIONS | {"_nrt": any(isinstance(note, Array) for note in notes)}
        overload(function, jit_options=options, strict=False)(lambda *args, **kwargs: body)

    for function in KERNELS.keys() - _registered:
        register(function, KERNELS[function])
        _registered.add(function)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LANES)


register_model(LanesType)(_LanesModel)
word, real, vector = types.int64, types.float64, LanesType()


def _emits(
    function: Callable[..., Any], result: Any, *parameters: Any
) -> Callable[[Emitter], None]:
    """Declare `function` as instructions that the decorated `emit(builder, *arguments)` writes."""

    def declare(emit: Emitter) -> None:
        def typer(*given: Any) -> Any:
            # Operators serve other types too, so lanes must match exactly.
            fits = len(given) == len(parameters) and all(
                (a == vector) == (b == vector) for a, b in zip(given, parameters, strict=True)
            )
            return result(*parameters) if fits else None

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.numba_context = context
            value = emit(builder, *arguments)
            return context.get_dummy_value() if result == types.none else value

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: typer)
        lower_builtin(function, *parameters)(lower)

    return declare


def _pointer(builder: Any, address: Any, target: Any) -> Any:
    return builder.inttoptr(address, target.as_pointer())


def _memory_access(load: Any, store: Any, numba_type: Any, target: Any) -> None:
    @_emits(load, numba_type, word)
    def _load(builder: Any, address: Any) -> Any:
        return builder.load(_pointer(builder, address, target), align=8)

    @_emits(store, types.none, word, numba_type)
    def _store(builder: Any, address: Any, value: Any) -> None:
        builder.store(value, _pointer(builder, address, target), align=8)


def view(context: Any, builder: Any, array_type: Any, address: Any, shape: Sequence[Any]) -> Any:
    array = context.make_array(array_type)(context, builder)
    size = _WORD(array_type.dtype.bitwidth // 8)
    strides = [size] if len(shape) == 1 else [builder.mul(shape[1], size), size]
    data = _pointer(builder, address, context.get_data_type(array_type.dtype))
    context.populate_array(
        array, data=data, shape=list(shape), strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _array_view(function: Any, dtype: Any, dimensions: int) -> None:
    array_type = types.Array(dtype, dimensions, "C")

    @_emits(function, array_type, *[word] * (1 + dimensions))
    def _at(builder: Any, address: Any, *shape: Any) -> Any:
        return view(builder.numba_context, builder, array_type, address, shape)


_memory_access(addresses.load_word, addresses.store_word, word, _WORD)
_memory_access(addresses.load_real, addresses.store_real, real, _REAL)
_memory_access(lanes.load, lanes.store, vector, _LANES)
_array_view(addresses.vector_at, real, 1)
_array_view(addresses.indices_at, word, 1)
_array_view(addresses.matrix_at, real, 2)

type_callable(addresses.address_of)(lambda context: lambda array: word)
lower_builtin(addresses.address_of, types.Array)(
    lambda context, builder, signature, arguments: builder.ptrtoint(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, _WORD
    )
)

_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")


@_emits(addresses.generator_at, _GENERATOR, word)
def _generator(builder: Any, address: Any) -> Any:
    context = builder.numba_context
    bits_type = types.NumPyRandomBitGeneratorType("bit_generator")
    bits = cgutils.create_struct_proxy(bits_type)(context, builder)
    words = _pointer(builder, address, _WORD)
    fields = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")
    for index, field in enumerate(fields):
        setattr(bits, field, builder.load(builder.gep(words, [_WORD(index)])))
    generator = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
    generator.bit_generator = bits._getvalue()
    return generator._getvalue()


@_emits(addresses.call, real, word, word, word)
def _call(builder: Any, function: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(_REAL, [_WORD, _WORD])
    return builder.call(_pointer(builder, function, signature), arguments)


@_emits(addresses.load_shared, word, word)
def _load_shared(builder: Any, address: Any) -> Any:
    return builder.load_atomic(_pointer(builder, address, _WORD), "acquire", align=8)


@_emits(addresses.swap_shared, word, word, word)
def _swap_shared(builder: Any, address: Any, value: Any) -> Any:
    return builder.atomic_rmw("xchg", _pointer(builder, address, _WORD), value, "seq_cst")


@_emits(addresses.add_shared, word, word, word)
def _add_shared(builder: Any, address: Any, value: Any) -> Any:
    return builder.atomic_rmw("add", _pointer(builder, address, _WORD), value, "seq_cst")


@_emits(addresses.whole, word, real)
def _whole(builder: Any, x: Any) -> Any:
    above, below = (
        builder.fcmp_ordered(op, x, _REAL(s * 2.0**63)) for op, s in ((">", -1), ("<", 1))
    )
    return builder.select(builder.and_(above, below), builder.fptosi(x, _WORD), _WORD(-1))


def _shuffle(builder: Any, x: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(x, x, mask)


_emits(operator.add, vector, vector, vector)(ir.IRBuilder.fadd)
_emits(operator.sub, vector, vector, vector)(ir.IRBuilder.fsub)
_emits(operator.mul, vector, vector, vector)(ir.IRBuilder.fmul)


def _broadcast(builder: Any, x: Any) -> Any:
    first = builder.insert_element(ir.Constant(_LANES, ir.Undefined), x, _WORD(0))
    return _shuffle(builder, first, [0] * lanes.WIDTH)


_emits(lanes.splat, vector, real)(_broadcast)


@_emits(lanes.load_quad, vector, word)
def _load_quad(builder: Any, address: Any) -> Any:
    quad = builder.load(_pointer(builder, address, ir.VectorType(_REAL, lanes.QUAD)), align=8)
    return _shuffle(builder, quad, [lane % lanes.QUAD for lane in range(lanes.WIDTH)])


@_emits(lanes.multiply_add, vector, vector, vector, vector)
def _multiply_add(builder: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(_LANES, [_LANES] * 3)
    name = f"llvm.fmuladd.v{lanes.WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


@_emits(lanes.larger, vector, vector, vector)
def _larger(builder: Any, a: Any, b: Any) -> Any:
    # A NaN in `a` stays, so that it reaches the density.
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


@_emits(lanes.rotate, vector, vector)
def _rotate(builder: Any, x: Any) -> Any:
    return _shuffle(builder, x, [(lane + lanes.QUAD) % lanes.WIDTH for lane in range(lanes.WIDTH)])


@_emits(lanes.total, real, vector)
def _total(builder: Any, x: Any) -> Any:
    while (half := x.type.count // 2) > 0:
        low, high = list(range(half)), list(range(half, 2 * half))
        x = builder.fadd(_shuffle(builder, x, low), _shuffle(builder, x, high))
    return builder.extract_element(x, _WORD(0))


@_emits(lanes.any_above, types.boolean, vector, real)
def _any_above(builder: Any, x: Any, bound: Any) -> Any:
    bits = ir.IntType(lanes.WIDTH)
    above = builder.fcmp_ordered(">", x, _broadcast(builder, bound))
    return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))


@_emits(lanes.low_bits_as_exponent, vector, vector)
def _low_bits_as_exponent(builder: Any, x: Any) -> Any:
    words = ir.VectorType(_WORD, lanes.WIDTH)
    shifted = builder.shl(builder.bitcast(x, words), ir.Constant(words, [52] * lanes.WIDTH))
    return builder.bitcast(shifted, _LANES)
