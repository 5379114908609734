"""A co-simulation FMU of FMI 2 or 3, run through FMPy. An FMU is a program, and runs as one."""

import math
import tempfile
import weakref
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate
from shutil import rmtree
from typing import Any

import numpy as np

from streamcfsa.errors import InputError, RunError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.systems.fmu_interface import Element, read_interface
from streamcfsa.plants.systems.settings import FmuSettings

# The FMI status from which a log message tells why a call failed.
_DISCARD = 2
# FMPy sends every instance's messages to the newest one's logger, so they share this.
_log: deque[str] = deque(maxlen=1)


class FmuSystem:
    """Each input is its start value plus what the sources and actuators add."""

    def __init__(self, settings: FmuSettings, dt: float) -> None:
        interface = read_interface(settings)
        self.inputs, self.outputs = tuple(interface.inputs), tuple(interface.outputs)
        units = tuple(_unit(each.variable) for each in interface.outputs.values())
        self.units = units if any(units) else ()
        self._dt, self._steps = dt, 0
        with self._failing_as(InputError, f"plant.fmu: {settings.path} did not start"):
            self._start(settings, interface.description)
        self._setters = [
            (put, np.concatenate([_start_values(each, settings) for each in put.variables]))
            for put in _transfers(self._fmu, "set", interface.inputs)
        ]
        self._getters = _transfers(self._fmu, "get", interface.outputs)

    def output(self, inputs: Array) -> Array:
        """FMI gives outputs only at the end of a step, so none feeds through before then."""
        values = np.empty(len(self.outputs))
        with self._failing_as(RunError, "the FMU gave no outputs"):
            for get in self._getters:
                # Only FMI 3 has arrays, and takes their size.
                size = [get.size] * (get.size != len(get.references))
                values[get.ours] = np.take(get.call(get.references, *size), get.theirs)
        return values

    def advance(self, inputs: Array) -> None:
        now = self._steps * self._dt
        with self._failing_as(RunError, f"the FMU stopped at {now:g} s"):
            for put, starts in self._setters:
                values = starts.copy()
                values[put.theirs] += inputs[put.ours]
                put.call(put.references, values.tolist())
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
        left = settings.parameters
        if any(_is_structural(each) and each.name in left for each in description.modelVariables):
            fmu.enterConfigurationMode()
            left = apply_start_values(fmu, description, left, _is_structural)
            fmu.exitConfigurationMode()
        apply_start_values(fmu, description, left)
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


def _is_structural(variable: Any) -> bool:
    return bool(variable.causality == "structuralParameter")


def _unit(variable: Any) -> str:
    return str(variable.unit or getattr(variable.declaredType, "unit", None) or "")


def _start_values(variable: Any, settings: FmuSettings) -> Array:
    start = settings.parameters.get(variable.name, str(variable.start or 0).split())
    return np.resize(np.array(start, float), math.prod(variable.shape))


@dataclass(frozen=True)
class _Transfer:
    """One call to the FMU, which moves whole variables of one type."""

    call: Any
    variables: list[Any]
    references: list[int]
    size: int
    ours: list[int]
    """Places among the inputs or the outputs,"""
    theirs: list[int]
    """and theirs among the values of the call."""


def _transfers(fmu: Any, verb: str, elements: dict[str, Element]) -> list[_Transfer]:
    by_type = defaultdict(list)
    for place, element in enumerate(elements.values()):
        kind = element.variable.type
        if kind == "Enumeration":
            kind = "Integer" if hasattr(fmu, "getInteger") else "Int64"
        by_type[kind].append((place, element))
    transfers = []
    for kind, members in by_type.items():
        variables = list(dict.fromkeys(element.variable for _, element in members))
        ends = [0, *accumulate(math.prod(each.shape) for each in variables)]
        firsts = dict(zip(variables, ends, strict=False))
        references = [each.valueReference for each in variables]
        ours = [place for place, _ in members]
        theirs = [firsts[element.variable] + element.place for _, element in members]
        call = getattr(fmu, verb + kind)
        transfers.append(_Transfer(call, variables, references, ends[-1], ours, theirs))
    return transfers
