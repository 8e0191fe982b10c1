"""Vectors of `WIDTH` numbers, for compiled loops. LLVM maps them to whatever registers the processor has.

Left to itself it vectorises only the innermost loop, which here is a short sum over deviations.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_Built = tuple[Any, Callable[..., Any]]


class _Lanes(types.Type):
    pass


_LANES = _Lanes("sagpr_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, own: _Lanes) -> None:
        super().__init__(manager, own, _VECTOR)


def _instruction(definition: Callable[..., _Built]) -> Callable[..., Any]:
    """A function for loops to call, without the first argument. The definition sees its arguments' types."""
    return intrinsic(definition)


def _address(context: Any, builder: Any, kind: Any, values: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, values).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@_instruction
def load(_: Any, values: Any, index: Any) -> _Built:
    """The numbers of a contiguous float64 array from `index` on. Nothing checks that they are within it."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, values, *given), align=8)

    return _LANES(values, types.int64), build


@_instruction
def store(_: Any, values: Any, index: Any, lanes: Any) -> _Built:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, values, *given[:2]), align=8)

    return types.void(values, types.int64, _LANES), build


@_instruction
def spread(_: Any, number: Any) -> _Built:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), given[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float64), build


@_instruction
def add_product(_: Any, total: Any, left: Any, right: Any) -> _Built:
    """total + left × right."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        name = f"llvm.fmuladd.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), name)
        return builder.call(function, [*given[1:], given[0]])

    return _LANES(_LANES, _LANES, _LANES), build


@_instruction
def product_above(_: Any, left: Any, right: Any, least: Any) -> _Built:
    """left × right, or 0 where that is below `least`."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        product = builder.fmul(given[0], given[1])
        return builder.select(builder.fcmp_ordered("<", product, given[2]), _VECTOR(None), product)

    return _LANES(_LANES, _LANES, _LANES), build


@_instruction
def total_of(_: Any, lanes: Any) -> _Built:
    """The sum over the lanes."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        terms = [builder.extract_element(given[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_LANES), build
