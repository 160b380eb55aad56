"""Checking and reading a section by the declaration of the kind that it chooses."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, create_model

from smcmpi.inputs.config import values
from smcmpi.inputs.config.rt_table import is_rt_table, read_rt_table
from smcmpi.inputs.entry import Entry, shown, suggestion
from smcmpi.inputs.schema import (
    Date,
    Keys,
    Text,
    Whole,
    checked,
    declared_keys,
    missing,
    refuse_unknown,
)
from smcmpi.settings.declarations import REQUIRED, Form, Key, Kind, Kinds
from smcmpi.settings.forms.values import Period, Scalar

K = TypeVar("K", bound=Kind)

# The other forms take several types, and are checked as they are read.
_TYPES: Mapping[Form, Any] = {Form.DAY: Date | None, Form.TEXT: Text | None}


def choose(
    kinds: Kinds[K], section: Mapping[str, Any], entry: Entry, base: type[Keys] = Keys
) -> tuple[K, Any]:
    """The kind that a section names, and the section checked against that kind's keys and `base`.

    Keys that only other kinds use are set aside, so that one override can switch kinds.
    """
    choice, every = kinds.choice, declared_keys(kinds)
    if (chosen := section.get(choice)) is None:
        near = [name for name in section if name not in every and choice[:3] in name.lower()]
        refuse_unknown(near, [choice], entry)
        raise missing(entry / choice, f"should be one of {', '.join(kinds)}")
    if not isinstance(chosen, str) or chosen not in kinds:
        advice = suggestion(str(chosen), kinds, "choices")
        raise (entry / choice).refuse(f"is not known. {advice}", chosen)
    kind, used = kinds[chosen], {}
    for name, value in section.items():
        key = kind.keys.get(name)
        if not key and name in every - {choice}:
            entry.notes.ignored.append(f'{entry / name}: not used when {choice} = "{chosen}"')
        elif not (key and value == key.default == math.inf):
            used[name] = value
    keys = checked(_schema(base, choice, tuple(kind.keys.items())), used, entry)
    for name, key in kind.keys.items():
        if key.default is REQUIRED and name not in used:
            raise missing(entry / name, f'{choice} = "{chosen}" needs it')
    return kind, keys


def read_declared(kind: Kind, keys: Keys, entry: Entry, period: Period) -> dict[str, Any]:
    """The value of each key that the kind declares."""
    return {
        name: _read(key, getattr(keys, name), entry / name, period)
        for name, key in kind.keys.items()
    }


@cache
def _schema(base: type[Keys], choice: str, keys: tuple[tuple[str, Key], ...]) -> type[Keys]:
    declared: dict[str, Any] = {
        # Results store the settings as JSON, which has no infinity.
        name: (_type_of(key), None if key.default in (REQUIRED, math.inf) else key.default)
        for name, key in keys
    }
    chooser: dict[str, Any] = {choice: (str, ...)}
    return create_model("DeclaredKeys", __base__=base, **chooser, **declared)


def _type_of(key: Key) -> Any:
    if key.form is Form.WHOLE:
        return Annotated[Whole, Field(ge=key.within.low, le=key.within.high)]
    return Literal[key.words] if key.form is Form.WORD else _TYPES.get(key.form, Any)


def _read(key: Key, value: Any, entry: Entry, period: Period) -> Any:
    def scalar(value: Any, entry: Entry) -> Scalar:
        return values.scalar(value, entry, key.within, key.special_prior)

    if key.form is Form.DAY:
        return max(period.day_of(value or period.start), 0)
    if value is None:
        return key.default
    if isinstance(value, str) and key.words:
        if value not in key.words:
            words = " or ".join(map(shown, key.words))
            raise entry.refuse(f"should be a number, a prior or {words}.", value)
        return value
    match key.form:
        case Form.SCALAR:
            return scalar(value, entry)
        case Form.INITIAL:
            return values.initial(value, entry, key.within)
        case Form.SERIES if is_rt_table(value):
            return read_rt_table(value, entry, period)
        case Form.SCHEDULE | Form.SERIES:
            return values.schedule(value, entry, period, scalar)
        case Form.DELAY:
            return values.delay(value, entry)
        case Form.WHOLE | Form.TEXT | Form.TABLE:
            return value
    raise NotImplementedError(f"{key.form} has no reader")
