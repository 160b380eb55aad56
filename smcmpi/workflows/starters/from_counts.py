"""A first config for a user's own table."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from smcmpi.errors import InputError
from smcmpi.inputs.config.document import Document, Overrides
from smcmpi.inputs.config.load import config_from_settings
from smcmpi.inputs.entry import Origin, counted, shown
from smcmpi.inputs.schema import ImportsKeys, StreamKeys, checked, refuse_unknown
from smcmpi.inputs.tables.counts import stream_table
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Period
from smcmpi.settings.habits.derived import daily_counts
from smcmpi.storage.files.ledger import hand_over
from smcmpi.storage.files.names import CONFIG
from smcmpi.workflows.starters import first_model
from smcmpi.workflows.starters.by_region import (
    Places,
    count_regions,
    regional_keys,
    set_regions_apart,
    without_their_total,
)
from smcmpi.workflows.starters.config_text import config_text
from smcmpi.workflows.starters.recognition import columns, dating, groups, names, revisions, values
from smcmpi.workflows.starters.recognition.draft import Draft

_SECTIONS = ("model", "rt", "streams", "filter", "forecast")
# A longer run of zeros says only that the epidemic, or its counting, had not begun.
_MOST_LEADING_ZEROS = 7


@dataclass(frozen=True)
class Starter:
    """A config's text and its meaning, with what was decided and left out in reading the table."""

    text: str
    config: Config
    decided: list[str]
    left_out: list[str]

    def notes(self) -> list[str]:
        return _notes(self.decided, self.left_out)

    def account(self) -> Iterator[str]:
        """The lines that tell the user of all this."""
        yield from self.notes()
        yield from (f"Read {reading}" for reading in self.config.readings)
        yield from (f"warning: {warning}" for warning in self.config.warnings)


def write_config_for(
    table: Path,
    folder: Path,
    column: str | None,
    overrides: Overrides = None,
    places: Places | None = None,
) -> Starter:
    """Write `folder/config.toml` for `table`. `overrides` may set any key."""
    starter = draft_config(table, folder, column, overrides, places)
    hand_over(folder, {CONFIG: starter.text})
    return starter


def draft_config(
    table: Path,
    folder: Path,
    column: str | None,
    overrides: Overrides,
    places: Places | None = None,
) -> Starter:
    """The config for `table`, checked, with its paths written for a file in `folder`."""
    asked = _document(first_model.disease(), overrides)
    entry = asked.entry / "streams" / "cases"
    given = _stream_of(asked)
    refuse_unknown(given, StreamKeys.model_fields, entry)
    if "file" in given:
        raise (entry / "file").refuse("is the table that --from names. Leave it out here.")
    draft = Draft({**given, "file": str(table.absolute())}, entry)
    if not places and isinstance(given.get("region_column"), str):
        places = Places(given["region_column"])
    _recognise_layout(draft, column, places)
    with without_their_total(draft):
        start, series = _series(draft, _recognise_values(draft), asked.values.get("start"))

    is_seasonal = isinstance(rt := asked.values.get("rt"), dict) and bool(rt.get("seasonal"))
    defaults = {"start": start, **first_model.first_model(series, is_seasonal)}
    document = _document(defaults | (regional_keys(draft, places) if places else {}), overrides)
    settings = document.values
    settings["streams"]["cases"] = draft.keys | _stream_of(document) | draft.keys
    if draft.imports and isinstance(settings.get("model"), dict):
        settings["model"].setdefault("imports", _imports(draft))
    document.make_paths_absolute()
    config = config_from_settings(settings, label="--set")

    ordered = {name: settings[name] for name in _SECTIONS if name in settings} | settings
    notes = _notes(draft.decided, draft.left_out)
    comments = first_model.COMMENTS | {
        "streams.cases.file": "\n\n".join(["REVIEW: how the table is read.", *notes])
    }
    text = config_text(_with_ways_from(folder, ordered), first_model.HEADING, comments)
    return Starter(text, config, draft.decided, draft.left_out)


def _notes(decided: list[str], left_out: list[str]) -> list[str]:
    return [*decided, *(f"Left out: {item}" for item in left_out)]


def _document(defaults: Mapping[str, Any], overrides: Overrides) -> Document:
    document = Document(Origin("--set", Path.cwd()))
    document.override(defaults)
    document.override(overrides)
    return document


def _stream_of(document: Document) -> dict[str, Any]:
    streams = document.values.get("streams")
    stream = streams.get("cases") if isinstance(streams, dict) else None
    if not isinstance(stream, dict):
        raise InputError("--set: streams.cases is the stream of the table, so it needs its keys.")
    return stream


def _recognise_layout(draft: Draft, column: str | None, places: Places | None) -> None:
    dating.recognise_dates(draft, column)
    if places:
        set_regions_apart(draft, places.column)
    revisions.set_delays_apart(draft, column)
    columns.recognise_counts(draft, column)
    revisions.recognise_versions(draft)
    # The rows of another measure may be rates where those chosen are counts.
    groups.recognise_groups(draft, lambda: values.recognise_kind(draft) == "counts")


def _recognise_values(draft: Draft) -> values.Kind:
    kind = values.recognise_kind(draft)
    if kind != "counts":
        draft.decided.append(
            "The values are measurements on a scale of their own, and not counts. Rt does not "
            "depend on that scale, but the numbers of infections are then arbitrary."
        )
    if draft.checked.column[0] in names.AVERAGES:
        draft.decided.append(
            "The header says that they are averages. A moving average makes Rt look later and "
            "surer than it is, so give the daily values if you have them."
        )
    values.recognise_running_totals(draft, kind)
    dating.recognise_periods(draft, are_samples=kind == "samples")
    values.recognise_absent_rows(draft, kind)
    return kind


def _series(draft: Draft, kind: values.Kind, start: Any) -> tuple[str, first_model.Series]:
    """The first day of the fit, and the values from then on, spread over their days."""
    likelihood = first_model.likelihood(kind == "counts")
    gaps = first_model.gaps(kind != "samples")
    keys = checked(StreamKeys, {"gaps": gaps, **draft.keys, "likelihood": likelihood}, draft.entry)
    rows = stream_table(draft.table(), keys)
    span = rows.span(None, None)
    observed, covers = rows.reports(Period(*span))[:2] if span else (np.zeros(0), np.zeros(0))
    if not span or not (observed > 0).any():
        raise rows.table.refuse(
            f"column {shown(keys.column[0])} has no cases to fit. Choose another with --column."
        )
    period, lengths = Period(*span), np.maximum(covers, keys.interval)
    days = np.flatnonzero(~np.isnan(observed))
    if keys.cumulative and period.date_of(days[0]).toordinal() > rows.ordinals[0]:
        draft.left_out.append("The first running total, since nothing says when its cases arose.")
    daily = daily_counts(observed, lengths, period.days)
    daily /= count_regions(draft) if draft.regions else 1
    first = int(np.argmax(daily > 0))
    if start is not None or first <= _MOST_LEADING_ZEROS * lengths[days[0]]:
        first = 0
    elif zeros := np.count_nonzero(days < first):
        draft.left_out.append(
            f"{counted(int(zeros), 'zero')} before the first case, on {period.date_of(first)}. "
            "Set `start` to begin earlier."
        )
    series = first_model.Series(
        daily[first:], kind == "counts", kind != "samples", bool(keys.version_column)
    )
    return period.date_of(first).isoformat(), series


def _imports(draft: Draft) -> dict[str, Any]:
    """The keys that read the imported cases from the stream's own table."""
    keys = {name: value for name, value in draft.keys.items() if name in ImportsKeys.model_fields}
    keys.pop("minus", None)
    marked = draft.imports.get("where", {})
    keys |= draft.imports | {
        "where": keys.get("where", {}) | marked,
        "exclude": {c: v for c, v in keys.get("exclude", {}).items() if c not in marked},
    }
    return {name: value for name, value in keys.items() if value}


def _with_ways_from(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    def moved(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _with_ways_from(folder, value)
        return _way_to(Path(value), folder) if name == "file" and isinstance(value, str) else value

    return {name: moved(name, value) for name, value in values.items()}


def _way_to(table: Path, folder: Path) -> str:
    """A relative path if the table is nearby, so that the two can move together."""
    relative = Path(os.path.relpath(table.parent.resolve() / table.name, folder.resolve()))
    return (table if relative.parts.count("..") > 1 else relative).as_posix()
