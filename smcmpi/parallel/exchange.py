"""Copying particles into the slots of the dead, within a rank and from rank to rank.

It works on any [block, column, lane] arrays, without knowing what the columns mean.
"""

from collections.abc import Collection
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.parallel.world import World
from smcmpi.sampling.compiler import inlined, kernel
from smcmpi.sampling.lanes import LANES

# Copies are made a tile of moves and columns at a time, which stays in the first-level cache.
_MOVES_PER_TILE = 64
_COLUMNS_PER_TILE = 16
_WORDS = {4: np.uint32, 8: np.uint64}


class _End(NamedTuple):
    """Where copies come from or go to: these slots of an array, from this column on."""

    array: NDArray
    slots: NDArray
    column: int = 0


def copy_within(arrays: Collection[NDArray], ancestors: NDArray, slots: NDArray) -> None:
    """Copy each ancestor into its slot. No slot may also be an ancestor."""
    if len(slots):
        for array in arrays:
            if array.shape[1]:
                _copy(_End(array, ancestors), _End(array, slots), array.shape[1])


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
            _copy(_End(array, slots), _End(parcel, np.arange(len(slots)), column), array.shape[1])
        return rows

    def unpack(self, rows: NDArray, chosen: NDArray, slots: NDArray) -> None:
        for array, parcel, column in self._parts(rows):
            _copy(_End(parcel, chosen, column), _End(array, slots), array.shape[1])

    def _parts(self, rows: NDArray) -> list[tuple[NDArray, NDArray, int]]:
        """Each array, the rows seen as blocks of one lane of its type, and its first column."""
        return [
            (array, rows.view(array.dtype)[:, :, None], offset * 8 // array.itemsize)
            for array, offset in zip(self._arrays, self._offsets, strict=True)
            if len(rows)
        ]


def _copy(source: _End, target: _End, columns: int) -> None:
    word = _WORDS[source.array.itemsize]
    _copy_words(*(end._replace(array=end.array.view(word)) for end in (source, target)), columns)


@inlined
def _position(end: _End, move: int, offset: int) -> np.uint64:
    """Where a slot's column lies in the flat array, whose blocks have one lane or all of them."""
    slot, column, width = end.slots[np.uint64(move)], end.column + offset, end.array.shape[1]
    if end.array.shape[2] == 1:
        return np.uint64(slot * width + column)
    block, lane = np.uint64(slot) // np.uint64(LANES), np.uint64(slot) % np.uint64(LANES)
    return (block * np.uint64(width) + np.uint64(column)) * np.uint64(LANES) + lane


@inlined
def _copy_tiles(
    source: _End, target: _End, columns: int, strides: tuple[int, int], tile: int
) -> None:
    read, write, moves = source.array.reshape(-1), target.array.reshape(-1), len(target.slots)
    for first_move in range(0, moves, _MOVES_PER_TILE):
        for first in range(0, columns, tile):
            for move in range(first_move, min(first_move + _MOVES_PER_TILE, moves)):
                parent, child = _position(source, move, first), _position(target, move, first)
                for column in range(min(tile, columns - first)):
                    value = read[parent + np.uint64(column * strides[0])]
                    write[child + np.uint64(column * strides[1])] = value


@kernel
def _copy_words(source: _End, target: _End, columns: int) -> None:
    # The common cases are spelled out, so that their strides are constants.
    strides = source.array.shape[2], target.array.shape[2]
    if strides == (LANES, LANES):
        _copy_tiles(source, target, columns, (LANES, LANES), _COLUMNS_PER_TILE)
    elif strides == (1, 1):
        _copy_tiles(source, target, columns, (1, 1), columns)
    else:
        _copy_tiles(source, target, columns, strides, _COLUMNS_PER_TILE)
