"""What an FMU's description declares, checked against a scenario. None of its code runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

from streamcfsa.errors import InputError
from streamcfsa.extras import missing_extra
from streamcfsa.plants.ports import unknown_name
from streamcfsa.plants.systems.settings import FmuSettings

_FLOATS = ("Real", "Float32", "Float64")
_NOT_NUMBERS = ("String", "Binary", "Clock")


class Element(NamedTuple):
    """A scalar variable, or one place in an array of FMI 3."""

    variable: Any
    place: int = 0


@dataclass(frozen=True)
class Interface:
    """The FMU's description as FMPy gives it, and the elements that the scenario uses."""

    description: Any
    inputs: dict[str, Element]
    outputs: dict[str, Element]


def read_interface(settings: FmuSettings) -> Interface:
    description = _read_description(settings.path)
    variables = {each.name: each for each in description.modelVariables}
    settable = {name: each for name, each in variables.items() if _is_settable(each)}
    given = _pick(settable, list(settings.parameters), "parameters", "settable variable")
    # The sizes of arrays come first, as they may be parameters too.
    for name in sorted(given, key=lambda name: bool(given[name].dimensions)):
        _resize(given[name], settings)
        _check_value(given[name], settings.parameters[name])
    numbers = [each for each in variables.values() if each.type not in _NOT_NUMBERS]
    drivable = [each for each in numbers if each.causality == "input" and each.type in _FLOATS]
    declared = [each.name for each in numbers if each.causality == "output"]
    if not (settings.outputs or declared):
        raise InputError("plant.fmu.outputs: the FMU declares none; name the variables to measure")
    for each in numbers:
        _resize(each, settings)
    inputs = settings.inputs or [each.name for each in drivable]
    return Interface(
        description,
        _elements(drivable, inputs, "inputs", "real-valued input"),
        _elements(numbers, settings.outputs or declared, "outputs", "numeric variable"),
    )


def _resize(variable: Any, settings: FmuSettings) -> None:
    variable.shape = tuple(
        settings.parameters.get(axis.variable.name, length) if axis.variable else length
        for axis, length in zip(variable.dimensions, variable.shape, strict=True)
    )


def _elements(
    variables: list[Any], names: Sequence[str], key: str, what: str
) -> dict[str, Element]:
    """An array's name stands for all its elements, which count from 1, as in `y[1]`."""
    choices: dict[str, dict[str, Element]] = {}
    stems = {name.rpartition("[")[0] for name in names} | {*names}
    for each in variables:
        choices[each.name] = {each.name: Element(each)}
        if each.shape and each.name in stems:
            indexes = product(*(range(1, length + 1) for length in each.shape))
            titles = [f"{each.name}[{','.join(map(str, index))}]" for index in indexes]
            choices[each.name] = {title: Element(each, at) for at, title in enumerate(titles)}
            choices |= {title: {title: one} for title, one in choices[each.name].items()}
    picked = _pick(choices, names, key, what).values()
    return {title: element for group in picked for title, element in group.items()}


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


def _check_value(variable: Any, value: object) -> None:
    size = math.prod(variable.shape)
    if not variable.shape:
        _check_type(variable.name, variable.type, value)
    elif isinstance(value, list) and len(value) == size:
        for each in value:
            _check_type(variable.name, variable.type, each)
    else:
        raise InputError(f"plant.fmu.parameters: {variable.name!r} takes a list of {size} values")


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
