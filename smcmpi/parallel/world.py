"""The ranks that work together. A single process is a world of one, and needs no MPI."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from math import inf, prod
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import SmcmpiError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

_NAP = 0.02


class World:
    """Collective operations. Array operations count in rows: slices along the first axis."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self.rank: int = comm.Get_rank() if comm is not None else 0
        self.size: int = comm.Get_size() if comm is not None else 1
        self.is_root = self.rank == 0
        self.comm: Any = comm if self.size > 1 else None
        # Of arrays: what this rank sent to others, and the size of each broadcast, counted once.
        self.bytes_sent = self.bytes_broadcast = 0

    def broadcast(self, value: T) -> T:
        """Root's value, pickled."""
        return value if self.comm is None else self.comm.bcast(value)

    def all_values(self, value: T) -> list[T]:
        """Every rank's value, pickled, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def gather_lists(self, values: list[T]) -> list[T]:
        """Every rank's values in turn, pickled, on root. The others get none."""
        if self.comm is None:
            return values
        return [value for part in self.comm.gather(values) or () for value in part]

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on root, and give every rank its result or its `SmcmpiError`."""
        outcome: Any = None
        if self.is_root:
            try:
                outcome = action()
            except SmcmpiError as error:
                outcome = error
        outcome = self.broadcast(outcome)
        if isinstance(outcome, SmcmpiError):
            raise outcome
        return outcome

    def split(self, group: int) -> World:
        """The world of the ranks that name the same group."""
        return World(self.comm and self.comm.Split(group, self.rank))

    @contextmanager
    def teams(self, count: int) -> Iterator[World]:
        """This rank's team. Rank r is in team r mod `count`, so the first teams are the largest."""
        if self.size <= count:
            yield World()
            return
        comm = self.comm.Split(self.rank % count, self.rank)
        yield World(comm)
        # Freeing is collective, so it is left out after an error that only some ranks may have met.
        comm.Free()

    def meets(self, seconds: float = inf, meanwhile: Callable[[], None] = lambda: None) -> bool:
        """Whether all ranks get here within `seconds`. Unlike MPI's barrier, it does not spin."""
        if self.comm is None:
            return True
        arrived, deadline = self.comm.Ibarrier(), time.monotonic() + seconds
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            meanwhile()
            time.sleep(_NAP)
        return True

    def broadcast_into(self, array: NDArray) -> None:
        if self.comm is not None:
            self.comm.Bcast(array)
            self.bytes_broadcast += array.nbytes

    def gather_rows(self, local: NDArray, rows: list[int], everywhere: bool = False) -> NDArray:
        """All ranks' rows in rank order: on root, with none elsewhere, or else on every rank."""
        if self.comm is None:
            return local
        receives = everywhere or self.is_root
        gathered = np.empty((sum(rows) if receives else 0, *local.shape[1:]), local.dtype)
        target = [gathered, _layout(rows, prod(local.shape[1:]))]
        if everywhere:
            self.comm.Allgatherv(np.ascontiguousarray(local), target)
        else:
            self.comm.Gatherv(np.ascontiguousarray(local), target if receives else None)
        self.bytes_sent += local.nbytes * (self.size - 1 if everywhere else not self.is_root)
        return gathered

    def scatter_rows(self, whole: NDArray, rows: list[int]) -> NDArray:
        """This rank's run of root's rows. The others' `whole` gives only the shape of a row."""
        if self.comm is None:
            return whole
        local = np.empty((rows[self.rank], *whole.shape[1:]), whole.dtype)
        source = [whole, _layout(rows, prod(whole.shape[1:]))]
        self.comm.Scatterv(source if self.is_root else None, local)
        self.bytes_sent += (whole.nbytes - local.nbytes) * self.is_root
        return local

    def swap_rows(self, outgoing: NDArray, sent: list[int], received: list[int]) -> NDArray:
        """Send consecutive runs of rows to each rank in turn, and return those that arrive."""
        if self.comm is None:
            return outgoing
        from mpi4py import MPI

        incoming = np.empty((sum(received), *outgoing.shape[1:]), outgoing.dtype)
        row_bytes = prod(outgoing.shape[1:]) * outgoing.itemsize
        # Counting in rows keeps a message of many gigabytes within MPI's 32-bit counts.
        row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
        self.comm.Alltoallv([outgoing, _layout(sent), row], [incoming, _layout(received), row])
        row.Free()
        self.bytes_sent += (sum(sent) - sent[self.rank]) * row_bytes
        return incoming


def _layout(rows: list[int], width: int = 1) -> tuple[list[int], list[int]]:
    counts = [count * width for count in rows]
    return counts, [0, *accumulate(counts[:-1])]
