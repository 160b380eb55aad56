"""Users' own dynamics, named in a config as `kind = "module:Class"`. Experimental."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError
from smcmpi.inputs.config import UserModel
from smcmpi.inputs.delays import Values, value_of
from smcmpi.models.protocol import CASES, INFECTIONS, SUSCEPTIBLE_SHARE, Dynamics, Extent, Purpose
from smcmpi.sampling.arrays import LaneRandom, lane_array
from smcmpi.sampling.generator import Tick
from smcmpi.sampling.lanes import LANES

_OUTPUTS = {"cases": CASES, "infections": INFECTIONS, "susceptible_share": SUSCEPTIBLE_SHARE}


class UserDynamics(Dynamics):
    """Shows the user's class flat arrays with a value per particle; docs/own-model.md has the rest.

    With `numpy_generator` it is called a block at a time, each with a generator of its own, since
    one generator for a whole shard would tie the results to the number of ranks.
    """

    def __init__(self, settings: UserModel, extent: Extent) -> None:
        super().__init__(extent)
        self._settings = settings
        self._model = _instantiate(settings)
        self._names = tuple(self._model.variables)
        self._values = lane_array(extent.blocks, len(self._names), np.float64)
        self.state = {"variables": self._values}

    def set_parameters(self, values: Values) -> None:
        self._parameters = {
            name: np.broadcast_to(value_of(setting, values), len(self._values)).repeat(LANES)
            for name, setting in self._settings.parameters.items()
        }

    def start(self, tick: Tick) -> None:
        def initial(state: dict, parameters: dict, random: Any, blocks: slice) -> Any:
            return self._model.initial(state, parameters, random)

        self._apply(initial, tick, Purpose.DYNAMICS_START)

    def step(self, rt: NDArray[np.float64], tick: Tick) -> None:
        def step(state: dict, parameters: dict, random: Any, blocks: slice) -> Any:
            return self._model.step(state, rt[blocks, 0].flatten(), parameters, random, tick[1])

        self._apply(step, tick, Purpose.DYNAMICS_STEP)

    def _apply(self, method: Callable[..., Any], tick: Tick, purpose: int) -> None:
        (key, day, first), count = tick, len(self._values)
        if getattr(self._model, "numpy_generator", False):
            for block in range(count):
                generator = np.random.default_rng([key, day, first + block, purpose])
                self._apply_to(slice(block, block + 1), method, generator)
        elif count:
            self._apply_to(slice(0, count), method, LaneRandom(tick, count, purpose))

    def _apply_to(self, blocks: slice, method: Callable[..., Any], random: Any) -> None:
        values, slots = self._values[blocks], slice(blocks.start * LANES, blocks.stop * LANES)
        state = {name: values[:, column].flatten() for column, name in enumerate(self._names)}
        parameters = {name: value[slots].copy() for name, value in self._parameters.items()}
        returned = method(state, parameters, random, blocks)
        if set(state) != set(self._names):
            raise ValueError(
                f"{self._settings.kind} changed the keys of its state to {sorted(state)}; "
                "list each one in `variables`"
            )
        for column, name in enumerate(self._names):
            values[:, column] = self._per_particle(state[name], name, len(values))

        outputs = dict(returned) if isinstance(returned, Mapping) else {"infections": returned}
        if outputs.get("infections") is None or not set(outputs) <= set(_OUTPUTS):
            raise ValueError(
                f"{self._settings.kind} should return the day's infections, or a dict with "
                '"infections" and perhaps "cases" and "susceptible_share"'
            )
        outputs = {"cases": outputs["infections"], "susceptible_share": 1.0} | outputs
        for name, column in _OUTPUTS.items():
            self.today[blocks, column] = self._per_particle(outputs[name], name, len(values))

    def _per_particle(self, values: Any, name: str, blocks: int) -> NDArray[np.float64]:
        array = np.asarray(values, np.float64)
        if array.shape not in ((), (blocks * LANES,)) or not np.isfinite(array).all():
            raise ValueError(
                f"{self._settings.kind} should give `{name}` one finite number for each particle"
            )
        return np.broadcast_to(array, blocks * LANES).reshape(blocks, LANES)


def _instantiate(settings: UserModel) -> Any:
    module_name, _, class_name = settings.kind.partition(":")
    place = f'model.kind = "{settings.kind}"'
    if str(settings.folder) not in sys.path:
        sys.path.insert(0, str(settings.folder))
    try:
        module = import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{place}: there is no module {error.name}. Put {module_name}.py beside the config, in "
            f"{settings.folder}, or install it."
        ) from error
    model: Any = getattr(module, class_name, None)
    if missing := [name for name in ("variables", "initial", "step") if not hasattr(model, name)]:
        problem = f"{class_name} lacks {', '.join(missing)}" if model else "it has no such class"
        raise InputError(f"{place}: {problem}. See docs/own-model.md for what a model needs.")
    try:
        return model(**settings.options)
    except TypeError as error:
        raise InputError(
            f"{place}: {error}. The keys of [model] that are not numbers or priors "
            f"({', '.join(settings.options) or 'none'}) are passed to its constructor."
        ) from error
