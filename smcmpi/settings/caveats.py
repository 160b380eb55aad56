"""Warnings with codes. Programs go by the code, so the words are free to change."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import Self


class Code(StrEnum):
    """summary.json lists these, so a released one is never renamed."""

    # The tables.
    DATES_MAY_BE_EARLY = auto()
    GUESSED_ENCODING = auto()
    INCOMPLETE_TAIL = auto()
    IRREGULAR_REPORTS = auto()
    LEAP_IN_COUNTS = auto()
    MISSING_VALUES = auto()
    NO_DATA = auto()
    NO_IMPORTS = auto()
    NO_TRAVEL = auto()
    NO_VERSIONS = auto()
    NOT_POSITIVE = auto()
    REGION_INCOMPLETE_TAIL = auto()
    REGION_NO_DATA = auto()
    RUNNING_TOTAL = auto()
    SPACED_VALUES = auto()
    STALE_ORIGINS = auto()
    STRAY_REGION = auto()
    TOTAL_ROW = auto()
    UNDATED_ROWS = auto()
    # The settings.
    FLOW_CUT = auto()
    IDLE_SCENARIO = auto()
    INITIAL_INFECTIONS = auto()
    MOVES_AS_MIXING = auto()
    # The fit.
    COLLAPSE = auto()
    COUNT_CAP = auto()
    FEW_ANCESTORS = auto()
    FEW_PATHS = auto()
    NOISY_LIKELIHOOD = auto()
    NOT_YET_SMOOTHED = auto()
    OUTLIERS = auto()
    REGION_COLLAPSE = auto()
    REGION_FEW_ANCESTORS = auto()
    REGION_OUTLIERS = auto()
    # Stored by a release that had no codes.
    UNCODED = auto()


class Caveat(str):
    """The text of a warning, with its `code`."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.code = code
        return caveat

    def __reduce__(self) -> tuple[type, tuple[Code, str]]:
        return Caveat, (self.code, str(self))


def as_entries(caveats: Sequence[Caveat]) -> dict[str, list[str]]:
    """For summary.json: each warning's text and, in the same order, its code."""
    return {
        "warnings": [str(caveat) for caveat in caveats],
        "warning_codes": [caveat.code.value for caveat in caveats],
    }
