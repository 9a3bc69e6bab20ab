"""Sixteen float32 values that kernels treat as one number.

Left to itself, the compiler vectorises loops this short poorly. `Lanes` maps straight to an LLVM
vector, which becomes whatever SIMD the processor has. It supports + - * / with lanes or scalars.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rtspindle.dsp.compiling import kernel

LANES = 16
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (_lanes(a), _generator(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (_lanes(a, b), _generator(emit)))


def _emit_multiply_add(builder: Any, *operands: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, operands)


def _emit_exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), _INTEGERS([23] * LANES))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * LANES)), _VECTOR)


def _emit_mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _INTEGERS), _INTEGERS([0x007FFFFF] * LANES))
    return builder.bitcast(builder.or_(fraction, _INTEGERS([0x3F800000] * LANES)), _VECTOR)


def _emit_power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), _VECTOR)


def _emit_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    """By halves, in a fixed order, so that every processor gives the same result."""

    def emit(builder: Any, a: Any) -> Any:
        for half in (8, 4, 2, 1):
            a = combine(builder, a, builder.shuffle_vector(a, a, _INTEGERS([k ^ half for k in range(LANES)])))
        return builder.extract_element(a, ir.IntType(32)(0))

    return intrinsic(lambda typing, a: (types.float32(a), _generator(emit)))


spread = _unary(lambda builder, a: a)
maximum = _binary(_emit_larger)
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
multiply_add: Any = intrinsic(lambda typing, a, b, c: (_lanes(a, b, c), _generator(_emit_multiply_add)))
# Each value moves up one lane, and the second argument enters lane 0.
shifted = _binary(lambda builder, a, b: builder.shuffle_vector(a, b, _INTEGERS([LANES, *range(LANES - 1)])))
total = _reduction(ir.IRBuilder.fadd)
largest = _reduction(_emit_larger)
_truncated = _unary(lambda builder, a: builder.sitofp(builder.fptosi(a, _INTEGERS), _VECTOR))
_power_of_two = _unary(_emit_power_of_two)
_exponent = _unary(_emit_exponent)
_mantissa = _unary(_emit_mantissa)


def _define(operation: Any, emit: Callable[..., Any]) -> None:
    implementation = _binary(emit)
    options: Any = {"forceinline": True, "no_cpython_wrapper": True}
    overload(operation, jit_options=options)(
        lambda a, b: (lambda a, b: implementation(a, b)) if _lanes in (a, b) else None
    )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _load(typing: Any, array: Any, offset: Any) -> Any:
    """The lanes that start `offset` elements into a contiguous float32 array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_VECTOR)

    return (_lanes(array, offset), generate) if _holds_lanes(array) else None


def _store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, offset, _lanes), generate) if _holds_lanes(array) else None


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


@kernel
def log(positive: Lanes) -> Lanes:
    """The natural logarithm, within 2e-5, from the series of artanh."""
    mantissa = _mantissa(positive)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    squared = z * z
    series = multiply_add(multiply_add(multiply_add(squared, 2 / 7, 2 / 5), squared, 2 / 3), squared, 2.0)
    return multiply_add(_exponent(positive), 0.6931471805599453, z * series)


@kernel
def exp(exponent: Lanes) -> Lanes:
    """The exponential, within 0.1%, from its series. Exponents beyond 40 either way count as that."""
    octaves = minimum(maximum(exponent, -40.0), 40.0) * 1.4426950408889634
    whole = _truncated(octaves + 64.5) - 64.0
    z = (octaves - whole) * 0.6931471805599453
    return _power_of_two(whole) * multiply_add(multiply_add(multiply_add(z, 1 / 6, 0.5), z, 1.0), z, 1.0)
