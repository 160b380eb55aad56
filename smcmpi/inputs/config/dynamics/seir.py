"""The regions, travel and imports of `kind = "seir"`."""

from typing import Any

import numpy as np

from smcmpi.inputs.config import values
from smcmpi.inputs.entry import Entry
from smcmpi.inputs.tables.regions import read_imports, read_mobility, read_population
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.config import Config, Seir
from smcmpi.settings.forms.values import Period, Range

ONLY_REGION = "all"


def read(keys: dict[str, Any], entry: Entry, period: Period) -> Seir:
    if keys["asymptomatic_fraction"] == 1 and keys["asymptomatic_infectiousness"] == 0:
        raise (entry / "asymptomatic_infectiousness").refuse(
            "leaves nobody infectious when asymptomatic_fraction is 1. Change one of them.", 0
        )
    named: tuple[str, ...] = ()
    if isinstance(keys["population"], str | dict):
        named, population = read_population(keys["population"], entry / "population")
    else:
        size = values.whole_number(
            keys["population"], entry / "population", Range(1, limits.POPULATION)
        )
        population = np.array([size], np.int64)
    mobility = None
    if keys["mobility"] is not None:
        if not named:
            raise (entry / "mobility").refuse(
                "needs regions, but the population is one number. Give a population table, "
                "or remove the mobility."
            )
        mobility = read_mobility(keys["mobility"], entry / "mobility", period, named)
    imports = read_imports(keys["imports"], entry / "imports", period, named)
    if not imports.any() and not keys["initial_infections"]:
        entry.warn(
            Code.NO_IMPORTS,
            f"{entry / 'imports'}: no imported case between {period.start} and {period.end}. "
            "Imports or model.initial_infections start a seir epidemic, so nobody will be "
            "infected.",
        )
    keys |= {"population": population, "mobility": mobility, "imports": imports}
    return Seir(named or (ONLY_REGION,), **keys)


def check(config: Config, top: Entry) -> None:
    """It takes any streams."""
