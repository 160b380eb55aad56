"""What tests in several folders share."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason=f"the reference cases are not at {SHARED}"
)


def command_line(*args):
    return [sys.executable, "-m", "smcmpi", *map(str, args)]


def smcmpi(*args, code=0, timeout=240, **options):
    """Run the command in a real process and check its exit code."""
    done = subprocess.run(
        command_line(*args), capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr or code == 1, done.stderr
    return done
