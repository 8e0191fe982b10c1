"""SIMD vectors of `WIDTH` float64 numbers, for compiled loops. LLVM maps them to the registers that the CPU has.

Left to itself LLVM vectorises only the innermost loop, which in the rate HMM is a short sum over a few rate states.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

WIDTH, _FLOAT_BYTES = 16, 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_Intrinsic = tuple[Any, Callable[..., Any]]


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("sagpr_simd_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, own: _VectorType) -> None:
        super().__init__(manager, own, _LLVM_VECTOR)


def _intrinsic(definition: Callable[..., _Intrinsic]) -> Callable[..., Any]:
    """Make a numba intrinsic. `definition` takes a typing context and argument types, but callers pass only values."""
    return intrinsic(definition)


def _address(context: Any, builder: Any, kind: Any, values: Any, index: Any) -> Any:
    """A pointer to the SIMD vector that starts at `values[index]`."""
    data = context.make_array(kind)(context, builder, values).data
    return builder.bitcast(builder.gep(data, [index]), _LLVM_VECTOR.as_pointer())


@_intrinsic
def load(_: Any, values: Any, index: Any) -> _Intrinsic:
    """The SIMD vector `values[index : index + WIDTH]` of a contiguous float64 array. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, values, *given), align=_FLOAT_BYTES)

    return _VECTOR(values, types.int64), build


@_intrinsic
def store(_: Any, values: Any, index: Any, vector: Any) -> _Intrinsic:
    """Write a SIMD vector to `values[index : index + WIDTH]`. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        *place, stored = given
        builder.store(stored, _address(context, builder, values, *place), align=_FLOAT_BYTES)

    return types.void(values, types.int64, _VECTOR), build


@_intrinsic
def broadcast(_: Any, number: Any) -> _Intrinsic:
    """Broadcast one number to every element of a SIMD vector."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = builder.insert_element(_LLVM_VECTOR(ir.Undefined), given[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _VECTOR(types.float64), build


@_intrinsic
def multiply_add(_: Any, total: Any, left: Any, right: Any) -> _Intrinsic:
    """The elementwise multiply-add total + left × right of SIMD vectors, fused if the CPU can."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        name = f"llvm.fmuladd.v{WIDTH}f64"
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        addend, *factors = given
        return builder.call(function, [*factors, addend])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), build


@_intrinsic
def product_above(_: Any, left: Any, right: Any, least: Any) -> _Intrinsic:
    """The elementwise product of two SIMD vectors, flushed to 0 where it is below `least`."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        *factors, threshold = given
        product = builder.fmul(*factors)
        return builder.select(builder.fcmp_ordered("<", product, threshold), _LLVM_VECTOR(None), product)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), build


@_intrinsic
def horizontal_sum(_: Any, vector: Any) -> _Intrinsic:
    """The sum of a SIMD vector's elements, added pairwise in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        terms = [builder.extract_element(given[0], ir.IntType(32)(index)) for index in range(WIDTH)]
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_VECTOR), build
