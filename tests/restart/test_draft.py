"""The checksum that a draft keeps as it is written, against zlib's of the finished file."""

import zlib

import numpy as np
import pytest

from smcmpi.storage import draft, sealed

LARGE = draft._LARGE_WRITE


@pytest.mark.parametrize("seed", range(20))
def test_the_checksum_survives_gaps_overwrites_and_cuts(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "draft"
    with draft.Draft(path) as raw:
        for _ in range(12):
            if random.random() < 0.5:
                raw.seek(random.integers(12 * LARGE))
            size = random.choice([1, 100, LARGE, LARGE + random.integers(LARGE)])
            raw.write(random.bytes(size))
            if random.random() < 0.1:
                raw.truncate(random.integers(512, 12 * LARGE))
        checksum, length = raw.checksum(512), raw.tell()
    content = path.read_bytes()
    assert (checksum, length) == (zlib.crc32(content[512:]), len(content))


def test_large_arrays_are_sealed_without_being_read_back(tmp_path, monkeypatch):
    path, values = tmp_path / "a.h5", np.random.default_rng(1).random((3, LARGE))
    read_back = []

    def read(raw, count):
        read_back.append(len(chunk := draft.io.FileIO.read(raw, count)))
        return chunk

    monkeypatch.setattr(draft.Draft, "read", read)
    with sealed.create_sealed(path, "test") as file:
        sealed.write_tree(file, {"first": values[0], "small": 1, "rest": values[1:]})
    content = path.read_bytes()
    seal = b"smcmpi sealed bytes=%d crc32=%08x\n" % (len(content), zlib.crc32(content[512:]))
    assert content.startswith(seal)
    assert sum(read_back) == len(content) - 512 - values.nbytes
