"""What changed between two configs: the model itself, or its inputs from some day on.

Both come from the typed config, so a table that is moved or saved in another way is no change.
Checkpoints store them, so a release must not change how an existing entry is worked out. Whatever
came after format 1 is left out while it has its default: an absent key means its default, and so
does a digest of 0.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.config import Config, Mobility, Regions, RtSettings, Seir, UserModel
from smcmpi.settings.days import WEEK
from smcmpi.settings.declarations import Kind
from smcmpi.settings.forms.values import Schedule
from smcmpi.settings.habits.derived import (
    completeness_by_day,
    daily_inputs,
    empirical_sd,
    is_mixed,
    starts_of_reports,
)
from smcmpi.settings.own_source import is_beside, module_name, source_of
from smcmpi.settings.regions import config_of_region, starts_from_own_counts
from smcmpi.settings.streams import Logistic, StreamSettings
from smcmpi.settings.timescales import first_days, look_ahead_days

# A digest of each day's value, by kind of input.
Digests = dict[str, NDArray[np.uint64]]


_SOURCE = "the source of model.kind"

# What format 1 wrote even at its default. Nothing is ever added here.
_FORMAT_1 = {
    "model": "import_amplification return_home_days latent_days presymptomatic_days "
    "infectious_days asymptomatic_fraction presymptomatic_infectiousness "
    "asymptomatic_infectiousness infections initial_days immunity_days quarantine",
    "StreamSettings": "delay probability weekday_effect interval",
    "FilterSettings": "particles parameter_particles lag seed resampling resample_below smoother",
    "filter": "particles lag seed resampling resample_below smoother paths",
    "forecast": "days",
    "pmmh": "chains max_draws min_ess max_rhat smoothing_draws",
    "backtest": "every_days",
    "Parameter": "low high",
    "DelayPart": "pmf",
}
# Format 1 also wrote these values for the keys of the processes and likelihoods not chosen.
_FORMAT_1_RT = {
    **{"initial": 1, "constant_until": 0, "sigma": 0, "a": 1, "mu": 0, "jump_probability": 0},
    **{"jump_up": Schedule.constant(0), "value": Schedule.constant(1)},
}
_FORMAT_1_NOISE = {"shape": 0, "dispersion": 0, "sd": 0}
# Format 1 leaves these out of the identity while they are dated. Their digests compare them.
_FORMAT_1_DATED = {"jump_up", "value", "delay", "probability"}
# These fields have digests or entries of their own, or do not change the particles.
_NOT_IDENTITY = {
    *("regions", "population", "imports", "mobility"),
    *("name", "observed", "completeness", "completeness_sd", "noise", "has_table"),
    *("covers", "rolling_mean", "has_uneven_reports", "published", "weekday_factors"),
    *("paths", "auto_particles"),
}


def identity(config: Config) -> dict[str, Any]:
    """The constant settings by dotted key, as JSON values. A dated one is left out."""
    found = {
        "start": config.start.isoformat(),
        **_model_identity(config),
        **_constants("rt", _rt_keys(config.rt)),
        "streams": [stream.name for stream in config.streams],
        **_constants("filter", _fields(config.filter)),
    }
    if config.rt.offsets.season:
        found["rt.seasonal"] = True
    for effect in config.rt.offsets.effects:
        found[f"rt.effects.{effect.name}.coefficient"] = _plain(effect.coefficient)
    if regions := config.regions:
        found["rt.regions"], found["filter.particles"] = regions.rt, regions.particles
        found["the streams by region"] = [own[0].name for own in regions.streams]
        geography = regions.names, regions.population, regions.return_home_days
        found["the regions"] = {"digest": f"{_digest((*geography, regions.initial_infections)):x}"}
    if config.filter.auto_particles:
        found["filter.particles"] = "auto"
    for stream in config.streams:
        noise = _FORMAT_1_NOISE | dict.fromkeys(stream.declared.keys, stream.noise)
        found |= _constants(f"streams.{stream.name}", _fields(stream) | noise)
    return found


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The keys that make `now` another model, each with its values where they are short."""
    in_both = [key for key in now if key in before and before[key] != now[key]]
    if _SOURCE in in_both and before[_SOURCE] is None:
        in_both.remove(_SOURCE)
    in_one = [
        key
        for key in sorted(before.keys() ^ now.keys())
        if before and now and key.rpartition(".")[2] not in _FORMAT_1_DATED
    ]
    # Another kind or stream brings many keys of its own, which would bury the cause.
    return [key + _change(before, now, key) for key in in_both or in_one]


def daily_digests(config: Config) -> Digests:
    """Of the tables and the dated settings."""
    days, model = config.days, config.model
    # The nested filter draws every parameter on the first day, whenever it takes effect.
    digests = {"the set of priors": _by_day(Schedule.constant(config.parameters), days)}
    for key, value in _rt_keys(config.rt).items():
        if isinstance(value, Schedule):
            digests[f"rt.{key}"] = _by_day(value, days)
    for key, (_, daily) in config.rt.offsets.terms(days).items():
        digests |= unless_default(key, daily, 0)
    if (imports := getattr(model, "imports", None)) is not None:
        digests["model.imports"] = _each(imports)
    if isinstance(model, UserModel) and _has_dotted_file(model):
        # Release 0.1 took no digest of such a file, so none of the days that it filtered is kept.
        digests[_SOURCE] = _by_day(Schedule.constant(_source_digest(model)), days)
    if isinstance(model, Seir):
        digests["model.mobility"] = _mobility_by_day(model.mobility, days)
    for stream in config.streams:
        key, probability = f"streams.{stream.name}", stream.probability
        digests[f"the counts of {key}"] = _each(stream.observed)
        digests[f"{key}.delay"] = _by_day(stream.delay, days)
        if isinstance(probability, Logistic):
            terms = _digest((probability.intercept, probability.slope))
            digests[f"{key}.probability"] = _each(probability.covariate) ^ np.uint64(terms)
        else:
            digests[f"{key}.probability"] = _by_day(probability, days)
        digests |= _reporting_digests(config, stream)
    return digests | (_regional_digests(config.regions, days) if config.regions else {})


def filtering_digests(config: Config) -> Digests:
    """Of all that a day's filtering depends on, which includes what moves with the last day."""
    derived = {"forecast.elimination_days": np.full(config.days, config.forecast.elimination_days)}
    for stream in config.streams:
        derived[f"streams.{stream.name}.completeness"] = completeness_by_day(stream)
        if stream.nowcasts:
            sds = [stream.completeness_sd.get(day, -1) for day in range(config.days)]
            derived[f"the uncertainty of streams.{stream.name}.completeness"] = np.array(sds)
        if stream.noise == "empirical":
            derived[f"the empirical sd of streams.{stream.name}"] = empirical_sd(stream.observed)
    digests = daily_digests(config) | {name: _each(values) for name, values in derived.items()}
    ahead, first = look_ahead_days(config), first_days(config) if config.starts_from_counts else 0
    if (regions := config.regions) and regions.initial_infections is not None:
        own = (n for n in range(len(regions.names)) if starts_from_own_counts(config, regions, n))
        firsts = (first_days(config_of_region(config, index)) for index in own)
        first = max(min(first_days(config) + WEEK, config.days), *firsts, first)
    if ahead or first:
        # Sums of 64-bit digests wrap round, so a window's sum is a digest of the window.
        totals = np.cumsum(np.sum(list(digests.values()), axis=0))
        seen = np.maximum(np.arange(config.days) + ahead, first - 1)
        digests["the counts looked ahead to"] = totals[np.minimum(seen, config.days - 1)]
    return digests


def unless_default(name: str, daily: NDArray, default: Any) -> Digests:
    """The digests of a daily input that came after format 1."""
    digests = _each(daily) ^ np.uint64(_digest(default))
    return {name: digests} if digests.any() else {}


def section_keys(config: Config, section: str) -> dict[str, Any]:
    """A plain section as the results store it, less its newer keys at their defaults."""
    defaults = vars(type(getattr(config, section))())
    return _without_defaults(config.settings[section], defaults, section)


def fingerprint(command: str, *configs: Config) -> str:
    """A digest of every setting and value that the results of `command` depend on."""
    return text_digest([command, *map(_content, configs)])


def text_digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def first_change(before: Digests, now: Digests) -> tuple[int, list[str]] | None:
    """Among the days that both cover, the first that differs and the inputs that differ on it."""
    firsts = {}
    shared = min(len(next(iter(digests.values()), ())) for digests in (before, now))
    default = np.zeros(shared, np.uint64)
    for name in now | before:
        then, today = (digests.get(name, default)[:shared] for digests in (before, now))
        if len(changed := np.flatnonzero(then != today)):
            firsts[name] = int(changed[0])
    if not firsts:
        return None
    day = min(firsts.values())
    return day, [name for name, first in firsts.items() if first == day]


def _content(config: Config) -> list[Any]:
    offsets = config.rt.offsets.terms(config.days + config.forecast.days)
    return [
        identity(config),
        {name: digests.tolist() for name, digests in daily_digests(config).items()},
        [list(stream.completeness.values()) for stream in config.streams],
        config.filter.paths,
        *(section_keys(config, section) for section in ("forecast", "pmmh", "backtest")),
        *(daily[config.days :].tolist() for _, daily in offsets.values()),
        *map(_plain, config.scenarios),
    ]


def _regional_digests(regions: Regions, days: int) -> Digests:
    """One digest a day for all regions, since hundreds may each have several inputs."""

    def together(columns: Iterable[NDArray]) -> NDArray[np.uint64]:
        rows = np.nan_to_num(np.array(list(columns), "<f8").T, nan=-np.inf)
        return np.array([_hash(row.tobytes()) for row in rows], np.uint64)

    digests = {
        "the regions' imports": together(regions.imports.T),
        "the regions' mobility": _mobility_by_day(regions.mobility, days),
    }
    for parts in regions.streams:
        columns = (column for part in parts for column in daily_inputs(part))
        digests[f"the regions' counts of streams.{parts[0].name}"] = together(columns)
    return digests


def _reporting_digests(config: Config, stream: StreamSettings) -> Digests:
    """Of what format 1 did not know, or left out of the model: its checkpoints then differ."""
    key, digests = f"streams.{stream.name}", Digests()
    if (mixed := is_mixed(stream, config.days)).any():
        averaged = mixed.astype(object)
        if window := stream.rolling_mean:
            for day in np.flatnonzero(mixed):
                averaged[day] = window.has_count[day : day + window.days], window.earlier_covariates
        digests |= unless_default(f"the days that {key} averages", averaged, False)
    if stream.has_uneven_reports:
        periods = stream.covers * np.where(starts_of_reports(stream), -1, 1)
        digests |= unless_default(f"the days that {key} covers", periods, stream.interval)
    if stream.weekday_factors is not None:
        factors = stream.weekday_factors[: config.days]
        digests |= unless_default(f"the learned {key}.weekday_effect", factors, 1)
    if stream.completeness and stream.name == getattr(config.model, "quarantine", None):
        shares = completeness_by_day(stream)
        digests |= unless_default(f"the cases that {key} quarantines", shares, 1)
    return digests


def _model_identity(config: Config) -> dict[str, Any]:
    model = config.model
    if isinstance(model, UserModel):
        given = {**model.parameters, **model.options}
        return {
            "model.kind": model.kind,
            _SOURCE: _source_digest(model),
            "the keys of [model]": sorted(given),
            **{f"model.{name}": _plain(value) for name, value in given.items()},
        }
    keys = _without_defaults(vars(model), _defaults_of(config.dynamics), "model")
    found = {"model.kind": model.kind, **_constants("model", keys)}
    if isinstance(model, Seir):
        found["model.population"] = {"digest": f"{_digest((model.regions, model.population)):x}"}
    elif hasattr(model, "population"):
        found["model.population"] = _plain(model.population)
    return found


def _rt_keys(rt: RtSettings) -> dict[str, Any]:
    keys = _without_defaults(rt.keys, _defaults_of(rt.declared), "rt")
    return {"process": rt.process} | _FORMAT_1_RT | keys


def _defaults_of(kind: Kind) -> dict[str, Any]:
    return {name: key.default for name, key in kind.keys.items()}


def _fields(settings: Any) -> dict[str, Any]:
    defaults = {field.name: field.default for field in fields(settings)}
    return _without_defaults(vars(settings), defaults, type(settings).__name__)


def _without_defaults(
    values: Mapping[str, Any], defaults: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    always = _FORMAT_1.get(owner, "").split()
    return {
        name: value
        for name, value in values.items()
        if name in always or isinstance(value, np.ndarray) or value != defaults.get(name, ...)
    }


def _constants(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for name, value in values.items():
        if isinstance(value, Schedule):
            if value.dated or name not in _FORMAT_1_DATED:
                continue
            value = value.on(0)
        elif isinstance(value, Logistic):
            value = {"intercept": value.intercept, "slope": value.slope}
        if name not in _NOT_IDENTITY:
            found[f"{prefix}.{name}"] = _plain(value)
    return found


def _has_dotted_file(model: UserModel) -> bool:
    return "." in module_name(model) and is_beside(model, source_of(model))


def _source_digest(model: UserModel) -> dict[str, str] | None:
    if (file := source_of(model)) is None:
        return None
    lines = b"\n".join(file.read_bytes().splitlines())
    return {"digest": hashlib.blake2b(lines, digest_size=8).hexdigest()}


def _change(before: Mapping[str, Any], now: Mapping[str, Any], key: str) -> str:
    old, new = (
        json.dumps(keys[key], ensure_ascii=False) if key in keys else "its default"
        for keys in (before, now)
    )
    return f" (was {old}, is {new})" if "{" not in old + new and len(old + new) < 80 else ""


def _by_day(schedule: Schedule, days: int) -> NDArray[np.uint64]:
    return _each(schedule.values)[[schedule.index_on(day) for day in range(days)]]


def _mobility_by_day(mobility: Mobility | None, days: int) -> NDArray[np.uint64]:
    if mobility is None:
        return np.zeros(days, np.uint64)
    tables = (np.array([m.origin, m.destination, m.count], "<i8") for m in mobility.matrices)
    matrices = np.array([_hash(table.tobytes()) for table in tables], "<u8")
    return np.array([_hash(day.tobytes()) for day in matrices[mobility.by_step]], np.uint64)


def _each(values: Iterable) -> NDArray[np.uint64]:
    return np.array([_digest(value) for value in values], np.uint64)


def _digest(value: Any) -> int:
    return _hash(json.dumps(_plain(value), sort_keys=True).encode())


def _hash(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())


def _plain(value: Any) -> Any:
    """As JSON values, with one form for each number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if is_dataclass(value):
        value = _fields(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)
