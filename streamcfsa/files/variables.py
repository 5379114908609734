"""Choosing the samples, their time and their step among a file's named arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing, quoted, select
from streamcfsa.files.sheet import Clock, Sheet
from streamcfsa.model.arrays import Array


@dataclass(frozen=True)
class Variable:
    """An array that is loaded only if it is chosen."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Array]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(length for length in self.shape if length != 1)


def variables_in(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]
) -> list[Variable]:
    """The array if it holds numbers or dates; for an array of records, each such field."""
    if dtype.names is None:
        return [Variable(name, shape, load)] if dtype.kind in "biufcMm" and all(shape) else []
    if sorted(dtype.names) == ["imag", "real"]:
        return [Variable(name, shape, lambda: load()["real"] + 1j * load()["imag"])]

    def field(key: str) -> list[Variable]:
        kind = dtype[key]
        path = f"{name}/{key}".lstrip("/")
        return variables_in(path, shape + kind.shape, kind.base, lambda: load()[key])

    return [variable for key in dtype.names for variable in field(key)]


def gather(variables: list[Variable], options: Options, time_is_last: bool = False) -> Sheet:
    """`time_is_last` is the format's habit for fields of two or more dimensions."""
    arrays = [variable for variable in variables if variable.axes]
    time = _time_variable(arrays, options)
    chosen = _choose([each for each in arrays if each is not time], time, options)
    options.check_size(8 * sum(math.prod(each.shape) for each in chosen), "its array")
    notes = [f"variable {listing([each.name for each in chosen])}"] if chosen[0].name else []
    if others := [each.name for each in arrays if each is not time and each not in chosen]:
        notes.append(f"left out {listing(others)}")
    if time and not all(time.axes[0] in each.axes for each in chosen):
        raise InputError(
            f"the time {quoted(time.name)} has {time.axes[0]} values, which fits no side of "
            f"{listing([each.name for each in chosen])}; give --time none"
        )
    length = time.axes[0] if time else max(chosen[0].axes) if len(chosen) > 1 else None
    blocks = [_matrix(each, length, options.layout, time_is_last, notes) for each in chosen]
    if len({len(block) for block in blocks}) > 1:
        raise InputError("these variables differ in length; name one with --variable")
    sheet = Sheet(blocks[0] if len(blocks) == 1 else np.hstack(blocks), notes)
    sheet.is_oriented = length is not None or len(chosen[0].axes) != 2
    if len(chosen) > 1 or len(chosen[0].axes) == 1:
        for each, block in zip(chosen, blocks, strict=True):
            numbered = [f"{each.leaf}{column}" for column in range(block.shape[1])]
            sheet.names += [each.leaf] if len(numbered) == 1 else numbered
    if time:
        options.check_size(8 * time.axes[0], "its time")
        sheet.clock = _clock(time)
        notes.append(f"time from {quoted(time.name)}")
    scalars = [(each.leaf, each.load()) for each in variables if not each.axes]
    settings = [(name, float(v.item())) for name, v in scalars if v.dtype.kind in "iuf"]
    sheet.dt, sheet.start = labels.stated_timing(settings)
    return sheet


def _time_variable(arrays: list[Variable], options: Options) -> Variable | None:
    vectors = [each for each in arrays if len(each.axes) == 1]
    if options.time is not None:
        return next((each for each in vectors if options.time in (each.name, each.leaf)), None)
    data = [each for each in arrays if options.variable in (None, each.name, each.leaf)] or arrays
    folders = {each.name.rpartition("/")[0] for each in data}
    for each in sorted(vectors, key=lambda each: each.name.rpartition("/")[0] not in folders):
        fits = any(each.axes[0] in other.axes for other in data if other is not each)
        if labels.is_time(each.leaf) and len(arrays) > 1:
            return each
        if fits and (labels.may_be_time(each.leaf) or each.leaf == "index"):
            options.check_size(8 * each.axes[0], "its time")
            stamps = each.load().ravel()
            if (stamps[1:] >= stamps[:-1]).all():
                return each
    return None


def _choose(arrays: list[Variable], time: Variable | None, options: Options) -> list[Variable]:
    if not arrays:
        raise InputError(
            "it holds no array of numbers; save a plain matrix, not a table, cell or object"
        )
    if options.variable is not None:
        names = [each.name for each in arrays]
        leaves = [each.leaf for each in arrays]
        is_short = len(set(leaves)) == len(leaves) and "/" not in options.variable
        wanted = options.variable.lstrip("/")
        return [arrays[i] for i in select(wanted, leaves if is_short else names, "--variable")]
    if time:
        arrays = [each for each in arrays if time.axes[0] in each.axes] or arrays
    matrices = [each for each in arrays if len(each.axes) > 1]
    if len(matrices) == 1:
        return matrices
    if not matrices and len({each.axes for each in arrays}) == 1:
        return arrays
    sizes = [f"{each.name} ({'×'.join(map(str, each.shape))})" for each in arrays]
    raise InputError(f"it holds several arrays: {listing(sizes)}; choose with --variable")


def _matrix(
    variable: Variable, length: int | None, layout: str | None, time_is_last: bool, notes: list[str]
) -> Array:
    array = variable.load().reshape(variable.axes)
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if array.ndim == 1:
        return array[:, None]
    if length is None and array.ndim == 2:
        return array
    is_last = layout == "rows" if layout else time_is_last and array.ndim > 2
    if (array.shape[0] == length) != (array.shape[-1] == length):
        is_last = array.shape[-1] == length
    if array.ndim > 2:
        notes.append(f"time along its {'last' if is_last else 'first'} axis, the others flattened")
    elif is_last:
        notes.append("channels in rows")
    array = np.moveaxis(array, -1, 0) if is_last else array
    if length not in (None, len(array)):
        raise InputError(f"time must be the first or last axis of {quoted(variable.name)}")
    return array.reshape(len(array), -1)


def _clock(time: Variable) -> Clock:
    stamps = time.load().ravel()
    if stamps.dtype.kind in "Mm":
        second, is_date = np.timedelta64(1, "s"), stamps.dtype.kind == "M"
        stamps = stamps.astype("M8[ns]" if is_date else "m8[ns]")
        origin = (stamps[0] - np.zeros((), stamps.dtype)) / second
        return Clock((stamps - stamps[0]) / second, origin=float(origin), calendar=is_date)
    if time.leaf == "index" and stamps.dtype.kind in "iu" and np.diff(stamps).min() == 1:
        return Clock(stamps.astype(float), unit=None)
    return Clock.of_numbers(stamps.real.astype(float), time.leaf, labels.time_unit(time.leaf))
