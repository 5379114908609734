"""Reading a scenario and its KEY=VALUE overrides, with errors that name the place and the cure."""

import copy
import datetime
import math
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from streamcfsa.errors import InputError
from streamcfsa.experiments.catalog import locate
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.plants.systems.settings import FmuSettings

# A hundred times the longest scenario that anyone would write, so a data file is refused at once.
LARGEST_FILE = 2**20
# Far deeper than any key, and far short of Python's recursion limit.
DEEPEST = 32

Key = tuple[str, ...]
Tables = dict[str, Any]

_LABELS = ("inputs", "outputs", "units", "initial_state")
_PATHS = {"plant.factory": r".+\.py:\w+", "plant.fmu.path": ".+", "control.response": ".+"}
_PATHS |= {f"plant.paths.{key}": ".+" for key in ("primary", "secondary", "leak")}
_PATHS |= {"plant.sources.file": ".+", "target.file": ".+"}
_PLAIN_WORDS = {
    "`int | str | null`": "a name or a whole number",
    "`array | null`": "a list",
    "`object | null`": "a table",
    "`bool | int | float | str`": "a number, text, true or false",
    "`int | null`": "a whole number",
    "`int`": "a whole number",
    "`float | null`": "a number",
    "Expected `float`": "Expected a number",
    "`float`": "a decimal number",
    "`str | null`": "text",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Object missing required field": "needs the key",
    "Expected": "expected",
}


def load_scenario(
    scenario: str | os.PathLike[str], overrides: Sequence[str] = (), *, system: Any = None
) -> Scenario:
    """Read and check a scenario.

    Parameters
    ----------
    scenario
        A shipped name, or the path of a TOML file.
    overrides
        Changes as `--set` takes them, such as "run.steps=5000".
    system
        A python-control or SciPy system, in place of the model in `[plant.linear]`. A continuous
        one is sampled every `plant.dt` seconds.

    Returns
    -------
    Scenario
        For `run_in_memory` or `run_processes`.

    Examples
    --------
    >>> load_scenario("driven", ["run.steps=300"]).run.steps
    300
    """
    path = locate(os.fspath(scenario))
    text = _read(path)
    try:
        tables = {"name": os.fsencode(path.stem).decode(errors="replace")} | tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{scenario}: not valid TOML: {error}") from None
    _anchor_paths(tables, path.parent)
    if system is not None and isinstance(plant := tables.setdefault("plant", {}), dict):
        _put_system(plant, system)
    loaded = resolve(tables, overrides, str(scenario), text)
    if loaded.plant.fmu:
        _check_fmu(loaded, loaded.plant.fmu, str(scenario))
    if loaded.plant.files or loaded.target.file:
        _check_files(loaded, str(scenario))
    return loaded


def _put_system(plant: Tables, system: Any) -> None:
    """The file's names and units stay, since its sources and actuators may use them."""
    from streamcfsa.plants.systems.conversion import plant_keys

    keys = plant_keys(system, plant.get("dt"))
    if isinstance(written := plant.get("linear"), dict):
        keys["linear"] |= {key: written[key] for key in _LABELS if key in written}
    plant |= keys


def _check_files(scenario: Scenario, source: str) -> None:
    try:
        made = scenario.simulation()
        scenario.schedule(scenario.start(len(made.truth), **made.about()).dt)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _check_fmu(scenario: Scenario, fmu: FmuSettings, source: str) -> None:
    from streamcfsa.plants.systems.fmu_interface import read_interface

    try:
        interface = read_interface(fmu)
        outputs = tuple(interface.outputs)
        scenario.plant.wiring(tuple(interface.inputs), outputs)
        scenario.start(len(outputs), names=outputs)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def resolve(tables: Tables, overrides: Sequence[str], source: str, text: str = "") -> Scenario:
    """Apply the overrides to a copy of `tables`, which came from `source`, and validate it."""
    _check_values(tables, (), source)
    tables = copy.deepcopy(tables)
    changed = {_override(tables, override): override for override in overrides}
    _anchor_paths(tables, Path())
    try:
        return msgspec.convert(tables, Scenario)
    except msgspec.ValidationError as error:
        key, cause = _explain(str(error))
    blamed = [given for one, given in changed.items() if key and one[: len(key)] == key[: len(one)]]
    line = _line_of(key, text)
    place = f"--set {blamed[-1]}" if blamed else f"{source}, line {line}" if line else source
    raise InputError(f"{place}: {'.'.join(key)}: {cause}" if key else f"{place}: {cause}")


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) <= LARGEST_FILE:
            return data.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except UnicodeDecodeError:
        pass
    raise InputError(
        f"{path}: a scenario is UTF-8 text of at most 1 MB; for data, use `streamcfsa replay`"
    )


def _anchor_paths(tables: Tables, folder: Path) -> None:
    """Make the paths absolute, so that they mean the same in every process."""
    for path, pattern in _PATHS.items():
        *above, key = _split(path)
        holders = [tables]
        for name in above:
            found = [holder.get(name) for holder in holders]
            entries = [
                one for each in found for one in (each if isinstance(each, list) else [each])
            ]
            holders = [entry for entry in entries if isinstance(entry, dict)]
        for table in holders:
            if isinstance(value := table.get(key), str) and re.fullmatch(pattern, value):
                table[key] = str(folder.absolute() / value)


def _check_values(value: Any, key: Key, source: str) -> None:
    """Refuse what TOML can say but JSON, in which scenarios travel, cannot."""
    fault = None
    if len(key) > DEEPEST:
        fault = "is nested too deeply"
    elif isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            _check_values(part, (*key, str(name)), source)
    elif isinstance(value, float) and not math.isfinite(value):
        # A pair has no key to leave out. In JSON its infinity is null.
        is_open = key[:2] == ("control", "probe_limits") and math.isinf(value)
        fault = None if is_open else "must be finite; for no limit, leave the key out"
    elif isinstance(value, int) and abs(value) >= 2**63:
        fault = "is too large"
    elif isinstance(value, datetime.date | datetime.time):
        fault = "reads as a date or a time; put it in quotes"
    if fault:
        raise InputError(f"{source}: {'.'.join(key)} {fault}")


def _override(tables: Tables, override: str) -> Key:
    name, equals, text = override.partition("=")
    key = _split(name)
    if not equals or not key or not override.isprintable():
        raise InputError(f"--set {override!r}: write KEY=VALUE, such as run.steps=5000")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    _check_values(value, key, f"--set {override}")
    holder: Any = tables
    for depth, part in enumerate(key):
        last, above = depth == len(key) - 1, ".".join(key[:depth])
        if isinstance(holder, dict):
            if last or holder.get(part) is None:
                holder[part] = value if last else [] if key[depth + 1].isdecimal() else {}
            holder = holder[part]
        elif not isinstance(holder, list):
            raise InputError(f"--set {override}: {above} is a value, and has no keys")
        elif part in map(str, range(len(holder) + 1)):
            # One past the end adds an entry.
            if last or int(part) == len(holder):
                holder[int(part) : int(part) + 1] = [value if last else {}]
            holder = holder[int(part)]
        else:
            raise InputError(
                f"--set {override}: {above} is a list of {len(holder)}; "
                f"pick an entry by its number from 0, as in {above}.0"
            )
    return key


def _split(path: str) -> Key:
    return tuple(re.findall(r"[^.\[\]\s]+", path))


def _explain(message: str) -> tuple[Key, str]:
    """The key and the cause that one of msgspec's messages holds."""
    cause, marked, path = message.rpartition(" - at `$")
    cause, key = (cause, _split(path.rstrip("`"))) if marked else (message, ())
    kind = _type_at(key)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        return (*key, unknown[1]), f"unknown key; the nearest is {_nearest(key, unknown[1])}"
    if isinstance(kind, inspect.LiteralType):
        return key, f"must be one of {', '.join(map(str, kind.values))}"
    for jargon, plain in _PLAIN_WORDS.items():
        cause = cause.replace(jargon, plain)
    # A check of the whole table may know the very key.
    if named := re.fullmatch(r"((?:plant|target)\.[\w.]+): (.*)", cause, re.DOTALL):
        return _split(named[1]), named[2]
    return key, cause


def _type_at(key: Key) -> inspect.Type | None:
    kind: inspect.Type | None = inspect.type_info(Scenario)
    for part in key:
        if isinstance(kind, inspect.StructType):
            kind = next((_given(field.type) for field in kind.fields if field.name == part), None)
        else:
            kind = getattr(kind, "item_type", None)
    return kind


def _given(kind: inspect.Type) -> inspect.Type:
    """An optional table's type, where it is given."""
    tables = (each for each in getattr(kind, "types", ()) if isinstance(each, inspect.StructType))
    return next(tables, kind)


def all_keys(kind: inspect.Type | None = None, above: Key = ()) -> Iterator[Key]:
    """Every table and key of a scenario."""
    kind = kind or inspect.type_info(Scenario)
    for field in getattr(getattr(kind, "item_type", kind), "fields", ()):
        yield (*above, field.name)
        yield from all_keys(_given(field.type), (*above, field.name))


def _nearest(table: Key, name: str) -> str:
    """A key of the same table, unless the very name belongs to another."""
    siblings = [key[0] for key in all_keys(_type_at(table)) if len(key) == 1]
    elsewhere = [".".join(key) for key in all_keys() if key[-1] == name]
    if elsewhere and not get_close_matches(name, siblings, 1, 0.8):
        return elsewhere[0]
    return ".".join((*table, get_close_matches(name, siblings, 1, 0)[0]))


def _line_of(key: Key, text: str) -> int | None:
    """The line that comes nearest to defining `key`, as tomllib keeps no positions."""
    table: Key = ()
    entries: dict[Key, int] = {}
    best, found = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([\w. -]+)\]", line):
            here = table = _split(header[2])
            if header[1] == "[[":
                entries[table] = entries.get(table, -1) + 1
                here = table = (*table, str(entries[table]))
        elif assignment := re.match(r"\s*([\w. -]+)=", line):
            here = (*table, *_split(assignment[1]))
        else:
            continue
        shared = min(len(here), len(key))
        if here[:shared] == key[:shared] and shared > best:
            best, found = shared, number
    return found
