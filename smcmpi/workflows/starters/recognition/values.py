"""What a table's values are: counts or measurements, new or running, and with or without zeros."""

from typing import Literal

import numpy as np

from smcmpi.inputs.entry import counted, listed, shown
from smcmpi.inputs.tables import totals
from smcmpi.inputs.tables.periods import Ordinals, every_period, iso, read_periods
from smcmpi.inputs.tables.reading.dates import date_column
from smcmpi.inputs.tables.reading.numerals import read_numbers
from smcmpi.inputs.tables.sums import Floats, combined, count_columns, dated_counts, refuse_repeats
from smcmpi.settings import limits
from smcmpi.workflows.starters.recognition import names
from smcmpi.workflows.starters.recognition.draft import Draft

# Rates are totals over their days, on some scale. A sample measures its own day.
Kind = Literal["counts", "rates", "samples"]

# Beside counts this small, days without a case are to be expected.
_SMALL_COUNT = 3
_DECISIVE_LOG_ODDS, _MANY = 2.0, 14


def recognise_kind(draft: Draft) -> Kind:
    table, keys = draft.table(), draft.checked
    columns = count_columns(table, keys)
    values = np.hstack([read_numbers(table, column, whole=True) for column in columns])
    values = values[~np.isnan(values)]
    are_whole = np.allclose(values, np.rint(values), rtol=1e-13, atol=1e-9)
    if columns[0].name in names.SAMPLES or (np.abs(values) > limits.COUNT).any():
        return "samples"
    return "counts" if are_whole else "rates"


def recognise_running_totals(draft: Draft, kind: Kind) -> None:
    table, keys = draft.table(), draft.checked
    name = keys.column[0]
    has_negatives = (
        (read_numbers(table, c, whole=True) < 0).any() for c in count_columns(table, keys)
    )
    # A version that has since been corrected may have had one.
    if keys.version_column or any(has_negatives):
        draft.decide("", negative="missing")
    days, values = _series(draft, kind)
    if keys.layout != "line_list" and kind != "samples" and "cumulative" not in draft.given:
        if _is_running_total(draft, name, values):
            reason = "The values are running totals, so their rises are the counts. If not, set"
            draft.decide(f"{reason} {draft.entry / 'cumulative'}=false.", cumulative=True)
        else:
            draft.decide("", cumulative=False)
    if draft.checked.cumulative:
        # Any running total may be corrected one day.
        draft.decide("", negative="missing")
    if draft.checked.negative != "missing":
        return
    if draft.checked.cumulative:
        noun, unusable = "fall", days[1:][np.diff(values) < 0]
    else:
        noun, unusable = "negative count", _negative_days(draft, days)
    if len(unusable):
        draft.left_out.append(
            f"{counted(len(unusable), noun)}, taken as corrections of earlier values: "
            f"{listed(map(iso, unusable), most=5)}."
        )


def _series(draft: Draft, kind: Kind) -> tuple[Ordinals, Floats]:
    """The dates that have a value, in order, and their values before any differencing."""
    table, keys = draft.table(), draft.checked
    days = read_periods(table, keys).last
    order = np.argsort(days, kind="stable")
    table, days = table.rows(order), days[order]
    refuse_repeats(table, days, [date_column(table, keys)])
    rows, values = dated_counts(table, keys, days, "counts" if kind == "counts" else None)
    return days[rows][~np.isnan(values)], values[~np.isnan(values)]


def _negative_days(draft: Draft, usable: Ordinals) -> Ordinals:
    table, keys = draft.table(), draft.checked
    values = [read_numbers(table, column, whole=True) for column in count_columns(table, keys)]
    return np.setdiff1d(read_periods(table, keys).last[(np.array(values) < 0).any(axis=0)], usable)


def _is_running_total(draft: Draft, name: str, values: Floats) -> bool:
    labels = " ".join([name, *(draft.checked.where or {}).values()])
    steps = np.diff(values)
    if name in names.RUNNING and np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0) / 3:
        return True
    if labels in names.NEW and labels not in names.RUNNING:
        return False
    if totals.is_running_total(values):
        return True
    # A column called "Total" is as often a sum over groups.
    says_total = name in names.PERHAPS_RUNNING and not names.PERHAPS_RUNNING.fill(name)
    if (says_total or labels in names.RUNNING) and totals.seldom_falls(values):
        return True
    # A small outbreak's total rises only now and then.
    stays = len(steps) and steps.min() >= 0 and np.count_nonzero(values) > _MANY and steps.any()
    if not (totals.never_falls(values) or stays):
        return False
    are_whole = (values == np.rint(values)).all()
    if are_whole and totals.log_odds_of_running_total(values) > _DECISIVE_LOG_ODDS:
        return True
    # A short running total seldom begins in mid-history, far above its rises.
    if np.isnan(totals.rises(values)[0]):
        return False
    raise draft.doubt(
        f"the values of {shown(name)} never fall. They could be running totals, or the new cases "
        "of a fast-growing epidemic.",
        "cumulative=true",
        "cumulative=false",
    )


def recognise_absent_rows(draft: Draft, kind: Kind) -> None:
    """A table that was counted from a list of cases has no row where there were none."""
    table, keys = draft.table(), draft.checked
    if keys.layout == "line_list" or keys.cumulative or kind != "counts" or not len(table):
        return
    periods = read_periods(table, keys)
    values = read_numbers(table, table.column(keys.column[0], "column"), whole=True)
    due = every_period(periods.first.min(), periods.last.max(), keys).last
    labels = [table.column(name, "sum_over").labels() for name in keys.sum_over or ()]
    group = combined(np.zeros(len(table)), *labels)
    # The rows of a group next to a date for which it has none.
    order = np.lexsort((periods.last, group))
    turn, group, values = np.searchsorted(due, periods.last[order]), group[order], values[order]
    is_gap = (np.diff(turn) > 1) & (np.diff(group) == 0)
    beside = np.append(values[:-1][is_gap], values[1:][is_gap])
    has_zeros = (values[np.isin(group, group[1:][is_gap])] == 0).any()
    if is_gap.any() and not has_zeros and np.median(np.nan_to_num(beside)) <= _SMALL_COUNT:
        draft.decide(
            "A row that is absent means no cases, since the counts around it are small and none is "
            f"0. If it means no report, set {draft.entry / 'absent'}=missing.",
            absent="zero",
        )
