"""Reads a table of the moments at which values change. It is no signal, so it gets no even grid."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.formats import catalog
from streamcfsa.files.formats.isolated import explain
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import opened, peek
from streamcfsa.files.text.delimited import read_text
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array


class Breakpoints(NamedTuple):
    moments: Array
    """Never falling. Dates count from the first."""
    rows: Array
    """An empty cell has the value of the one above it."""
    are_seconds: bool
    """If not, the moments are samples."""


def read_breakpoints(path: Path, width: int) -> Breakpoints:
    """Delimited text with `width` columns of values, after one of times if it has one more."""
    try:
        with opened(path, Options()) as file, np.errstate(all="ignore"):
            if not (start := peek(file, catalog.MARK_BYTES)):
                raise InputError("it is empty")
            if catalog.format_of_path(path) or catalog.format_of_content(start, path):
                raise InputError("it must be a table in text; export it as CSV")
            return _breakpoints(read_text(file, Options()), width)
    except (InputError, OSError) as error:
        # The signals' reader offers flags, and a scenario has none.
        cause = explain(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {cause.split(';')[0] if '--' in cause else cause}") from error


def _breakpoints(sheet: Sheet, width: int) -> Breakpoints:
    columns = [at for at, column in enumerate(sheet.values.T) if not np.isnan(column).all()]
    clock = sheet.clock or _take_clock(sheet, columns, width)
    values = sheet.values[:, columns]
    if np.iscomplexobj(sheet.values) or len(columns) != width or sheet.mixed_units:
        raise InputError(
            f"it needs {width} column(s) of real values, each in one unit, and has {len(columns)}; "
            "a first column named time or sample may say when each row begins"
        )
    moments = clock.seconds - (clock.seconds[0] if clock.calendar else 0)
    if len(wrong := np.flatnonzero(~(np.diff(moments, prepend=0) >= 0) | np.isinf(moments))):
        raise InputError(f"{sheet.place(wrong[0])}: its time is missing, negative or out of order")
    if np.isnan(values[0]).any():
        raise InputError(f"{sheet.place(0)}: the first row needs every value")
    newest = np.maximum.accumulate(np.arange(len(values))[:, None] * ~np.isnan(values))
    return Breakpoints(moments, np.take_along_axis(values, newest, 0), clock.unit is not None)


def _take_clock(sheet: Sheet, columns: list[int], width: int) -> Clock:
    """Takes the time out of the `columns`. With none, each row is a sample."""
    names = sheet.names or [""] * sheet.values.shape[1]
    times = [at for at in columns if labels.is_time(names[at])]
    if len(columns) <= width and not times:
        return Clock(np.arange(len(sheet.values), dtype=float), None)
    columns.remove(first := (times or columns)[0])
    stamps, name = sheet.values[:, first].real, names[first]
    if sheet.names and labels.is_index(name):
        return Clock(stamps, None)
    if not (labels.is_time(name) or labels.may_be_time(name)):
        raise InputError(f"it has more than {width} column(s), so name the first time or sample")
    unit = labels.time_unit(name) or labels.time_unit(sheet.units[first] if sheet.units else "")
    return Clock.of_numbers(stamps, name, unit)
