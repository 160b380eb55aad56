"""Each model is bit-identical across rank counts and across a restart."""

import json
import subprocess
import sys

import numpy as np
import pytest

from smcmpi import run
from smcmpi.parallel.world import World
from tests.inference.same_results import COUNTS, RUNS, config_of, pooled_paths, write_all
from tests.support import ROOT, assert_same_results, load, mpiexec


@pytest.mark.parametrize("ranks", [3, pytest.param(2, marks=pytest.mark.slow)])
def test_one_rank_gives_the_results_of_several_and_continues_their_runs(ranks, tmp_path):
    write_all(tmp_path)
    command = [
        *mpiexec(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        "tests.inference.same_results",
    ]
    subprocess.run(
        [*command, tmp_path], cwd=ROOT, stdin=subprocess.DEVNULL, timeout=280, check=True
    )

    for name in RUNS:
        config, out = config_of(tmp_path, name), tmp_path / name / "out"
        alone = run(config)
        assert_same_results(alone, load(tmp_path / name / "whole.nc"))
        assert_same_results(alone, run(config, out))
        assert json.loads((out / "summary.json").read_text())["days_computed"] < len(COUNTS["a"]), (
            name
        )
    np.testing.assert_array_equal(np.load(tmp_path / "pooled.npy"), pooled_paths(tmp_path, World()))
