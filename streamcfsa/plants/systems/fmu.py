"""A co-simulation FMU of FMI 2 or 3, run through FMPy. An FMU is a program, and runs as one."""

import tempfile
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from shutil import rmtree
from typing import Any

import numpy as np

from streamcfsa.errors import InputError, RunError
from streamcfsa.extras import missing_extra
from streamcfsa.model.arrays import Array
from streamcfsa.plants.ports import unknown_name
from streamcfsa.plants.systems.settings import FmuSettings

_FLOATS = ("Real", "Float32", "Float64")
_NOT_NUMBERS = ("String", "Binary", "Clock")
# The FMI status from which a log message tells why a call failed.
_DISCARD = 2
# FMPy sends every instance's messages to the newest one's logger, so they share this.
_log: deque[str] = deque(maxlen=1)


@dataclass(frozen=True)
class Interface:
    """The FMU's description, and the variables that the scenario uses, as FMPy gives them."""

    description: Any
    inputs: dict[str, Any]
    outputs: dict[str, Any]


def read_interface(settings: FmuSettings) -> Interface:
    """Check the settings against the FMU's description. None of the FMU's code runs."""
    description = _read_description(settings.path)
    variables = {each.name: each for each in description.modelVariables if not each.dimensions}
    numbers = {name: each for name, each in variables.items() if each.type not in _NOT_NUMBERS}
    drivable = {
        name: each
        for name, each in numbers.items()
        if each.causality == "input" and each.type in _FLOATS
    }
    declared = [name for name, each in numbers.items() if each.causality == "output"]
    if not (settings.outputs or declared):
        raise InputError("plant.fmu.outputs: the FMU declares none; name the variables to measure")
    settable = {name: each for name, each in variables.items() if _is_settable(each)}
    given = _pick(settable, list(settings.parameters), "parameters", "settable variable")
    for name, variable in given.items():
        _check_type(name, variable.type, settings.parameters[name])
    return Interface(
        description,
        _pick(drivable, settings.inputs or list(drivable), "inputs", "real-valued input"),
        _pick(numbers, settings.outputs or declared, "outputs", "numeric variable"),
    )


class FmuSystem:
    """Each input is its start value plus what the sources and actuators add."""

    def __init__(self, settings: FmuSettings, dt: float) -> None:
        interface = read_interface(settings)
        self.inputs, self.outputs = tuple(interface.inputs), tuple(interface.outputs)
        units = tuple(map(_unit, interface.outputs.values()))
        self.units = units if any(units) else ()
        self._dt, self._steps = dt, 0
        starts = {name: each.start or 0 for name, each in interface.inputs.items()}
        self._starts = np.array([settings.parameters.get(*each) for each in starts.items()], float)
        with self._failing_as(InputError, f"plant.fmu: {settings.path} did not start"):
            self._start(settings, interface.description)
        self._setters = _accessors(self._fmu, "set", interface.inputs)
        self._getters = _accessors(self._fmu, "get", interface.outputs)

    def output(self, inputs: Array) -> Array:
        """FMI gives outputs only at the end of a step, so none feeds through before then."""
        values = np.empty(len(self.outputs))
        with self._failing_as(RunError, "the FMU gave no outputs"):
            for get, references, places in self._getters:
                values[places] = get(references)
        return values

    def advance(self, inputs: Array) -> None:
        values, now = self._starts + inputs, self._steps * self._dt
        with self._failing_as(RunError, f"the FMU stopped at {now:g} s"):
            for put, references, places in self._setters:
                put(references, values[places].tolist())
            # FMI 3 answers with flags, of which the second asks to end the simulation.
            if (flags := self._fmu.doStep(now, self._dt)) and flags[1]:
                raise RunError("it asked to end the simulation")
        self._steps += 1

    def _start(self, settings: FmuSettings, description: Any) -> None:
        from fmpy import extract, instantiate_fmu
        from fmpy.simulation import apply_start_values

        # A copy of the library for each instance, as some keep their state in globals.
        folder = tempfile.mkdtemp(prefix="streamcfsa-fmu-")
        weakref.finalize(self, rmtree, folder, ignore_errors=True)
        extract(settings.path, folder)
        # Some FMUs give the cause of a failure only with their logging on.
        self._fmu = fmu = instantiate_fmu(folder, description, debug_logging=True, logger=_note)
        if description.fmiVersion == "2.0":
            fmu.setupExperiment(startTime=0.0)
        apply_start_values(fmu, description, settings.parameters)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        weakref.finalize(self, _release, fmu, folder)

    @contextmanager
    def _failing_as(self, kind: type[InputError | RunError], what: str) -> Iterator[None]:
        _log.clear()
        try:
            yield
        except Exception as error:  # FMPy raises plain ones
            raise kind(f"{what}: {_log[-1] if _log else error}") from None


def _note(*message: Any) -> None:
    *_, status, _, text = message
    if status >= _DISCARD and text:
        _log.append(text.decode(errors="replace").strip().replace("\n", " "))


def _release(fmu: Any, folder: str) -> None:
    with suppress(Exception):  # one that has failed may refuse to terminate
        fmu.terminate()
    fmu.freeInstance()
    rmtree(folder, ignore_errors=True)


def _read_description(path: str) -> Any:
    if find_spec("fmpy") is None:
        raise InputError(missing_extra("plant.fmu", "fmu"))
    import fmpy

    try:
        description = fmpy.read_model_description(path, validate=False)
        platforms = fmpy.supported_platforms(path)
    except OSError as error:
        raise InputError(f"plant.fmu.path: cannot read {path}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"plant.fmu.path: {path} is not an FMU: {error}") from None
    if description.coSimulation is None or description.fmiVersion == "1.0":
        raise InputError(f"plant.fmu.path: export {path} again, for co-simulation in FMI 2 or 3")
    if fmpy.platform not in platforms:
        raise InputError(
            f"plant.fmu.path: {path} holds {', '.join(platforms) or 'no code'}; "
            f"export or compile it for {fmpy.platform}"
        )
    return description


def _pick(variables: dict[str, Any], names: Sequence[str], key: str, what: str) -> dict[str, Any]:
    for name in names:
        if name not in variables:
            raise InputError(f"plant.fmu.{key}: {unknown_name(name, list(variables), what)}")
    return {name: variables[name] for name in names}


def _is_settable(variable: Any) -> bool:
    """Whether the standard lets it be set before initialisation."""
    has_start = variable.variability != "constant" and variable.initial in ("exact", "approx")
    return bool(has_start or variable.causality in ("parameter", "input"))


def _check_type(name: str, kind: str, value: object) -> None:
    allowed: tuple[type, ...]
    allowed, wanted = (int,), "a whole number"
    if kind in _FLOATS:
        allowed, wanted = (int, float), "a number"
    elif kind == "Boolean":
        allowed, wanted = (bool,), "true or false"
    elif kind in _NOT_NUMBERS:
        allowed, wanted = (str,), "text"
    if type(value) not in allowed:
        raise InputError(f"plant.fmu.parameters: {name!r} takes {wanted}, not {value!r}")


def _unit(variable: Any) -> str:
    return str(variable.unit or getattr(variable.declaredType, "unit", None) or "")


def _accessors(
    fmu: Any, verb: str, variables: dict[str, Any]
) -> list[tuple[Any, list[int], list[int]]]:
    """For each type of variable: the FMU's function, the value references, and their places."""
    groups: dict[str, tuple[list[int], list[int]]] = {}
    for place, variable in enumerate(variables.values()):
        kind = variable.type
        if kind == "Enumeration":
            kind = "Integer" if hasattr(fmu, "getInteger") else "Int64"
        references, places = groups.setdefault(kind, ([], []))
        references.append(variable.valueReference)
        places.append(place)
    return [(getattr(fmu, verb + kind), *group) for kind, group in groups.items()]
