"""What `init --from FILE --regions COLUMN` adds to a first config."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from smcmpi.errors import InputError
from smcmpi.inputs.entry import Entry, Notes, counted, folded, shown, suggestion
from smcmpi.inputs.tables.periods import read_periods
from smcmpi.inputs.tables.reading.numerals import holds_numbers, read_numbers
from smcmpi.inputs.tables.regions import read_population
from smcmpi.inputs.tables.sums import combined, find_total
from smcmpi.workflows.starters.recognition.columns import free_columns
from smcmpi.workflows.starters.recognition.draft import Draft

_PARTICLES_IN_ALL, _FEWEST_PARTICLES, _MOST_PARTICLES = 80_000, 2000, 20_000


class Places(NamedTuple):
    """The column that names the regions, and the tables of their sizes and of travel."""

    column: str
    population: Path | None = None
    mobility: Path | None = None


def set_regions_apart(draft: Draft, column: str) -> None:
    """Where no column has that name and several hold numbers, each of those is a region."""
    table = draft.table()
    if not (found := table.find(column)):
        free = free_columns(draft, table)
        is_wide = len(free) > 1 and all(holds_numbers(table, each) for each in free)
        if not is_wide or draft.keys.get("layout"):
            advice = suggestion(column, [each.name for each in free], "columns")
            raise table.refuse(f"--regions {shown(column)} is not one of its columns. {advice}")
        draft.decide("Each column is a region.", layout="regions_as_columns", column=["count"])
    draft.regions = found.name if found else "region"
    draft.keys["sum_over"] = [draft.regions, *(draft.checked.sum_over or ())]


@contextmanager
def without_their_total(draft: Draft) -> Iterator[None]:
    """While the regions are summed, a row of their total would count twice. The fit knows it."""
    before = draft.keys.get("exclude")
    if draft.regions and draft.keys.get("layout") != "line_list":
        table = draft.table()
        column = table.column(draft.regions, "region_column")
        values = read_numbers(table, table.column(draft.checked.column[0], "column"))
        if total := find_total(column, combined(read_periods(table, draft.checked).last), values):
            draft.exclude(column.name, total.label)
    yield
    draft.keys.pop("exclude", None)
    draft.keys |= {"exclude": before} if before else {}


def count_regions(draft: Draft) -> int:
    return len(draft.table().column(draft.regions, "region_column").used())


def regional_keys(draft: Draft, places: Places) -> dict[str, Any]:
    """By dotted name. The draft's rows are no longer summed over the regions."""
    count = count_regions(draft)
    others = [name for name in draft.keys.pop("sum_over") if folded(name) != folded(draft.regions)]
    draft.keys |= {"region_column": draft.regions} | ({"sum_over": others} if others else {})
    draft.decided.append(
        f"{shown(draft.regions)} has {counted(count, 'name')}. Each region gets an Rt of its own, "
        "which leans on the country's where its counts are few."
    )
    particles = min(max(round(_PARTICLES_IN_ALL / count, -3), _FEWEST_PARTICLES), _MOST_PARTICLES)
    keys: dict[str, Any] = {"rt.regions": "pooled", "filter.particles": int(particles)}
    if places.population:
        keys["model.population"] = _population(places.population, draft.regions, draft.entry)
    if places.mobility:
        keys |= {
            "model.mobility": {"file": str(places.mobility.absolute())},
            "model.travel": "mixing",
        }
    return keys


def _population(file: Path, column: str, entry: Entry) -> dict[str, str]:
    """Its regions may be under the header that the counts have."""
    keys = {"file": str(file.absolute())}
    try:
        read_population(keys | {"region_column": column}, replace(entry, notes=Notes()))
    except InputError:
        return keys
    return keys | {"region_column": column}
