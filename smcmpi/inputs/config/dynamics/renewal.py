"""The keys of `kind = "renewal"` that depend on one another, or on the streams."""

from typing import Any, cast

from smcmpi.inputs.entry import Entry
from smcmpi.inputs.schema import missing
from smcmpi.inputs.tables.regions import read_imports
from smcmpi.settings.config import Config, Renewal
from smcmpi.settings.forms.values import Period, Schedule


def read(keys: dict[str, Any], entry: Entry, period: Period) -> Renewal:
    if not keys["generation_interval"]:
        raise (entry / "generation_interval").refuse("is empty. Give a distribution or a pmf.")
    if keys["initial_infections"] is None:
        if keys["infections"] == "latent":
            raise missing(entry / "initial_infections", "latent infections have to start from some")
        keys["initial_infections"] = 0.0
    keys["imports"] = read_imports(keys["imports"], entry / "imports", period, ())[:, 0]
    return Renewal(**keys)


def check(config: Config, top: Entry) -> None:
    if cast(Renewal, config.model).infections != "reported":
        return
    reason = 'with model.infections = "reported" the counts are the infections themselves'
    if config.starts_from_counts:
        raise (top / "model" / "initial_infections").refuse(
            f'cannot apply: {reason}. Give a number, or use infections = "latent".', "auto"
        )
    if len(config.streams) != 1:
        raise (top / "model" / "infections").refuse(
            f"needs exactly one stream to stand for the infections, not {len(config.streams)}. "
            'Enable one, or use "latent".',
            "reported",
        )
    (stream,) = config.streams
    entry = top / "streams" / stream.name
    if stream.thins:
        raise (entry / "likelihood").refuse(
            f"thins a hidden number of cases, but {reason}. Use poisson, negative_binomial "
            "or normal.",
            stream.likelihood,
        )
    probability = stream.probability
    in_use = {
        "delay": stream.is_delayed,
        stream.key_of_totals: bool(stream.key_of_totals),
        "probability": not isinstance(probability, Schedule) or set(probability.values) != {1.0},
        "outliers": stream.outliers > 0,
        "completeness": bool(stream.completeness) or stream.nowcasts,
    }
    for key, used in in_use.items():
        if used:
            raise (entry / key).refuse(
                f'cannot apply: {reason}. Remove it, or use infections = "latent".'
            )
