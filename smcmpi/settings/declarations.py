"""How an Rt process, dynamics or a likelihood is declared. kinds.py has the declarations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pkgutil import resolve_name
from typing import Any, TypeVar

from smcmpi.settings.forms.values import REAL, Range

REQUIRED: Any = ...


class Form(Enum):
    """What a key's value may be."""

    SCALAR = auto()  # A number, or a prior to learn it from.
    INITIAL = auto()  # A number, or the distribution that a first state is drawn from.
    SCHEDULE = auto()  # A scalar, or scalars by date.
    SERIES = auto()  # A schedule, or a table of Rt.
    DAY = auto()  # A date, which becomes the days since `start` and is at least 0.
    DELAY = auto()
    WHOLE = auto()
    TEXT = auto()
    WORD = auto()  # One of the key's `words`.
    TABLE = auto()  # Left as it is written, for the reader of the dynamics.


@dataclass(frozen=True)
class Key:
    """A config key. A default of None makes it optional."""

    form: Form = Form.SCALAR
    within: Range = REAL
    default: Any = REQUIRED
    # Texts that it takes besides its form, such as "empirical".
    words: tuple[str, ...] = ()
    # A prior that it takes and most keys do not, and the prior that particles learn online.
    special_prior: str = ""
    conjugate_prior: str = ""


@dataclass(frozen=True)
class Kind:
    """`maths` is "module:Class" or a module. It is loaded on first use, so only where needed."""

    name: str
    maths: str
    keys: Mapping[str, Key] = field(default_factory=dict)

    def load(self) -> Any:
        return resolve_name(self.maths)


@dataclass(frozen=True)
class RtKind(Kind):
    """Its class is an `RtProcess`. The backward smoother needs the density of its step."""

    has_density: bool = False
    # Whether a trickle of infections from outside keeps the epidemic from ending for good.
    restarts: bool = False


@dataclass(frozen=True)
class DynamicsKind(Kind):
    """Its class is a `Dynamics`. The module `reader` turns its keys into settings."""

    reader: str = ""
    has_density: bool = False
    # Whether the first day is simulated and its counts are scored, or is only a starting state.
    steps_on_first_day: bool = False
    # Whether its daily counts are silently cut at the samplers' largest mean.
    is_capped: bool = True
    # Whether it can `expect` its next days' cases well enough for `look_ahead = "auto"` to pay.
    looks_ahead: bool = False


@dataclass(frozen=True)
class LikelihoodKind(Kind):
    """Its module has `log_density` and `draw`. Its one key, if it has any, is their `noise`."""

    # Whether it counts each of a whole number of cases by chance, or scatters about a mean.
    thins: bool = False
    whole_numbers: bool = True
    # Whether its values are measurements above zero, on any scale.
    positive: bool = False


K = TypeVar("K", bound=Kind)


class Kinds(dict[str, K]):
    """The kinds that the key `choice` chooses between."""

    def __init__(self, choice: str, *kinds: K) -> None:
        super().__init__((kind.name, kind) for kind in kinds)
        self.choice = choice

    def __missing__(self, name: str) -> K:
        raise NotImplementedError(f"no {self.choice} named {name!r} is declared")
