"""The keys of `kind = "sir"` that depend on one another, or on the streams."""

from typing import Any, cast

from smcmpi.inputs.config import values
from smcmpi.inputs.entry import Entry, suggestion
from smcmpi.settings.config import Config, Sir
from smcmpi.settings.forms.values import Period, Prior, Range, Schedule


def read(keys: dict[str, Any], entry: Entry, period: Period) -> Sir:
    everyone = Range(0.0, keys["population"], reason="that is the whole population")
    first = keys["initial_infectious"]
    written = {"dist": first.dist, **first.args} if isinstance(first, Prior) else first
    values.initial(written, entry / "initial_infectious", everyone)
    return Sir(**keys)


def check(config: Config, top: Entry) -> None:
    if (name := cast(Sir, config.model).quarantine) is None:
        return
    streams = {stream.name: stream for stream in config.streams}
    if name not in streams:
        advice = suggestion(name, streams, "enabled streams")
        raise (top / "model" / "quarantine").refuse(f"is not an enabled stream. {advice}", name)
    stream, entry = streams[name], top / "streams" / name
    if stream.key_of_totals:
        raise (entry / stream.key_of_totals).refuse(
            "gives totals, but model.quarantine removes each day's count. Give daily counts."
        )
    if not isinstance(stream.probability, Schedule) or stream.probability.dated:
        raise (entry / "probability").refuse(
            "changes with time, but model.quarantine takes it as the constant rate of removal "
            "that links Rt to transmission. Give one number or one prior."
        )
