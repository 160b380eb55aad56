"""Launch the pytest-mpi tests of tests/mpi on real ranks."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.support import ROOT, mpiexec

# Each rank keeps its own report. Under `-m mpi4py` one that fails ends the others.
RANK = """
import sys, pytest
from mpi4py import MPI
name = f"{sys.argv[1]}/rank_{MPI.COMM_WORLD.rank}_of_{MPI.COMM_WORLD.size}"
sys.exit(pytest.main([
    *"tests/mpi --only-mpi -x -q -p pytest_mpi -p pytest_timeout -p no:cacheprovider".split(),
    "--timeout=240", "--timeout-method=thread", f"--basetemp={name}", f"--junitxml={name}.xml",
]))
"""


@pytest.mark.parametrize("ranks", [2, 3, 5])
def test_every_mpi_test_passes_on_every_rank(ranks, tmp_path):
    outer = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    done = subprocess.run(
        [*mpiexec(ranks), sys.executable, "-m", "mpi4py", "-c", RANK, tmp_path],
        cwd=ROOT,
        env=outer | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    modules = {f"tests.mpi.{path.stem}" for path in (ROOT / "tests" / "mpi").glob("test_*.py")}
    for rank in range(ranks):
        report = ElementTree.parse(tmp_path / f"rank_{rank}_of_{ranks}.xml").find("testsuite")
        assert [report.get(kind) for kind in ("errors", "failures", "skipped")] == ["0", "0", "0"]
        assert {case.get("classname") for case in report.iter("testcase")} == modules
