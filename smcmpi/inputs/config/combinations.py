"""Settings that are each valid but make no sense together."""

from importlib import import_module

from smcmpi.inputs.config.regions import check_regions
from smcmpi.inputs.entry import Entry
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Parameter
from smcmpi.settings.kinds import DYNAMICS
from smcmpi.settings.streams import StreamSettings


def check_combinations(config: Config, top: Entry) -> None:
    if config.regions:
        check_regions(config, top)
    import_module(config.dynamics.reader).check(config, top)
    if config.filter.smoother == "backward":
        _check_backward(config, top / "filter" / "smoother")
    if config.starts_from_counts and not config.streams:
        raise (top / "model" / "initial_infections").refuse(
            "comes from the first counts, but no stream is enabled. Enable one.", "auto"
        )
    if config.streams and not config.leading_streams:
        raise (top / "streams" / config.streams[0].name / "probability").refuse(
            "cannot be told from a change in Rt unless another stream has a known probability. "
            "Give this stream or another one a number.",
            "auto",
        )
    if config.filter.parameter_particles is not None:
        for stream in config.streams:
            if isinstance(stream.weekday_effect, Parameter):
                raise (top / "streams" / stream.name / "weekday_effect").refuse(
                    "has a dirichlet prior, but the nested filter of filter.parameter_particles "
                    "jitters only single numbers. Give seven fixed rates, or use `smcmpi pmmh` "
                    "without that key."
                )
    first, last = config.backtest.first_origin, config.backtest.last_origin
    if first and last and last < first:
        raise (top / "backtest" / "last_origin").refuse(
            f"is before first_origin, {first}. Swap them.", last
        )


def _is_learned(stream: StreamSettings) -> bool:
    return stream.noise == "auto" or stream.nowcasts or stream.learns_ratio


def _check_backward(config: Config, entry: Entry) -> None:
    problem = None
    if not config.dynamics.has_density:
        able = " or ".join(name for name, kind in DYNAMICS.items() if kind.has_density)
        problem = f"needs the density of a day's step, which only the {able} model has"
    elif not config.rt.declared.has_density:
        problem = f"needs the density of a step of Rt, which the {config.rt.process} process lacks"
    elif config.filter.parameter_particles is not None:
        problem = "needs one set of particles, but filter.parameter_particles makes many"
    elif config.starts_from_counts:
        problem = 'needs a level past, but model.initial_infections = "auto" gives one that grows'
    for stream in config.streams:
        if not problem and (stream.outliers or _is_learned(stream)):
            problem = f'cannot weigh streams.{stream.name}, which has outliers or a key at "auto"'
        if not problem and stream.thins and (stream.is_delayed or stream.key_of_totals):
            problem = (
                f"cannot weigh streams.{stream.name}, whose {stream.likelihood} likelihood deals "
                "cases out at random over a delay or interval (negative_binomial does not)"
            )
    if problem:
        raise entry.refuse(f'{problem}. Use smoother = "lag".', "backward")
