"""The [scenarios.NAME] sections."""

from collections.abc import Mapping
from typing import Any, get_args

from smcmpi.inputs.config import values
from smcmpi.inputs.config.offsets import require_plain_name
from smcmpi.inputs.entry import Entry, folded, suggestion
from smcmpi.inputs.schema import ScenarioKeys, checked
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Period, Range, Schedule
from smcmpi.settings.scenarios import NO_CHANGE, Factor, Scenario

_FACTORS = Range(0.0, 100.0)


def read_scenarios(
    sections: Mapping[str, Mapping[str, Any]], entry: Entry, config: Config
) -> tuple[Scenario, ...]:
    if sections and not config.forecast.days:
        raise entry.refuse("change the forecast, and there is none. Set forecast.days.")
    return tuple(_scenario(name, keys, entry / name, config) for name, keys in sections.items())


def _scenario(name: str, section: Mapping[str, Any], entry: Entry, config: Config) -> Scenario:
    require_plain_name(name, entry)
    if name == NO_CHANGE.name:
        raise entry.refuse("is the name of the forecast without any change. Rename the scenario.")
    keys, geography = checked(ScenarioKeys, section, entry), config.regions or config.model
    given = {key: x for key in get_args(Factor) if (x := getattr(keys, key)) is not None}
    imports = getattr(geography, "imports", None)
    idle = {
        "mobility_factor": not getattr(geography, "mobility", None) and "the model has no mobility",
        "imports_factor": (imports is None or not imports[-limits.REPEATED_DAYS :].any())
        and "the last three weeks have no imports to go on",
    }
    for key in given.keys() & idle.keys():
        if idle[key] and given[key] != 1:
            entry.warn(Code.IDLE_SCENARIO, f"{entry / key} changes nothing, since {idle[key]}.")
    factors = {key: _factor(value, entry / key, config) for key, value in given.items()}
    return Scenario(name, **factors, regions=_regions(keys.regions, entry / "regions", config))


def _factor(value: Any, entry: Entry, config: Config) -> Schedule[float]:
    """It is 1 before its first date."""
    onwards = Period(config.start, limits.LATEST_DATE)
    if values.is_dated(value):
        first = str(limits.EARLIEST_DATE)
        value = {first: 1.0} | value
    factor = values.schedule(value, entry, onwards, lambda x, at: values.number(x, at, _FACTORS))
    last = config.days + config.forecast.days
    if any(0 < day < config.days for day in factor.days) and factor.on(config.days) != 1:
        entry.warn(
            Code.IDLE_SCENARIO,
            f"{entry} begins within the data, which already show what happened then. It applies "
            f"only from {config.date_of(config.days)}, on top of the Rt, travel or imports so far.",
        )
    elif set(factor.values) != {1.0} and all(factor.on(d) == 1 for d in range(config.days, last)):
        entry.warn(
            Code.IDLE_SCENARIO,
            f"{entry} changes nothing in the forecast, which runs from "
            f"{config.date_of(config.days)} to {config.date_of(last - 1)}.",
        )
    return factor


def _regions(given: list[str] | None, entry: Entry, config: Config) -> tuple[int, ...] | None:
    if given is None:
        return None
    names = config.regions.names if config.regions else getattr(config.model, "regions", ())
    if not names:
        raise entry.refuse("cannot apply, since the model has no regions. Remove it.")
    index_of = {folded(name): index for index, name in enumerate(names)}
    for name in given:
        if folded(name) not in index_of:
            raise entry.refuse(f"is not a region. {suggestion(name, names, 'regions')}", name)
    chosen = tuple(sorted({index_of[folded(name)] for name in given}))
    return chosen if len(chosen) < len(names) else None
