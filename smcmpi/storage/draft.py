"""The file under HDF5 while a sealed file is written, and the checksum of a file."""

import io
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# Smaller writes, which are mostly HDF5's own, are read back for the checksum.
_LARGE_WRITE = 1 << 18
_CHUNK_BYTES = 1 << 20
# zlib's polynomial, with x⁰ as the highest of the 32 bits.
_POLYNOMIAL, _ONE = 0xEDB88320, 1 << 31


class _Run(NamedTuple):
    start: int
    stop: int
    checksum: int


class Draft(io.FileIO):
    """Large writes are checksummed as they pass and sent on to disk, so none fills the page cache.

    A failure to write is kept in `failure`, because HDF5 cannot close a file cleanly after one.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._runs: list[_Run] = []

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        start = self.tell()
        stop = start + len(whole)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        self._runs = [run for run in self._runs if run.stop <= start or run.start >= stop]
        if len(whole) >= _LARGE_WRITE:
            self._add_run(start, whole)
            self._leave_cache()
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            size = super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0
        self._runs = [run for run in self._runs if run.stop <= size]
        return size

    def checksum(self, start: int) -> int:
        """The CRC-32 from `start` to the end, where the file is left."""
        checksum = 0
        self.seek(start)
        for run in sorted(run for run in self._runs if run.start >= start):
            checksum = read_checksum(self, checksum, run.start - self.tell())
            checksum = _shifted(checksum, run.stop - run.start) ^ run.checksum
            self.seek(run.stop)
        return read_checksum(self, checksum)

    def _add_run(self, start: int, data: memoryview) -> None:
        follows = self._runs and self._runs[-1].stop == start
        before = self._runs.pop() if follows else _Run(start, start, 0)
        self._runs.append(_Run(before.start, start + len(data), zlib.crc32(data, before.checksum)))

    def _leave_cache(self) -> None:
        """Linux starts writing what is new, and frees what is on disk for the next write to use."""
        with suppress(OSError):
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_checksum(raw: io.FileIO, checksum: int = 0, count: int = 1 << 62) -> int:
    """Carry a CRC-32 on over the next `count` bytes, or to the end of the file."""
    while chunk := raw.read(min(count, _CHUNK_BYTES)):
        checksum, count = zlib.crc32(chunk, checksum), count - len(chunk)
    return checksum


def _shifted(checksum: int, count: int) -> int:
    """crc(A)·x^(8·count), since crc(A + B) = crc(A)·x^(8·|B|) + crc(B) modulo the polynomial."""
    power = _ONE >> 8
    while count:
        if count & 1:
            checksum = _product(checksum, power)
        power, count = _product(power, power), count >> 1
    return checksum


def _product(left: int, right: int) -> int:
    product = 0
    for degree in range(32):
        if left & _ONE >> degree:
            product ^= right
        right = right >> 1 ^ (_POLYNOMIAL if right & 1 else 0)
    return product
