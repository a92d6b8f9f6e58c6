"""Eight floats that a kernel handles as one value, where the compiler would not vectorise by itself.

In a kernel, vectors take `+`, `-`, `*`, `/`, `abs`, `min` and `max`, and the functions below. Those
index a C-contiguous array as if it were flat, and check no bounds. The processor's own width does not matter.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)

_operation: Callable[[Any], Any] = intrinsic
"""Defines a function for kernels, which leave out its first argument. It returns a signature and its code."""


def blank_vectors(*shape: int) -> np.ndarray:
    """Zeros (*shape, WIDTH). Each vector lies within one cache line, which halves the cost of writing it."""
    size = math.prod(shape) * WIDTH
    spare = np.zeros(size + WIDTH)
    first = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[first : first + size].reshape(*shape, WIDTH)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("vector")


_VECTOR = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _holds(array: Any, *kinds: Any) -> bool:
    return array.layout == "C" and array.dtype in kinds


def _joined(builder: Any, numbers: list[Any]) -> Any:
    vector = _FLOATS(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _LANE(lane))
    return vector


@_operation
def spread(typing: Any, number: Any) -> Any:
    """`spread(number)` has that number in every lane."""
    return _VECTOR(types.float64), lambda _, builder, __, values: _joined(builder, [values[0]] * WIDTH)


@_operation
def load(typing: Any, array: Any, first: Any) -> Any:
    """`load(array, first)` is `array.flat[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=8)

    return (_VECTOR(array, types.int64), generate) if _holds(array, types.float64) else None


@_operation
def load_every(typing: Any, array: Any, first: Any, stride: Any) -> Any:
    """`load_every(array, first, stride)` is `array.flat[first::stride][:WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        offsets = [builder.mul(values[2], values[2].type(lane)) for lane in range(WIDTH)]
        return _joined(builder, [builder.load(builder.gep(address, [offset])) for offset in offsets])

    return (_VECTOR(array, types.int64, types.int64), generate) if _holds(array, types.float64) else None


@_operation
def store(typing: Any, array: Any, first: Any, vector: Any) -> Any:
    """`store(array, first, vector)` is the reverse of `load`. The array may also hold bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, stored = _address(context, builder, signature, values), values[2]
        if array.dtype == types.uint8:
            whole = builder.fptosi(stored, ir.VectorType(_LANE, WIDTH))
            stored = builder.trunc(whole, ir.VectorType(ir.IntType(8), WIDTH))
        builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=1)
        return context.get_dummy_value()

    fits = _holds(array, types.float64, types.uint8) and array.mutable
    return (types.void(array, types.int64, _VECTOR), generate) if fits else None


@_operation
def transpose(typing: Any, array: Any, first: Any) -> Any:
    """`transpose(array, first)` transposes the square of WIDTH vectors that begins there, in place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(_address(context, builder, signature, values), _FLOATS.as_pointer())
        places = [builder.gep(start, [_LANE(row)]) for row in range(WIDTH)]
        rows = [builder.load(place, align=8) for place in places]
        # Swap the corners of squares of side 2, 4 and 8. Only the second crosses AVX's 128-bit lanes.
        for side in 1, 2, 4:
            upper = [lane + (WIDTH - side) * bool(lane & side) for lane in range(WIDTH)]
            masks = [ir.Constant(ir.VectorType(_LANE, WIDTH), [at + by for at in upper]) for by in (0, side)]
            for top in (row for row in range(WIDTH) if not row & side):
                pair = rows[top], rows[top + side]
                rows[top], rows[top + side] = (builder.shuffle_vector(*pair, mask) for mask in masks)
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)
        return context.get_dummy_value()

    return (types.void(array, types.int64), generate) if _holds(array, types.float64) else None


@_operation
def where_above(typing: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """`where_above(a, b, then, otherwise)` is `np.where(a > b, then, otherwise)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _VECTOR(*[_VECTOR] * 4), generate


@_operation
def any_above(typing: Any, first: Any, second: Any) -> Any:
    """`any_above(a, b)` is `np.any(a > b)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_VECTOR, _VECTOR), generate


@_operation
def total(typing: Any, vector: Any) -> Any:
    """`total(vector)` is the sum of its lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = builder.extract_element(values[0], _LANE(0))
        for lane in range(1, WIDTH):
            result = builder.fadd(result, builder.extract_element(values[0], _LANE(lane)))
        return result

    return types.float64(_VECTOR), generate


def _define(function: Any, count: int, generate: Callable[..., Any]) -> None:
    def of_one(first: Any) -> Any:
        return _VECTOR if first == _VECTOR else None

    def of_two(first: Any, second: Any) -> Any:
        return _VECTOR if first == second == _VECTOR else None

    type_callable(function)(lambda _: of_one if count == 1 else of_two)
    lower_builtin(function, *[_Vector] * count)(lambda _, builder, __, values: generate(builder, *values))


def _magnitude(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(fabs, [vector])


for _function in operator.add, operator.iadd:
    _define(_function, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(abs, 1, _magnitude)
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
