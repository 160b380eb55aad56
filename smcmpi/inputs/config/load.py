"""From a config file, or the settings stored with results, to a checked Config."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import Any

import tomli_w

from smcmpi.errors import InputError
from smcmpi.inputs import schema
from smcmpi.inputs.config.combinations import check_combinations
from smcmpi.inputs.config.counts.streams import StreamSource, build_stream, open_streams
from smcmpi.inputs.config.declared import choose, read_declared
from smcmpi.inputs.config.document import Document, Overrides, plain, read_document
from smcmpi.inputs.config.offsets import with_offsets
from smcmpi.inputs.config.plausibility import implausible_inputs
from smcmpi.inputs.config.regions import Geography, with_regions
from smcmpi.inputs.config.scenarios import read_scenarios
from smcmpi.inputs.entry import Entry, Key, Origin, Shelf
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.config import (
    BacktestSettings,
    CheckpointSettings,
    Config,
    FilterSettings,
    ForecastSettings,
    Knowledge,
    PmmhSettings,
    RtSettings,
)
from smcmpi.settings.forms.values import Period
from smcmpi.settings.kinds import DYNAMICS, RT_PROCESSES, USER_DYNAMICS

_PLAIN_SECTIONS: Mapping[str, tuple[type[schema.Keys], type]] = {
    "forecast": (schema.ForecastKeys, ForecastSettings),
    "checkpoint": (schema.CheckpointKeys, CheckpointSettings),
    "pmmh": (schema.PmmhKeys, PmmhSettings),
    "backtest": (schema.BacktestKeys, BacktestSettings),
}


def load_config(
    path: str | os.PathLike[str], overrides: Overrides = None, *, counts_optional: bool = False
) -> Config:
    """Read and check a config and its tables, or raise InputError.

    `overrides` maps dotted keys to values (None removes a key), or lists "KEY=VALUE" texts with
    TOML values. With `counts_optional`, a stream whose file or column is absent has no counts.
    """
    document = read_document(Path(path))
    return _build(document, overrides, Path(document.entry.origin.label), counts_optional)


def config_from_settings(
    settings: Mapping[str, Any],
    overrides: Overrides = None,
    *,
    counts_optional: bool = False,
    label: str = "the stored config",
) -> Config:
    """Load a stored `Config.settings` again. Paths in `overrides` are relative to this folder."""
    return _build(_stored(settings, label), overrides, Path.cwd() / Config.path, counts_optional)


class Archive:
    """A config whose tables have versions, as it would have been loaded on earlier dates."""

    def __init__(self, config: Config) -> None:
        assert config.knowledge
        self._config, self._opened = config, dict[Key, Any]()
        self._unset = {} if config.knowledge.start_is_given else {"start": None}

    def config_on(self, end: date, as_of: date) -> Config:
        path, dates = self._config.path, {"end": end, "as_of": as_of, **self._unset}
        document = _stored(self._config.settings, str(path))
        try:
            return _build(document, dates, path, False, self._opened)
        except InputError as error:
            raise InputError(f"with the versions known by {as_of}: {error}") from error

    def contents(self) -> list[Any]:
        """Every row of the tables with versions that have been read."""
        return [
            [(column.name, column.texts, column.codes.tolist()) for column in table.grid.columns]
            for table, versions in self._opened.values()
            if versions
        ]


def _stored(settings: Mapping[str, Any], label: str) -> Document:
    origin = Origin(label, Path.cwd())
    document = Document(origin)
    document.merge((), plain(settings, document.entry), origin)
    return document


def settings_to_toml(settings: Mapping[str, Any]) -> str:
    return tomli_w.dumps(settings)


def _build(
    document: Document,
    overrides: Overrides,
    path: Path,
    counts_optional: bool,
    opened: dict[Key, Any] | None = None,
) -> Config:
    document.override(overrides)
    document.make_paths_absolute()
    keys = schema.checked(schema.TopKeys, document.values, document.entry)
    top = replace(document.entry, shelf=Shelf(keys.as_of, opened))
    sections: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    sections["filter"], settings["filter"] = _filter(keys.filter, top / "filter")
    for name, (section_schema, build) in _PLAIN_SECTIONS.items():
        section = schema.checked(section_schema, getattr(keys, name), top / name)
        sections[name], settings[name] = build(**dict(section)), section.settings()

    geography = Geography(keys.model, keys.streams, top)
    sources = open_streams(keys.streams, top / "streams", counts_optional, geography.names)
    period = _period(keys.start, keys.end, sources, top)
    rt, rt_settings = _rt(keys.rt, top / "rt", period)
    model, model_settings = _model(geography.other_keys, top / "model", period)
    streams = tuple(
        build_stream(source, period) for source in sources if not source.keys.region_column
    )
    knowledge = _knowledge(keys, sources, top)
    as_of = knowledge.as_of if knowledge else keys.as_of
    config = Config(
        period.start,
        period.end,
        model,
        rt,
        streams,
        **sections,
        knowledge=knowledge,
        path=path,
        settings={
            "start": period.start.isoformat(),
            "end": period.end.isoformat(),
            **({"as_of": as_of.isoformat()} if as_of else {}),
            "model": model_settings | geography.settings(),
            "rt": rt_settings,
            "streams": {source.name: source.keys.settings() for source in sources},
            **settings,
            **({"scenarios": keys.scenarios} if keys.scenarios else {}),
        },
    )
    config = with_regions(config, geography, sources, keys.rt.get("regions"), top)
    config = with_offsets(config, keys.rt, top / "rt", sources)
    config = replace(config, scenarios=read_scenarios(keys.scenarios, top / "scenarios", config))
    config = replace(config, readings=tuple(top.notes.readings), ignored=tuple(top.notes.ignored))
    check_combinations(config, top)
    return replace(config, warnings=(*top.notes.warnings, *implausible_inputs(config)))


def _knowledge(keys: schema.TopKeys, sources: list[StreamSource], top: Entry) -> Knowledge | None:
    if shelf_dates := top.shelf.last_versions:
        as_of, since = keys.as_of or max(shelf_dates), max(top.shelf.first_versions)
        return Knowledge(as_of, since, start_is_given=keys.start is not None)
    if keys.as_of and any(source.rows for source in sources):
        top.warn(
            Code.NO_VERSIONS,
            f"as_of = {keys.as_of}, but no table has an `as_of_column`, so the counts are as they "
            "stand now, and not as they stood then.",
        )
    return None


def _rt(section: dict[str, Any], entry: Entry, period: Period) -> tuple[RtSettings, dict[str, Any]]:
    kind, keys = choose(RT_PROCESSES, section, entry, schema.RtKeys)
    unused = schema.RtKeys.model_fields.keys() - section.keys()
    settings = {name: value for name, value in keys.settings().items() if name not in unused}
    return RtSettings(kind.name, read_declared(kind, keys, entry, period)), settings


def _model(section: dict[str, Any], entry: Entry, period: Period) -> tuple[Any, dict[str, Any]]:
    if isinstance(section.get("kind"), str) and ":" in section["kind"]:
        return import_module(USER_DYNAMICS.reader).read(section, entry, period), section
    kind, keys = choose(DYNAMICS, section, entry)
    declared = read_declared(kind, keys, entry, period)
    return import_module(kind.reader).read(declared, entry, period), keys.settings()


def _filter(section: dict[str, Any], entry: Entry) -> tuple[FilterSettings, dict[str, Any]]:
    particles = section.get("particles")
    auto = particles == "auto"
    if isinstance(particles, str) and not auto:
        raise (entry / "particles").refuse('should be a whole number or "auto".', particles)
    start = {"particles": schema.AUTO_PARTICLES_START} if auto else {}
    keys = schema.checked(schema.FilterKeys, section | start, entry)
    settings = keys.settings() | ({"particles": "auto"} if auto else {})
    return FilterSettings(**dict(keys), auto_particles=auto), settings


def _period(
    start: date | None, end: date | None, sources: list[StreamSource], top: Entry
) -> Period:
    if start is None or end is None:
        tables = [source.rows for source in sources if source.rows]
        # A table without versions cannot have had the days after `as_of` either.
        last = end or top.shelf.as_of
        spans = [span for table in tables if (span := table.span(start, last))]
        if not spans:
            files = ", ".join(str(table.table.path) for table in tables)
            within = f" from {start}" if start else f" up to {last}" if last else ""
            raise (top / ("end" if start else "start")).refuse(
                f"is not given, and no stream has counts{within} to take it from"
                f"{files and f' (read: {files})'}. Give `start` and `end`, or a table with counts."
            )
        start = start or min(first for first, _ in spans)
        end = end or max(last for _, last in spans)
    if end < start:
        raise (top / "end").refuse(f"is before the start, {start}. Correct one of them.", end)
    period = Period(start, end)
    if period.days > limits.DAYS:
        raise (top / "end").refuse(
            f"makes {period.days:,} days from {start}, and the limit is {limits.DAYS:,}. Set "
            "`start` and `end` closer, or look for a mistyped year in the tables.",
            end,
        )
    return period
