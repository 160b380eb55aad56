"""Random bits that depend only on (seed, run, day, block, purpose).

A block opens a fresh generator for each purpose on each day. Results therefore cannot depend on
which rank holds the block, and a checkpoint needs no generator state.
"""

import hashlib
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import RowsType, double, single
from smcmpi.lanes.vector import LANES, Lanes, LanesType, splat

# Valid only inside the kernel that opened it.
Generator: TypeAlias = Any

# (key, day, the global number of this rank's first block): a plain tuple is the quickest to pass.
Tick: TypeAlias = tuple[int, int, int]
DAY = 1

# Sixteen sfc32 generators, each stepped four times a draw, keep the state in four registers.
_WIDTH = 16
_WORDS = ir.VectorType(ir.IntType(32), _WIDTH)
# Those words, a stock of draws, and how many of them are unused.
_STATE = ir.LiteralStructType(
    [ir.ArrayType(_WORDS, 4), LanesType(types.float32).vector, ir.IntType(32)]
)
_STOCK, _UNUSED = 1, 2
_GOLDEN = 0x9E3779B97F4A7C15


def random_key(*labels: int | str) -> int:
    """A 63-bit key for a seed and the labels that tell its runs or purposes apart."""
    text = "/".join(map(str, labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) >> 1


class _GeneratorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lane_generator")


@register_model(_GeneratorType)
class _GeneratorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, generator: _GeneratorType) -> None:
        super().__init__(manager, generator, _WORDS.as_pointer())


def _splitmix(builder: Any, value: Any) -> Any:
    """The SplitMix64 finaliser of a scalar or a vector."""

    def constant(number: int) -> Any:
        is_vector = isinstance(value.type, ir.VectorType)
        return value.type([number] * value.type.count if is_vector else number)

    value = builder.add(value, constant(_GOLDEN))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = builder.xor(value, builder.lshr(value, constant(shift)))
        value = builder.mul(mixed, constant(factor))
    return value


@intrinsic
def open_generator(typing: Any, tick: Any, block: Any, purpose: Any) -> Any:
    """The generator of this rank's block number `block`, on the caller's stack."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        key, day, first_block = cgutils.unpack_tuple(builder, args[0], 3)
        seed = key
        for label in (day, builder.add(first_block, args[1]), args[2]):
            seed = builder.xor(_splitmix(builder, seed), label)
        seeds = splat(builder, _splitmix(builder, seed), 2 * _WIDTH)
        steps = seeds.type([index * _GOLDEN % 2**64 for index in range(2 * _WIDTH)])
        words = _splitmix(builder, builder.add(seeds, steps))
        state = cgutils.alloca_once(builder, _STATE)
        builder.store(words, builder.bitcast(state, words.type.as_pointer()), align=64)
        builder.store(ir.IntType(32)(0), cgutils.gep_inbounds(builder, state, 0, _UNUSED))
        return builder.bitcast(state, _WORDS.as_pointer())

    return _GeneratorType()(types.UniTuple(types.int64, 3), types.int64, types.int64), emit


@intrinsic
def stock_of(typing: Any, generator: Any) -> Any:
    """A row for draws that are used one at a time, and a pointer to the number left in it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = builder.bitcast(args[0], _STATE.as_pointer())
        parts = [cgutils.gep_inbounds(builder, state, 0, part) for part in (_STOCK, _UNUSED)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.Tuple([RowsType(types.float32), types.CPointer(types.int32)])(generator), emit


@intrinsic
def random_bits(typing: Any, generator: Any) -> Any:
    """31 random bits in each lane, from Doty-Humphrey's sfc32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def by(bits: int) -> Any:
            return _WORDS([bits] * _WIDTH)

        def join(low: Any, high: Any) -> Any:
            count = 2 * low.type.count
            order = ir.VectorType(ir.IntType(32), count)(list(range(count)))
            return builder.shuffle_vector(low, high, order)

        slots = [builder.gep(args[0], [ir.IntType(32)(word)]) for word in range(4)]
        a, b, c, counter = (builder.load(slot, align=64) for slot in slots)
        parts = []
        for _ in range(LANES // _WIDTH):
            output = builder.add(builder.add(a, b), counter)
            rotated = builder.or_(builder.shl(c, by(21)), builder.lshr(c, by(11)))
            a = builder.xor(b, builder.lshr(b, by(9)))
            b = builder.add(c, builder.shl(c, by(3)))
            c = builder.add(rotated, output)
            counter = builder.add(counter, by(1))
            parts.append(builder.lshr(output, by(1)))
        for slot, word in zip(slots, (a, b, c, counter), strict=True):
            builder.store(word, slot, align=64)
        return join(join(*parts[:2]), join(*parts[2:]))

    return LanesType(types.int32)(generator), emit


@inlined
def uniform(random: Generator) -> Lanes:
    """Doubles strictly between 0 and 1."""
    return double(random_bits(random)) * 2.0**-31 + 2.0**-32


@inlined
def uniform_single(random: Generator) -> Lanes:
    """Singles in (0, 1]. They are finest near 0, so test a rare event as `u < p`."""
    return single(random_bits(random)) * 2.0**-31 + 2.0**-32
