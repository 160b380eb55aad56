"""The keys of a table while they are being worked out, and the reasons for them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from smcmpi.errors import InputError
from smcmpi.inputs.entry import Entry, Notes
from smcmpi.inputs.schema import CountKeys, checked
from smcmpi.inputs.tables.layouts import arranged, chosen_rows, open_in_layout
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.versions import read_versions


class Draft:
    """`keys` begins with the user's own, and no decision ever changes one of those."""

    def __init__(self, given: Mapping[str, Any], entry: Entry) -> None:
        self.keys = {name: value for name, value in given.items() if name in CountKeys.model_fields}
        self.given = dict(given)
        # The keys of model.imports that differ from the stream's, if the table has imports.
        self.imports: dict[str, Any] = {}
        # The columns that say what a row is of, in a table with several versions of each.
        self.labels: list[str] | None = None
        # The column of regions, whose rows are summed until the rest has been recognised.
        self.regions = ""
        self.decided: list[str] = []
        self.left_out: list[str] = []
        # The table is read many times here. Its warnings are given when the config is loaded.
        self.entry = replace(entry, notes=Notes())
        self._file: Table | None = None

    @property
    def checked(self) -> CountKeys:
        return checked(CountKeys, self.keys, self.entry)

    def decide(self, reason: str, **keys: Any) -> None:
        """Set the keys that the user has not, and give the reason unless that leaves none."""
        if keys := {name: value for name, value in keys.items() if name not in self.given}:
            self.keys |= keys
            self.decided += filter(None, [reason])

    def choose(self, column: str, value: str) -> None:
        self.keys["where"] = {**self.keys.get("where", {}), column: value}

    def exclude(self, column: str, *values: str) -> None:
        excluded = self.checked.exclude or {}
        self.keys["exclude"] = {**excluded, column: [*excluded.get(column, ()), *values]}

    def open(self, *names: str, **trial: Any) -> Table:
        """Read the file, below the header that has `names` and suits the keys."""
        keys = checked(CountKeys, self.keys | trial, self.entry)
        self._file = open_in_layout(keys, self.entry, names)
        if not len(self._file):
            raise self._file.refuse("there are no rows below the header. Check the file.")
        return self.as_saved()

    def as_saved(self) -> Table:
        """The chosen rows, in the file's own layout."""
        table = self._with_keys()
        return table.rows(chosen_rows(table, of_present_columns=True))

    def table(self) -> Table:
        """The long table that the keys give so far, with the newest version of each value."""
        table = arranged(self._with_keys())
        if not len(table):
            raise table.refuse("no row with a date is left to read. Check the file and --set.")
        if self.labels is None:
            return table
        return read_versions(table, self.checked, self.labels).latest()

    def doubt(self, problem: str, *settings: str) -> InputError:
        """The refusal for a table that has two readings, with the settings that choose one."""
        flags = (text if text[0] == "-" else f"--set '{self.entry}.{text}'" for text in settings)
        return self._with_keys().refuse(f"{problem} Settle it with {', or '.join(flags)}.")

    def _with_keys(self) -> Table:
        assert self._file is not None, "open comes first"
        return replace(self._file, keys=self.checked, remarks=[])
