"""Running totals: how to tell them from counts, and the counts behind them."""

import math

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import shown
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.settings.caveats import Code

Floats = NDArray[np.float64]

BELOW_LAST_TOTAL = "is below the total before it, which makes a negative count"
# Fewer steps than this can all rise by chance.
_ENOUGH_STEPS = 5
# Real counts scatter by at least this share of their level, beyond Poisson noise.
_LEAST_SCATTER = 0.05
_MOST_CORRECTIONS, _BY_CHANCE = 0.1, 1e-3
_RECENT = 7


def rises(totals: Floats) -> Floats:
    """The counts behind running totals.

    The first total may hold a long history, so it counts only if it is of a size with the rises
    that follow it.
    """
    counts = np.diff(totals, prepend=0.0)
    if len(counts) and counts[0] > 2 * counts[1 : _RECENT + 1].max(initial=0.0):
        counts[0] = np.nan
    return counts


def rebounds(counts: Floats, days: NDArray[np.int64]) -> list[int]:
    """The rises, each over its `days`, that undo a fall: the total had dipped by mistake."""
    found = []
    for fall in np.flatnonzero(counts < 0).tolist():
        before = slice(max(fall - _RECENT, 0), fall)
        pace = np.nan_to_num(counts[before] / days[before]).max(initial=0.0)
        for at in range(fall + 1, min(fall + _RECENT, len(counts))):
            if -counts[fall] > pace and counts[at] >= max(-counts[fall], 2 * pace * days[at]):
                found.append(at)
                break
    return found


def never_falls(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= _ENOUGH_STEPS)


def seldom_falls(values: Floats) -> bool:
    """Whether the falls are few and isolated, as the corrections of a running total are."""
    steps = np.diff(values)
    falls = steps[steps != 0] < 0
    has_decline = (falls[2:] & falls[1:-1] & falls[:-2]).any() and falls.mean() > 0.02
    is_seldom = len(falls) > 0 and falls.sum() <= max(_MOST_CORRECTIONS * len(falls), 1)
    return bool(is_seldom and not has_decline and values[-1] > values[0])


def is_running_total(values: Floats) -> bool:
    """Whether the values fall too seldom for counts of their size and growth."""
    if not seldom_falls(values):
        return False
    steps, levels = np.diff(values), np.abs(values[1:] + values[:-1]) / 2
    steps, levels = steps[steps != 0], levels[steps != 0]
    near = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, mode="edge"), 5)
    is_whole = (values == np.rint(values)).all()
    noise = np.sqrt(2 * (is_whole * levels + (_LEAST_SCATTER * levels) ** 2)) + 1e-300
    # The chance of each number of falls so far, if the values were counts.
    chances = np.zeros(np.count_nonzero(steps < 0) + 1)
    chances[0] = 1.0
    for slope, sd in zip(np.median(near, axis=1).tolist(), noise.tolist(), strict=True):
        fall = math.erfc(slope / sd / math.sqrt(2)) / 2
        chances = np.convolve(chances, [1 - fall, fall])[:-1]
    return bool(chances.sum() < _BY_CHANCE)


def log_odds_of_running_total(values: Floats) -> float:
    """For whole numbers that never fall: how much likelier their rises are as counts than they."""
    counts = rises(values)
    skipped = int(np.isnan(counts[0]))
    return _log_likelihood(counts[skipped:]) - _log_likelihood(values[skipped:])


def _log_likelihood(counts: Floats) -> float:
    """Of counts whose logs scatter about a line through the two before, at the best scatter."""
    level = counts + 0.5
    bends, poisson = np.diff(np.log(level), 2), np.convolve(1 / level, [1, 4, 1], "valid")
    variance = poisson + np.geomspace(1e-5, 10, 40)[:, None]
    best = (-0.5 * (bends**2 / variance + np.log(variance)).sum(axis=1)).max()
    return float(best - np.log(level[2:]).sum())


def warn_of_running_total(table: Table, column: Column, how_often: str = "never") -> None:
    table.warn(
        Code.RUNNING_TOTAL,
        f"column {shown(column.name)} {how_often} falls. If it is a running total, set "
        f"{table.entry / 'cumulative'} = true.",
    )
