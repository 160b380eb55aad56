"""A checked config with its tables, as the models receive it.

Time is counted in days from `start`. Every daily array covers `start` to `end` and no more, so
nothing dated after `end` can reach a model.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.caveats import Caveat, Code
from smcmpi.settings.declarations import DynamicsKind, RtKind
from smcmpi.settings.forms.values import Delay, Parameter, Prior, Scalar, Schedule
from smcmpi.settings.kinds import DYNAMICS, REGIONAL_RT, RT_PROCESSES, USER_DYNAMICS
from smcmpi.settings.offsets import Offsets
from smcmpi.settings.scenarios import Scenario
from smcmpi.settings.streams import StreamSettings

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


@dataclass(frozen=True, eq=False)
class Flows:
    """One step's travellers between different regions, sorted by origin, then destination."""

    origin: NDArray[np.int64]
    destination: NDArray[np.int64]
    count: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Mobility:
    """The distinct matrices, and the index of the one that each (day, step) uses."""

    matrices: tuple[Flows, ...]
    by_step: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Seir:
    """Regions are sorted by name. `imports` is (day, region)."""

    kind: ClassVar[str] = "seir"
    regions: tuple[str, ...]
    population: NDArray[np.int64]
    mobility: Mobility | None
    imports: NDArray[np.int64]
    import_amplification: Scalar
    return_home_days: int
    latent_days: Scalar
    presymptomatic_days: Scalar
    infectious_days: Scalar
    asymptomatic_fraction: Scalar
    presymptomatic_infectiousness: Scalar
    asymptomatic_infectiousness: Scalar
    initial_infections: float | Prior | Literal["auto"] | None
    travel: Literal["moves", "mixing"]

    def first(self, days: int) -> Seir:
        mobility = self.mobility and replace(self.mobility, by_step=self.mobility.by_step[:days])
        return replace(self, mobility=mobility, imports=self.imports[:days])


@dataclass(frozen=True, eq=False)
class Renewal:
    kind: ClassVar[str] = "renewal"
    generation_interval: Delay
    imports: NDArray[np.int64]
    infections: Literal["latent", "reported"]
    initial_infections: float | Prior | Literal["auto"]
    initial_days: int

    def first(self, days: int) -> Renewal:
        return replace(self, imports=self.imports[:days])


@dataclass(frozen=True)
class Sir:
    kind: ClassVar[str] = "sir"
    population: int
    infectious_days: Scalar
    initial_infectious: float | Prior
    immunity_days: Scalar
    quarantine: str | None

    def first(self, days: int) -> Sir:
        return self


@dataclass(frozen=True)
class UserModel:
    """`kind = "module:Class"`. Numbers and priors are `parameters`; other keys are `options`."""

    kind: str
    folder: Path
    parameters: Mapping[str, Scalar]
    options: Mapping[str, Any]

    def first(self, days: int) -> UserModel:
        return self


@dataclass(frozen=True)
class RtSettings:
    """A process, and the value of each key that it declares: `rt["sigma"]`."""

    process: str
    keys: Mapping[str, Any]
    offsets: Offsets = field(default_factory=Offsets)

    def __getitem__(self, key: str) -> Any:
        return self.keys[key]

    @property
    def declared(self) -> RtKind:
        return REGIONAL_RT.get(self.process) or RT_PROCESSES[self.process]

    def first(self, days: int) -> RtSettings:
        dated = {k: x.first(days) for k, x in self.keys.items() if isinstance(x, Schedule)}
        return replace(self, keys={**self.keys, **dated}, offsets=self.offsets.first(days))


@dataclass(frozen=True, eq=False)
class Regions:
    """What a config has by region if any stream does. The rest of it is then the whole country's.

    `streams` holds each such stream's settings for every region, and `imports` is (day, region).
    """

    names: tuple[str, ...]
    rt: Literal["shared", "pooled", "independent"]
    streams: tuple[tuple[StreamSettings, ...], ...]
    imports: NDArray[np.int64]
    initial_infections: float | Prior | Literal["auto"] | None
    population: NDArray[np.int64] | None
    mobility: Mobility | None
    return_home_days: int
    # Of each region's filter. The config's own number is that of the country's.
    particles: int
    # By region, the warnings that its own rows called for.
    warning_codes: tuple[frozenset[Code], ...]

    @property
    def follow_nation(self) -> bool:
        """Whether their Rt is built on the country's. A lone region's needs nothing to lean on."""
        return self.rt != "independent" and len(self.names) > 1

    @property
    def shares(self) -> NDArray[np.float64]:
        """Of the people, or equal if that is not known."""
        sizes = np.ones(len(self.names)) if self.population is None else self.population
        return sizes / sizes.sum()

    def first(self, days: int) -> Regions:
        mobility = self.mobility and replace(self.mobility, by_step=self.mobility.by_step[:days])
        streams = tuple(tuple(own.first(days) for own in stream) for stream in self.streams)
        return replace(self, streams=streams, imports=self.imports[:days], mobility=mobility)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a region's model takes from outside, by day. The fit fills it in as it goes.

    `nation` is the median of the country's log Rt, and its sd below and above that. `contacts` is
    the share of the region's infectiousness that falls on its own residents, and the amount that
    falls on them from other regions.
    """

    nation: NDArray[np.float64]
    contacts: NDArray[np.float64]


@dataclass(frozen=True)
class FilterSettings:
    """`particles = "auto"` sets `auto_particles`, and leaves the count that tuning starts from."""

    particles: int = 20000
    auto_particles: bool = False
    parameter_particles: int | None = None
    lag: int = 24
    seed: int = 1
    resampling: Literal["residual", "systematic", "stratified", "multinomial"] = "residual"
    resample_below: float = 0.5
    smoother: Literal["lag", "backward"] = "lag"
    paths: int = 1000
    look_ahead: int | Literal["auto"] = 0


@dataclass(frozen=True)
class ForecastSettings:
    days: int = 0
    elimination_days: int | None = None


@dataclass(frozen=True)
class CheckpointSettings:
    every_minutes: float = 5.0
    every_days: int | None = None
    revision_days: int = 14


@dataclass(frozen=True)
class PmmhSettings:
    """`warmup` and `max_draws` count draws per chain; no `warmup` scales it to the parameters."""

    chains: int = 4
    warmup: int | None = None
    max_draws: int = 200_000
    min_ess: float = 400.0
    max_rhat: float = 1.02
    smoothing_draws: int = 100
    proposal: Literal["random_walk", "auto"] = "random_walk"


@dataclass(frozen=True)
class BacktestSettings:
    first_origin: date | None = None
    last_origin: date | None = None
    every_days: int = 7
    as_of_days: int = 0
    weekly: bool = False
    weekday: Weekday | None = None


@dataclass(frozen=True)
class Knowledge:
    """Of tables with versions: the date of those in use, and the first on which each had one."""

    as_of: date
    since: date
    # If not, an earlier version may begin on another day.
    start_is_given: bool


@dataclass(frozen=True, eq=False)
class Config:
    """Everything a command needs. It pickles, so one rank reads and the rest receive it."""

    start: date
    end: date
    model: Seir | Renewal | Sir | UserModel
    rt: RtSettings
    streams: tuple[StreamSettings, ...]
    filter: FilterSettings = FilterSettings()
    forecast: ForecastSettings = ForecastSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
    pmmh: PmmhSettings = PmmhSettings()
    backtest: BacktestSettings = BacktestSettings()
    knowledge: Knowledge | None = None
    path: Path = Path("config.toml")
    # The merged TOML with defaults filled in, as JSON values: ISO dates and absolute paths.
    settings: Mapping[str, Any] = field(default_factory=dict)
    # What was read from each table, the keys that were ignored, and what deserves a second look.
    readings: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    warnings: tuple[Caveat, ...] = ()
    regions: Regions | None = None
    scenarios: tuple[Scenario, ...] = ()
    # Only in the config of one region among several.
    surroundings: Surroundings | None = None

    @property
    def days(self) -> int:
        return (self.end - self.start).days + 1

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every setting that has a prior, sorted by name."""
        found = _parameters_in((self.model, self.rt, self.streams))
        return tuple(sorted(found, key=lambda parameter: parameter.name))

    @property
    def conjugate_parameters(self) -> frozenset[str]:
        """The names of the parameters that sufficient statistics can learn."""
        return frozenset(
            value.name
            for name, key in self.rt.declared.keys.items()
            if isinstance(value := self.rt[name], Parameter)
            and value.prior.dist == key.conjugate_prior
        )

    @property
    def leading_streams(self) -> tuple[StreamSettings, ...]:
        """Those whose probability is given, and which therefore tell the number of infections."""
        return tuple(stream for stream in self.streams if not stream.learns_ratio)

    @property
    def starts_from_counts(self) -> bool:
        return getattr(self.model, "initial_infections", None) == "auto"

    @property
    def dynamics(self) -> DynamicsKind:
        return USER_DYNAMICS if isinstance(self.model, UserModel) else DYNAMICS[self.model.kind]

    @property
    def quarantined_share(self) -> Scalar:
        """The share of the infectious that `sir` removes each day by detecting them."""
        name = self.model.quarantine if isinstance(self.model, Sir) else None
        for stream in self.streams:
            if stream.name == name and isinstance(stream.probability, Schedule):
                return stream.probability.on(0)
        return 0.0

    def date_of(self, day: int) -> date:
        return self.start + timedelta(days=int(day))

    def first(self, days: int) -> Config:
        """The config that an `end` on day `days - 1` gives, without reading a table again."""
        end = self.date_of(days - 1)
        return replace(
            self,
            end=end,
            model=self.model.first(days),
            rt=self.rt.first(days),
            streams=tuple(stream.first(days) for stream in self.streams),
            regions=self.regions and self.regions.first(days),
            settings={**self.settings, "end": end.isoformat()},
        )


def _parameters_in(value: object) -> list[Parameter]:
    if isinstance(value, Parameter):
        return [value]
    if isinstance(value, Mapping):
        value = tuple(value.values())
    elif hasattr(value, "__dataclass_fields__"):
        value = tuple(vars(value).values())
    if isinstance(value, tuple):
        return [parameter for item in value for parameter in _parameters_in(item)]
    return []
