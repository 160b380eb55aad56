"""Installing as a user would, into a new environment outside the checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]


class Environment:
    def __init__(self, folder):
        self.folder = folder
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)

    def call(self, program, *arguments, code=0):
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        # This path hides any MPI launcher that the machine has.
        if program == "smcmpi":
            variables["PATH"] = str(self.folder / "venv" / "bin")
        done = subprocess.run(
            [self.folder / "venv" / "bin" / program, *arguments],
            cwd=self.folder,
            env=variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done

    def demo(self):
        assert "The true Rt" in self.call("smcmpi", "demo", "-o", "out").stdout
        assert (self.folder / "out" / "report.html").stat().st_size
        summary = json.loads((self.folder / "out" / "summary.json").read_text())
        assert summary["status"] == "done"
        return summary


def test_a_wheel_runs_the_demo_on_one_process_with_no_mpi_library(tmp_path):
    user = Environment(tmp_path)
    user.call("pip", "wheel", "--no-deps", ROOT)
    user.call("pip", "install", "--no-compile", *tmp_path.glob("smcmpi-*.whl"))
    assert user.demo()["ranks"] == 1
    refusal = user.call("smcmpi", "demo", "-o", "two", "--ranks", "2", code=2).stderr
    assert "pip install mpich" in refusal


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_with_mpich_runs_the_demo_on_all_cores(tmp_path):
    user = Environment(tmp_path)
    # The pip that comes with Python 3.11 refuses a file URL that names no host.
    user.call("pip", "install", "--no-compile", f"smcmpi[mpich] @ git+file://localhost{ROOT}")
    assert user.demo()["ranks"] == len(os.sched_getaffinity(0))
