"""The runs that a sweep's keys and seeds call for."""

import hashlib
import itertools
import json
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from streamcfsa.errors import InputError
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.scenario import Scenario

# At a second or more each, this is over a day of one core; more is a slip of the keyboard.
MOST_RUNS = 100_000


@dataclass(frozen=True)
class Point:
    """One run. `scenario` is the refusal instead, where these values make no valid scenario."""

    values: tuple[object, ...]
    seed: int | None
    scenario: Scenario | InputError
    id: str
    """A digest of every setting, by which a resumed sweep knows the run's row."""


@dataclass(frozen=True)
class Grid:
    name: str
    keys: tuple[str, ...]
    horizons: tuple[int, ...]
    points: tuple[Point, ...]
    has_targets: bool = False
    """Or limits on its probes."""


def make_grid(source: str, overrides: Sequence[str], varied: Sequence[str], seeds: int) -> Grid:
    """Each of `varied` reads `KEY=A,B`. The last key changes fastest, and the seed faster still."""
    axes = dict(map(_axis, varied))
    if len(axes) < len(varied):
        raise InputError("--vary names a key twice; list all its values in one")
    if "run.seed" in axes and seeds > 1:
        raise InputError("give either --seeds or --vary run.seed, not both")
    if (count := seeds * math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"{count} runs are over the limit of {MOST_RUNS}; split the sweep")
    points: list[Point] = []
    for values in itertools.product(*axes.values()):
        changes = [f"{key}={_as_toml(value)}" for key, value in zip(axes, values, strict=True)]
        try:
            scenario = load_scenario(source, [*overrides, *changes])
        except InputError as error:
            text = str(error)
            for change in changes:
                text = text.replace(f"--set {change}", f"--vary {change}")
            points += [Point(values, None, InputError(text), _id(values, n)) for n in range(seeds)]
            continue
        for seed in range(scenario.run.seed, scenario.run.seed + seeds):
            seeded = replace(scenario, run=replace(scenario.run, seed=seed))
            points.append(Point(values, seed, seeded, _id(values, seeded)))
    valid = [point.scenario for point in points if isinstance(point.scenario, Scenario)]
    if not valid:
        raise InputError(points[0].scenario)
    horizons = sorted({horizon for one in valid for horizon in one.forecaster.horizons})
    aims = any(s.target.changes or s.target.file or s.control.probe_limits for s in valid)
    return Grid(valid[0].name, tuple(axes), tuple(horizons), tuple(points), aims)


def _axis(text: str) -> tuple[str, list[object]]:
    key, _, listed = text.partition("=")
    values = _parse(f"[{listed}]")
    if not isinstance(values, list):
        values = [_parse(part.strip()) for part in listed.split(",") if part.strip()]
    if not (key.strip() and values and text.isprintable()):
        raise InputError(f"--vary {text!r}: write KEY=A,B,..., such as perturbations.noise=0,0.01")
    if len(set(map(repr, values))) < len(values):
        raise InputError(f"--vary {text}: a value is listed twice; for repeats, use --seeds")
    return key.strip(), values


def _parse(text: str) -> object:
    """As for --set: a TOML value, or else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_toml(k)} = {_as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _id(*settings: object) -> str:
    # The letter keeps a spreadsheet from reading it as a number.
    return "r" + hashlib.sha256(msgspec.json.encode(settings)).hexdigest()[:15]
