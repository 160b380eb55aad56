"""Streams by region, the geography that they need, and the country that they add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smcmpi.inputs.config.counts.habits import warn_of_incomplete_tail
from smcmpi.inputs.config.counts.national_sum import national_stream
from smcmpi.inputs.config.counts.streams import StreamSource, build_stream
from smcmpi.inputs.config.dynamics.seir import ONLY_REGION
from smcmpi.inputs.entry import Entry, Notes, counted, folded, listed, shown
from smcmpi.inputs.schema import GeographyKeys, checked
from smcmpi.inputs.tables.counts import StreamTable
from smcmpi.inputs.tables.regions import read_imports, read_mobility, read_population
from smcmpi.settings.caveats import Caveat, Code
from smcmpi.settings.config import Config, Regions, Renewal, Seir
from smcmpi.settings.forms.values import Period
from smcmpi.settings.regions import config_of_region
from smcmpi.settings.streams import StreamSettings

# Every region leans on the country's filter, so that has more particles than each of theirs.
_NATIONAL_PARTICLES = 30_000
# A program would take these codes to be about the whole country.
_OF_A_REGION = {
    Code.NO_DATA: Code.REGION_NO_DATA,
    Code.INCOMPLETE_TAIL: Code.REGION_INCOMPLETE_TAIL,
}


class Geography:
    """The keys of [model] that a stream by region needs, which only `seir` reads for itself."""

    def __init__(self, model: dict[str, Any], streams: Mapping[str, Any], top: Entry) -> None:
        self._entry = entry = top / "model"
        self.other_keys, self._given = model, dict[str, Any]()
        self.names: tuple[str, ...] = ()
        self._population = None
        enabled = (keys for keys in streams.values() if keys.get("enabled") is not False)
        if not any(keys.get("region_column") is not None for keys in enabled):
            return
        if (kind := model.get("kind")) == "renewal":
            self._given = {key: model[key] for key in GeographyKeys.model_fields if key in model}
            self.other_keys = {key: x for key, x in model.items() if key not in self._given}
        elif kind != "seir":
            raise (entry / "kind").refuse(
                'has no regions, but a stream has a region_column. Use "renewal" or "seir".', kind
            )
        if (population := model.get("population")) is not None:
            if not isinstance(population, str | dict):
                raise (entry / "population").refuse(
                    "is one number, but a stream counts by region. Give a table of the regions' "
                    "populations.",
                    population,
                )
            at = entry if kind == "renewal" else replace(entry, notes=Notes())
            self.names, self._population = read_population(population, at / "population")

    def settings(self) -> dict[str, Any]:
        return self._given

    def regions(self, model: Seir | Renewal, names: tuple[str, ...], period: Period) -> Regions:
        """Without their streams."""
        entry = self._entry
        if isinstance(model, Seir):
            mobility, imports, home_days = model.mobility, model.imports, model.return_home_days
            if mobility and model.travel == "moves":
                entry.warn(
                    Code.MOVES_AS_MIXING,
                    "with streams by region each region is filtered apart, so people cannot be "
                    f'moved between them, and travel is fitted as {entry / "travel"} = "mixing". '
                    "Set that to be rid of this warning.",
                )
        else:
            keys, mobility = checked(GeographyKeys, self._given, entry), None
            if keys.mobility is not None:
                if self._population is None:
                    raise (entry / "mobility").refuse(
                        f"needs the regions' sizes. Give a table in {entry / 'population'}."
                    )
                mobility = read_mobility(keys.mobility, entry / "mobility", period, names)
            imports = read_imports(keys.imports, entry / "imports", period, names)
            home_days = keys.return_home_days
        start = model.initial_infections
        return Regions(
            names, "shared", (), imports, start, self._population, mobility, home_days, 0, ()
        )


def with_regions(
    config: Config, geography: Geography, sources: Sequence[StreamSource], rt: Any, top: Entry
) -> Config:
    """Add the streams by region to a config that has the others, and make it the country's."""
    regional = [source for source in sources if source.keys.region_column]
    if not regional:
        if rt not in (None, "shared"):
            raise (top / "rt" / "regions").refuse(
                "needs counts by region to tell the regions apart. Give a stream a region_column.",
                rt,
            )
        return config
    assert isinstance(config.model, Seir | Renewal)
    period = Period(config.start, config.end)
    regions = geography.regions(config.model, geography.names or _names_in(regional), period)
    if regions.population is not None and not regions.population.all():
        empty = regions.names[int(regions.population.argmin())]
        raise (top / "model" / "population").refuse(f"has nobody in {shown(empty)}. Remove it.")
    streams, codes = {stream.name: stream for stream in config.streams}, []
    for source in regional:
        parts, streams[source.name], found = _read_stream(source, regions, period)
        regions = replace(regions, streams=(*regions.streams, parts))
        codes.append(found)
    by_region = tuple(frozenset().union(*own) for own in zip(*codes, strict=True))
    each = config.filter.particles
    regions = replace(regions, rt=rt or "shared", particles=each, warning_codes=by_region)
    national = min(each * len(regions.names), max(each, _NATIONAL_PARTICLES))
    return replace(
        config,
        filter=replace(config.filter, particles=national),
        model=_country(config.model, regions),
        streams=tuple(streams[source.name] for source in sources),
        regions=regions,
    )


def _names_in(sources: Sequence[StreamSource]) -> tuple[str, ...]:
    tables = [source.by_region.by_name for source in sources[::-1] if source.by_region]
    if not (names := {folded(name): name for table in tables for name in table}):
        raise (sources[0].entry / "region_column").refuse(
            "has no regions to name. Give the stream a table with counts, or give "
            "model.population a table."
        )
    return tuple(sorted(names.values()))


def _country(model: Seir | Renewal, regions: Regions) -> Seir | Renewal:
    """All regions as one. The first infections of `renewal` are each region's, and add up."""
    start, count = regions.initial_infections, len(regions.names)
    if isinstance(model, Renewal) and count > 1:
        start = start * count if isinstance(start, float | int) else "auto"
    imports = regions.imports.sum(axis=1, keepdims=True)
    if isinstance(model, Renewal):
        return replace(model, imports=imports[:, 0], initial_infections=start or 0.0)
    whole: dict[str, Any] = {"regions": (ONLY_REGION,), "population": model.population.sum()[None]}
    return replace(model, **whole, mobility=None, imports=imports, initial_infections=start)


def _read_stream(
    source: StreamSource, regions: Regions, period: Period
) -> tuple[tuple[StreamSettings, ...], StreamSettings, list[set[Code]]]:
    """Each region's stream, the country's, and the codes of each region's warnings."""
    if not (source.rows and source.by_region and source.rows.has_counts):
        blank = build_stream(replace(source, rows=None), period)
        return (blank,) * len(regions.names), blank, [set()] * len(regions.names)
    tables, rows = source.by_region, source.rows
    by_name = {folded(name): part for name, part in tables.by_name.items()}
    nothing = replace(rows.chosen(np.zeros(0, np.int64)), whole_table=rows.periods)
    own_rows = (by_name.get(folded(name), nothing) for name in regions.names)
    parts, notes = zip(*(_read_part(source, part, period) for part in own_rows), strict=True)
    total = _read_part(source, tables.total, period)[0] if tables.total else None
    national = national_stream(parts, total, regions.shares)
    _pass_on(dict(zip(regions.names, notes, strict=True)), source.entry)
    warn_of_incomplete_tail(national, rows, period)
    values = np.array([part.observed for part in parts])
    if np.isnan(national.observed).all():
        rows.table.warn(
            Code.NO_DATA,
            f"on no day from {period.start} to {period.end} do enough regions report for a "
            "national sum, so the stream tells the national fit nothing.",
        )
    rows.table.report(
        f"{counted(int(np.isfinite(values).sum()), 'value')} in "
        f"{counted(int(np.isfinite(values).any(axis=1).sum()), 'region')}, "
        f"sum {np.nansum(values):,.14g}"
        + (f", and {shown(tables.total_name)} as their total" if total else "")
    )
    codes = [{_OF_A_REGION.get(x.code, x.code) for x in own.warnings} for own in notes]
    return parts, national, codes


def _read_part(
    source: StreamSource, rows: StreamTable, period: Period
) -> tuple[StreamSettings, Notes]:
    entry = replace(source.entry, notes=Notes())
    rows = replace(rows, table=replace(rows.table, entry=entry))
    return build_stream(replace(source, entry=entry, rows=rows), period), entry.notes


def _pass_on(notes: Mapping[str, Notes], entry: Entry) -> None:
    """One warning of each kind, which names its regions."""
    by_code: dict[Code, dict[str, Caveat]] = {}
    for name, own in notes.items():
        for warning in own.warnings:
            by_code.setdefault(warning.code, {}).setdefault(name, warning)
    for code, found in by_code.items():
        (name, text), *others = found.items()
        also = f" Likewise in {listed((name for name, _ in others), most=6)}." * bool(others)
        entry.warn(_OF_A_REGION.get(code, code), f"in {name}, {text}{also}")


def check_regions(config: Config, top: Entry) -> None:
    """Refuse what needs one likelihood, or one set of particles, for all regions."""
    reason = "with streams by region each region is filtered apart"
    if config.filter.smoother == "backward":
        raise (top / "filter" / "smoother").refuse(
            f'needs one set of particles, but {reason}. Use "lag".', "backward"
        )
    if not config_of_region(config, 0).leading_streams:
        raise (top / "streams").refuse(
            'has probability = "auto" in every stream by region, so nothing tells the regions\' '
            "infections. Give one of them a number."
        )
    if getattr(config.model, "infections", "") == "reported":
        raise (top / "model" / "infections").refuse(
            'cannot apply to streams by region, whose sum may be incomplete. Use "latent".',
            "reported",
        )
    for parameter in config_of_region(config, 0).parameters + config.parameters:
        if parameter.name not in config.conjugate_parameters:
            raise top.refuse(
                f"{parameter.name} has a prior, which only pmmh or the nested filter could learn. "
                f"They need an unbiased likelihood of all the counts, but {reason}. Give a "
                "number, such as one learned from the national counts."
            )
