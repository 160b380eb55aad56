"""The operations on lanes that are not operators: conversions, selection, and rows of state."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from smcmpi.lanes.vector import LANES, LanesType, common_type, convert, filled

# One block of a [block, column, lane] array. Indexing it by column reads or writes lanes.
Rows: TypeAlias = Any

_LONGEST_CHAIN = 5


def _conversion(dtype: Any) -> Any:
    @intrinsic
    def conversion(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return convert(context, builder, args[0], signature.args[0], signature.return_type)

        return (value.of(dtype) if isinstance(value, LanesType) else LanesType(dtype))(value), emit

    return conversion


# Each takes lanes or a scalar. `whole` rounds towards zero.
whole = _conversion(types.int32)
single = _conversion(types.float32)
double = _conversion(types.float64)


@intrinsic
def like(typing: Any, value: Any, model: Any) -> Any:
    """`value` as lanes of the precision of `model`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[0], signature.args[0], model)

    return model(value, model), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    common = common_type(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args[1:], signature.args[1:], strict=True)
        return builder.select(args[0], *(convert(context, builder, *p, common) for p in pairs))

    return common(mask, chosen, otherwise), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def first_lane(typing: Any, mask: Any) -> Any:
    """The number of the first lane that is true; there must be one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(builder.bitcast(args[0], ir.IntType(LANES)), cgutils.true_bit)

    return types.int64(mask), emit


@intrinsic
def lane_of(typing: Any, value: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return value.dtype(value, types.int64), emit


@intrinsic
def largest(typing: Any, value: Any) -> Any:
    """Of whole lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(args[0].type.element, [args[0].type])
        symbol = f"llvm.vector.reduce.smax.v{LANES}i32"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), args)

    return types.int32(LanesType(types.int32)), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    numbers = LanesType(types.int32)
    return numbers(), lambda *_: numbers.vector(list(range(LANES)))


@intrinsic
def sign_bit(typing: Any, value: Any) -> Any:
    """1 in the single lanes that are negative, and 0 in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = signature.return_type.vector
        return builder.lshr(builder.bitcast(args[0], bits), filled(bits, 31))

    return value.of(types.int32)(value.of(types.float32)), emit


@intrinsic
def look_up(typing: Any, table: Any, index: Any) -> Any:
    """Each lane's entry of a contiguous int32 array. Indices are unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        # Scalar loads beat gather instructions, and being atomic keeps LLVM from merging them.
        spilled = cgutils.alloca_once(builder, args[1].type)
        builder.store(args[1], spilled)
        lanes = builder.bitcast(spilled, data.type)
        _keep_in_memory(builder, lanes)
        for number in range(index.width):
            lane = builder.gep(lanes, [cgutils.intp_t(number)])
            position = builder.zext(builder.load_atomic(lane, "monotonic", 4), cgutils.intp_t)
            builder.store_atomic(builder.load(builder.gep(data, [position])), lane, "monotonic", 4)
        _keep_in_memory(builder, lanes)
        return builder.load(spilled)

    return index(table, index), emit


def _keep_in_memory(builder: Any, pointer: Any) -> None:
    """An empty instruction that might use it, or LLVM would move lanes one by one in registers."""
    builder.asm(ir.FunctionType(ir.VoidType(), [pointer.type]), "", "r,~{memory}", [pointer], True)


def _llvm_function(name: str) -> Any:
    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            shape = ir.FunctionType(args[0].type, [args[0].type])
            symbol = f"llvm.{name}.v{value.width}f{value.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), args)

        return value(value), emit

    return function


absolute = _llvm_function("fabs")
floor = _llvm_function("floor")
nearest = _llvm_function("rint")
sqrt = _llvm_function("sqrt")


def polynomial(for_single: Sequence[float], for_double: Sequence[float]) -> Any:
    """A lane function for Σ cₖxᵏ, with as many coefficients as its argument's precision needs."""

    @intrinsic
    def evaluate(typing: Any, x: Any) -> Any:
        coefficients = for_single if x.dtype == types.float32 else for_double

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def horner(terms: list[Any], at: Any) -> Any:
                total, *lower = reversed(terms)
                for term in lower:
                    product = builder.fmul(total, at, flags=("contract",))
                    total = builder.fadd(product, term, flags=("contract",))
                return total

            terms = [filled(args[0].type, c) for c in coefficients]
            if len(terms) > _LONGEST_CHAIN:
                # The even and the odd terms need not wait for each other.
                square = builder.fmul(args[0], args[0])
                terms = [horner(terms[first::2], square) for first in range(2)]
            return horner(terms, args[0])

        return x(x), emit

    return evaluate


def _float_layout(real: LanesType) -> tuple[ir.VectorType, int, int]:
    """The integer lanes of the same size, the number of mantissa bits, and the exponent bias."""
    bits = ir.VectorType(ir.IntType(real.dtype.bitwidth), real.width)
    return (bits, 23, 127) if real.dtype == types.float32 else (bits, 52, 1023)


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """2ᵏ for whole k held as reals, within the range of normal numbers."""
    bits, mantissa, bias = _float_layout(exponent)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real = args[0].type
        # Adding 2^mantissa leaves the biased exponent in the low bits.
        shifted = builder.fadd(args[0], filled(real, 2.0**mantissa + bias))
        moved = builder.shl(builder.bitcast(shifted, bits), filled(bits, mantissa))
        return builder.bitcast(moved, real)

    return exponent(exponent), emit


@intrinsic
def split_exponent(typing: Any, x: Any) -> Any:
    """(m, e) with x = m·2ᵉ and m between √½ and √2, for positive x."""
    bits, mantissa, bias = _float_layout(x)
    root_half = ((bias - 1) << mantissa) + int((2**0.5 - 1) * 2**mantissa)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        raw, shift = builder.bitcast(args[0], bits), filled(bits, mantissa)
        exponent = builder.ashr(builder.sub(raw, filled(bits, root_half)), shift)
        scaled = builder.bitcast(builder.sub(raw, builder.shl(exponent, shift)), args[0].type)
        narrow = builder.trunc(exponent, x.of(types.int32).vector)
        parts = scaled, builder.sitofp(narrow, args[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(x, 2)(x), emit


class RowsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"rows({dtype})")


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, rows: RowsType) -> None:
        super().__init__(manager, rows, LanesType(rows.dtype).vector.as_pointer())


@intrinsic
def rows_of(typing: Any, array: Any, block: Any) -> Any:
    """The rows of one block of a contiguous [block, column, lane] array. Indices are unchecked."""
    if array.ndim != 3 or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        first = builder.mul(args[1], builder.extract_value(view.shape, 1))
        rows = builder.bitcast(view.data, LanesType(array.dtype).vector.as_pointer())
        return builder.gep(rows, [first])

    return RowsType(array.dtype)(array, types.intp), emit


@intrinsic
def rows_from(typing: Any, rows: Any, column: Any) -> Any:
    """The rows that begin at this column."""
    return rows(rows, types.intp), lambda context, builder, _, args: builder.gep(args[0], args[1:])


@intrinsic
def entries_of(typing: Any, rows: Any) -> Any:
    """The rows' values one by one, to be indexed by column × LANES + lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(rows.dtype)(rows), emit


@type_callable(operator.getitem)
def _type_read(context: Any) -> Callable:
    return lambda rows, column: LanesType(rows.dtype) if isinstance(rows, RowsType) else None


@type_callable(operator.setitem)
def _type_write(context: Any) -> Callable:
    return lambda rows, column, value: types.none if isinstance(rows, RowsType) else None


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.intp)])


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=4)


@lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = convert(
        context, builder, args[2], signature.args[2], LanesType(signature.args[0].dtype)
    )
    builder.store(value, _address(context, builder, signature, args), align=4)
    return context.get_dummy_value()
