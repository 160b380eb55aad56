"""Write the stored chains that every release must open: python -m tests.pmmh.make_fixture"""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import smcmpi
from smcmpi.storage.sealed import FORMAT_VERSION
from tests.pmmh.cases import write_outbreak

FOLDER = Path(__file__).parent / "format-1"
SETTINGS = {"pmmh.chains": 2, "pmmh.warmup": 10, "pmmh.max_draws": 8}


def main():
    target = FOLDER.with_name(f"format-{FORMAT_VERSION}")
    if target.exists():
        raise SystemExit(f"{target} exists, and the fixture of a released format never changes.")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        config = smcmpi.load_config(write_outbreak(Path(scratch)), SETTINGS)
        relative = json.loads(json.dumps(config.settings).replace(f"{scratch}/", ""))
        fit = smcmpi.pmmh(replace(config, settings=relative), out)
        shutil.copytree(out / "checkpoints", target / "checkpoints")
    np.savetxt(target / "sigma.txt", fit.posterior["rt.sigma"])


if __name__ == "__main__":
    main()
