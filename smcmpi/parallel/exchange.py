"""Copying particles into the slots of the dead, within a rank and from rank to rank.

It works on any [block, column, lane] arrays, without knowing what the columns mean.
"""

from collections.abc import Collection
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.vector import LANES
from smcmpi.parallel.world import World

# This many moves are made together, column by column, so that their blocks are read in order.
_MOVES_PER_SWEEP = 128
_WORDS = {4: np.uint32, 8: np.uint64}

# Where copies come from or go to: an array, its slots and its first column. A plain tuple is the
# quickest to pass.
_End = tuple[NDArray, NDArray, int]


def copy_within(arrays: Collection[NDArray], ancestors: NDArray, slots: NDArray) -> None:
    """Copy each ancestor into its slot. No slot may also be an ancestor."""
    if len(slots):
        for array in arrays:
            if array.shape[1]:
                _copy((array, ancestors, 0), (array, slots, 0), array.shape[1])


def exchange(
    world: World, bounds: list[int], arrays: Collection[NDArray], ancestors: NDArray, slots: NDArray
) -> None:
    """As `copy_within`, for ascending global slots of which rank r holds from `bounds[r]` on.

    An ancestor crosses to a rank once, however many copies it gets there.
    """
    if world.size == 1:
        copy_within(arrays, ancestors, slots)
        return
    first, stop = bounds[world.rank : world.rank + 2]
    # Both lists ascend, so the moves out of a rank, and those into it, are runs of them.
    leaving = slice(*np.searchsorted(ancestors, (first, stop)))
    arriving = slice(*np.searchsorted(slots, (first, stop)))

    destination = np.searchsorted(bounds, slots[leaving], side="right") - 1
    sends = _starts_of_runs(ancestors[leaving]) | _starts_of_runs(destination)
    sends &= destination != world.rank
    parents, children = ancestors[arriving], slots[arriving] - first
    remote = (parents < first) | (parents >= stop)
    is_new = _starts_of_runs(parents[remote])
    origin = np.searchsorted(bounds, parents[remote][is_new], side="right") - 1

    parcel = _Parcel(arrays)
    incoming = world.swap_rows(
        parcel.pack(ancestors[leaving][sends] - first),
        np.bincount(destination[sends], minlength=world.size).tolist(),
        np.bincount(origin, minlength=world.size).tolist(),
    )
    copy_within(arrays, parents[~remote] - first, children[~remote])
    parcel.unpack(incoming, np.cumsum(is_new) - 1, children[remote])


def _starts_of_runs(values: NDArray) -> NDArray[np.bool_]:
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


class _Parcel:
    """All of a particle's columns as one row of 8-byte words, so that one message carries all."""

    def __init__(self, arrays: Collection[NDArray]) -> None:
        self._arrays = [array for array in arrays if array.shape[1]]
        words = [-(-array.shape[1] * array.itemsize // 8) for array in self._arrays]
        *self._offsets, self._words = [0, *accumulate(words)]

    def pack(self, slots: NDArray) -> NDArray:
        rows = np.empty((len(slots), self._words), np.uint64)
        for array, parcel, column in self._parts(rows):
            _copy((array, slots, 0), (parcel, np.arange(len(slots)), column), array.shape[1])
        return rows

    def unpack(self, rows: NDArray, chosen: NDArray, slots: NDArray) -> None:
        for array, parcel, column in self._parts(rows):
            _copy((parcel, chosen, column), (array, slots, 0), array.shape[1])

    def _parts(self, rows: NDArray) -> list[tuple[NDArray, NDArray, int]]:
        """Each array, the rows seen as blocks of one lane of its type, and its first column."""
        return [
            (array, rows.view(array.dtype)[:, :, None], offset * 8 // array.itemsize)
            for array, offset in zip(self._arrays, self._offsets, strict=True)
            if len(rows)
        ]


def _copy(source: _End, target: _End, columns: int) -> None:
    word, starts = _WORDS[source[0].itemsize], np.empty((_MOVES_PER_SWEEP, 2), np.uint64)
    source, target = (source[0].view(word), *source[1:]), (target[0].view(word), *target[1:])
    _copy_words(source, target, columns, starts)


@inlined
def _position(end: _End, move: int) -> np.uint64:
    """Where a move starts in the flat array, whose blocks have one lane or all of them."""
    array, slots, column = end
    if array.shape[2] == 1:
        return np.uint64(slots[move] * array.shape[1] + column)
    block, lane = divmod(np.uint64(slots[move]), np.uint64(LANES))
    return (block * np.uint64(array.shape[1]) + np.uint64(column)) * np.uint64(LANES) + lane


@inlined
def _sweep(flat: tuple, strides: tuple[int, int], starts: NDArray, first: int, count: int) -> None:
    """Copy `count` columns from `first` on. Constant strides vectorise, and a count unrolls."""
    read, write = flat
    for move in range(len(starts)):
        parent, child = starts[move, 0], starts[move, 1]
        for column in range(count):
            value = read[parent + np.uint64((first + column) * strides[0])]
            write[child + np.uint64((first + column) * strides[1])] = value


@kernel
def _copy_words(source: _End, target: _End, columns: int, room: NDArray) -> None:
    flat, moves = (source[0].reshape(-1), target[0].reshape(-1)), len(target[1])
    strides = source[0].shape[2], target[0].shape[2]
    for first_move in range(0, moves, len(room)):
        starts = room[: moves - first_move]
        for move in range(len(starts)):
            starts[move, 0] = _position(source, first_move + move)
            starts[move, 1] = _position(target, first_move + move)
        if strides == (1, 1):
            _sweep(flat, (1, 1), starts, 0, columns)
            continue
        for first in range(0, columns - 1, 2):
            _sweep(flat, strides, starts, first, 2)
        if columns % 2:
            _sweep(flat, strides, starts, columns - 1, 1)
