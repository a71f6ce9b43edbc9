"""SIMD operations for numba on vectors of 16 floats, which LLVM maps onto registers.

numba's own vectoriser keeps no sums in registers across a loop, and the kernels depend on that.
Offsets count elements from an array's start, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs do not know that it takes the first argument

LANES = 16
VECTOR = ir.VectorType(ir.FloatType(), LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


Vector = VectorType()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


def _vector_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, args), VECTOR.as_pointer())


@intrinsic
def zeros(_: Any) -> Any:
    return Vector(), lambda *_: ir.Constant(VECTOR, None)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Sixteen consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, args), align=4)

    return Vector(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _vector_address(context, builder, signature, args), align=4)

    return types.none(array, types.intp, Vector), generate


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    """One element, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args))
        first = builder.insert_element(ir.Constant(VECTOR, None), value, ir.IntType(32)(0))
        lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return builder.shuffle_vector(first, first, lane_zero)

    return Vector(array, types.intp), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return Vector(Vector, Vector), lambda _, builder, __, args: builder.fadd(*args)


@intrinsic
def relu(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(VECTOR, None)
        return builder.select(builder.fcmp_ordered("<", args[0], zero), zero, args[0])

    return Vector(Vector), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(get_or_insert_function(builder.module, kind, name), args)

    return Vector(Vector, Vector, Vector), generate


@intrinsic
def above(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i is set where a > b in lane i."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(Vector, Vector), generate


@njit(inline="always")
def accumulate_six(sums: Any, vector: Any, values: Any, start: int, cells: Any, stride: int) -> Any:
    """Add `vector` times each of six elements of `values` to its own sum."""
    return (
        multiply_add(vector, broadcast(values, start + cells[0] * stride), sums[0]),
        multiply_add(vector, broadcast(values, start + cells[1] * stride), sums[1]),
        multiply_add(vector, broadcast(values, start + cells[2] * stride), sums[2]),
        multiply_add(vector, broadcast(values, start + cells[3] * stride), sums[3]),
        multiply_add(vector, broadcast(values, start + cells[4] * stride), sums[4]),
        multiply_add(vector, broadcast(values, start + cells[5] * stride), sums[5]),
    )
