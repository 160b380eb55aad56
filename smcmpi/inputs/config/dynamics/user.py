"""The keys of `kind = "module:Class"`, which are the user's to choose."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smcmpi.inputs.config import values
from smcmpi.inputs.entry import Entry
from smcmpi.settings.config import Config, UserModel
from smcmpi.settings.forms.values import Period


def read(section: Mapping[str, Any], entry: Entry, period: Period) -> UserModel:
    kind, folder = section["kind"], section["folder"]
    if not re.fullmatch(r"[\w.-]+:\w+", kind):
        raise (entry / "kind").refuse(
            'should be "module:Class", for a module.py beside the config or in `folder`.', kind
        )
    if not isinstance(folder, str):
        raise (entry / "folder").refuse("should be the folder of the module, in quotes.", folder)
    parameters, options = {}, {}
    for name, value in section.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number or (isinstance(value, dict) and "dist" in value):
            parameters[name] = values.scalar(value, entry / name)
        elif name not in ("kind", "folder"):
            _refuse_unstorable(value, entry / name)
            options[name] = value
    return UserModel(kind, Path(folder), parameters, options)


def check(config: Config, top: Entry) -> None:
    """It takes any streams."""


def _refuse_unstorable(value: Any, entry: Entry) -> None:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_unstorable(item, entry / name)
    elif isinstance(value, float) and math.isinf(value):
        raise entry.refuse("cannot be stored with the results. Give a finite value.", value)
