"""Users' own dynamics, named in a config as `kind = "module:Class"`. Experimental."""

import sys
import traceback
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError, OwnModelError
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import Dimension, State
from smcmpi.models.dynamics.base import CASES, INFECTIONS, SUSCEPTIBLE_SHARE, Dynamics
from smcmpi.models.parts import Extent, Purpose
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import DAY, Tick, random_key
from smcmpi.settings import own_source
from smcmpi.settings.config import Config, UserModel
from smcmpi.settings.forms.values import Values, value_of

_OUTPUTS = {"cases": CASES, "infections": INFECTIONS, "susceptible_share": SUSCEPTIBLE_SHARE}
# Room for a Poisson draw around the largest mean.
_LARGEST_COUNT = 1.001 * LARGEST_MEAN

# What each module's file held when Python imported it.
_as_imported: dict[Path, bytes] = {}


class UserDynamics(Dynamics):
    """Shows the user's class flat arrays with a value per particle; the manual has the rest.

    With `numpy_generator` it is called a block at a time, each with a generator of its own, since
    one generator for a whole shard would tie the results to the number of ranks.
    """

    def __init__(self, config: Config, extent: Extent, state: State) -> None:
        super().__init__(config, extent, state)
        self._settings = settings = cast(UserModel, config.model)
        self._model = _instantiate(settings)
        self._names = tuple(self._model.variables)
        self._values = state.add("variables", Dimension("variable", len(self._names)), np.float64)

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
            return self._model.step(state, rt[blocks, 0].flatten(), parameters, random, tick[DAY])

        self._apply(step, tick, Purpose.DYNAMICS_STEP)

    def _apply(self, method: Callable[..., Any], tick: Tick, purpose: int) -> None:
        (key, day, first), count = tick, len(self._values)
        if getattr(self._model, "numpy_generator", False):
            for block in range(count):
                generator = np.random.default_rng([key, day, first + block, purpose])
                self._apply_to(slice(block, block + 1), method, generator, day)
        elif count:
            self._apply_to(slice(0, count), method, LaneRandom(tick, count, purpose), day)

    def _apply_to(self, blocks: slice, method: Callable[..., Any], random: Any, day: int) -> None:
        values, slots = self._values[blocks], slice(blocks.start * LANES, blocks.stop * LANES)
        state = {name: values[:, column].flatten() for column, name in enumerate(self._names)}
        parameters = {name: value[slots].copy() for name, value in self._parameters.items()}
        try:
            returned = method(state, parameters, random, blocks)
        except Exception as error:
            raise self._failure(day, self._describe(error)) from error
        if set(state) != set(self._names):
            changed = ", ".join(sorted(map(str, set(state) ^ set(self._names))))
            raise self._failure(day, f"its state and its `variables` differ in {changed}")
        for column, name in enumerate(self._names):
            values[:, column] = self._per_particle(state[name], name, len(values), day)

        outputs = dict(returned) if isinstance(returned, Mapping) else {"infections": returned}
        if outputs.get("infections") is None or not set(outputs) <= set(_OUTPUTS):
            raise self._failure(
                day,
                "it should return the day's infections, or a dict with "
                '"infections" and perhaps "cases" and "susceptible_share"',
            )
        outputs = {"cases": outputs["infections"], "susceptible_share": 1.0} | outputs
        for name, column in _OUTPUTS.items():
            output = self._per_particle(outputs[name], name, len(values), day)
            if (largest := np.abs(output).max()) > _LARGEST_COUNT:
                raise self._failure(
                    day, f"`{name}` reached {largest:.3g}. Keep it within {LARGEST_MEAN:,.0f}"
                )
            self.today[blocks, column] = output

    def _per_particle(self, values: Any, name: str, blocks: int, day: int) -> NDArray:
        array, size = np.asarray(values), blocks * LANES
        if array.dtype.kind not in "biuf" or array.shape not in ((), (size,)):
            raise self._failure(
                day,
                f"`{name}` should be one number, or one for each of the {size} particles, not "
                f"{array.dtype} of shape {array.shape}",
            )
        if not (finite := np.isfinite(array)).all():
            raise self._failure(day, f"`{name}` should be finite, not {array[~finite][0]}")
        return np.broadcast_to(array, size).reshape(blocks, LANES)

    def _describe(self, error: Exception) -> str:
        """The error, at the last line of the user's own file that it passed through."""
        frames = traceback.extract_tb(error.__traceback__)
        own = getattr(sys.modules.get(type(self._model).__module__), "__file__", None)
        places = [f" ({own}, line {frame.lineno})" for frame in frames if frame.filename == own]
        text = f"{type(error).__name__}: {error}{''.join(places[-1:])}"
        if isinstance(error, KeyError):
            text += (
                f". Its variables are {', '.join(self._names) or 'none'}, and [model] gives the "
                f"parameters {', '.join(self._parameters) or 'none'}"
            )
        return text

    def _failure(self, day: int, problem: str) -> OwnModelError:
        return OwnModelError(f"the model {self._settings.kind} failed on day {day}: {problem}")


def _instantiate(settings: UserModel) -> Any:
    module_name, _, class_name = settings.kind.partition(":")
    place = f'model.kind = "{settings.kind}"'
    try:
        module = _import(settings)
    except ModuleNotFoundError as error:
        remedy = f"{module_name} imports it, so install it"
        if f"{module_name}.".startswith(f"{error.name}."):
            remedy = f"Put {module_name.replace('.', '/')}.py in {settings.folder}, or install it"
        raise InputError(f"{place}: there is no module {error.name}. {remedy}.") from error
    except SyntaxError as error:
        raise InputError(f"{place}: {error.filename}, line {error.lineno}: {error.msg}.") from error
    model: Any = getattr(module, class_name, None)
    if missing := [name for name in ("variables", "initial", "step") if not hasattr(model, name)]:
        problem = f"{class_name} lacks {', '.join(missing)}" if model else "it has no such class"
        raise InputError(f"{place}: {problem}. See docs/how-to/own-model.md.")
    try:
        instance = model(**settings.options)
    except TypeError as error:
        raise InputError(
            f"{place}: {error}. The keys of [model] that are not numbers or priors "
            f"({', '.join(settings.options) or 'none'}) are passed to its constructor."
        ) from error
    if isinstance(instance.variables, str):
        raise InputError(f'{place}: `variables` should be a tuple, ("{instance.variables}",).')
    return instance


def _import(settings: UserModel) -> ModuleType:
    """The module as its file is now, so one that has been edited is read again."""
    file = own_source.source_of(settings)
    # At the end, so that the user's files can import one another but hide no library.
    if str(settings.folder) not in sys.path:
        sys.path.append(str(settings.folder))
    if file and own_source.is_beside(settings, file):
        return _run_file(file, file.read_bytes(), None)
    module = import_module(own_source.module_name(settings))
    if file and (source := file.read_bytes()) != _as_imported.setdefault(file, source):
        return _run_file(file, source, module.__package__)
    return module


@cache
def _run_file(file: Path, source: bytes, package: str | None) -> ModuleType:
    module = ModuleType(f"smcmpi_user_{file.stem}_{random_key(str(file)):x}")
    module.__file__, module.__package__ = str(file), package
    sys.modules[module.__name__] = module
    # Python's bytecode cache would miss an edit that keeps the size and the second.
    exec(compile(source, file, "exec"), vars(module))
    return module
