"""Write the format-1 files that every later release must open: `make fixtures`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import smcmpi
from smcmpi.workflows.examples import write_example

FOLDER = Path(__file__).resolve().parent / "format1"
SMALL = """extends = "config.toml"
end = 2025-01-19

[filter]
particles = 64
lag = 3
paths = 10

[forecast]
days = 2
"""

if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    write_example("seir", FOLDER)
    for path in FOLDER.glob("truth.*"):
        path.unlink()
    (FOLDER / "small.toml").write_text(SMALL)
    config = smcmpi.load_config(FOLDER / "small.toml")
    relative = json.loads(json.dumps(config.settings).replace(f"{FOLDER}/", ""))
    smcmpi.run(replace(config, settings=relative), FOLDER / "fit")
