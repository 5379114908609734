"""LabVIEW measurement files (.lvm): a header, then segments that may each have their own."""

import io
import math
import re
from contextlib import suppress
from typing import IO

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import Text
from streamcfsa.files.text.cells import Dialect, Kind
from streamcfsa.files.text.delimited import first_lines, read_text
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.rows import Rows
from streamcfsa.files.time.civil import DAY
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.dates import parse_stamp
from streamcfsa.files.time.merging import Series, merge
from streamcfsa.model.arrays import Array

# Segments are stamped by the computer's clock, which is only good to about this many seconds.
STAMP_DOUBT = 0.02

_HEADING = re.compile(
    r"(\*\*\*\w+\*\*\*|LabVIEW Measurement|Channels|Samples|Date|Time|Notes|Operator|Description"
    r"|Project|Separator|Delta_X|X0|[A-Z][A-Za-z]*_[\w/]+)([\t,].*)?"
)

Header = dict[str, list[str]]
"""The cells of each of a header's lines, by the first."""


def read_labview(file: IO[bytes], options: Options) -> Sheet:
    text = Text(file, options.encoding)
    lines = first_lines(text, 0)
    titles = next((n for n, line in enumerate(lines) if line.startswith("X_Value")), None)
    if titles is None or options.skip_lines:
        return read_text(file, options)
    delimiter = options.delimiter or lines[titles][len("X_Value") :][:1] or "\t"
    header = _header(lines[: titles + 1], delimiter)
    # Old files do not state their decimal mark, but Delta_X shows it.
    has_commas = delimiter != "," and "," in "".join(header.get("Delta_X", []))
    dialect = Dialect(delimiter, options.decimal or ",."[not has_commas])
    names = [name.strip() for name in lines[titles].rstrip(delimiter).split(delimiter)]
    names = names[:-1] if names[-1] == "Comment" else names
    plan = Plan(dialect, [Kind.NUMBER] * len(names), titles + 1, names, is_ragged=True)
    plan.heading = _HEADING
    notes = [f"{dialect}, data from line {plan.first + 1}"]
    rows = Rows(text, plan, options, notes)
    _drop_unfinished_row(rows, file, notes)
    segments = {0: header}
    for heading in rows.headings:
        segments.setdefault(heading.row, {}).update(_header([heading.line], delimiter))
    if any(
        each.get("X_Value", header["X_Value"]) != header["X_Value"] for each in segments.values()
    ):
        raise InputError("its segments hold different channels; export one set to each file")
    if len(segments) > 1:
        notes.append(f"{len(segments)} segments, each with a header")
    units = (header.get("Y_Unit_Label") or [""]) + [""] * len(names)
    sheet = Sheet(rows.values, notes, names, units[: len(names)], place=rows.place)
    sheet.is_oriented = True
    if options.time is not None:
        return sheet
    series, empty, time_column, clock = [], [], 0, None
    for column, name in enumerate(names):
        if name == "X_Value":
            time_column, clock = column, None
        elif np.isnan(values := rows.values[:, column]).all():
            empty.append(name)
        else:
            stamps = rows.values[:, time_column].real
            if clock is None or np.isnan(stamps).all():
                times = _times(stamps, segments, column, dialect)
                clock = Clock(times, options.seconds_per_stamp(1.0))
            series.append(Series(name, values, clock, units[column], rows.place))
    if empty:
        notes.append(f"left out the empty {listing(empty)}")
    if any(labels.is_time(each.name) for each in series):
        return _with_own_time(sheet, segments[0], dialect)
    sheet = merge(series, options, notes)
    is_stated = len(segments) == 1 and np.isnan(rows.values[:, 0]).all()
    if is_stated and options.dt:  # with no times of its own, --dt replaces Delta_X
        sheet.clock = None
    elif labels.is_frequency(_cell(segments[0], "X_Dimension", 1)):
        sheet.clock = None
        notes.append("X is a frequency, so the rows have no time")
    return sheet


def _drop_unfinished_row(rows: Rows, file: IO[bytes], notes: list[str]) -> None:
    file.seek(-1, io.SEEK_END)
    filled = np.isfinite(rows.values[-2:]).sum(axis=1)
    if file.read(1) not in b"\r\n" and len(filled) == 2 and filled[1] < filled[0]:
        notes.append(f"left out the unfinished row at {rows.place(len(rows.values) - 1)}")
        rows.values = rows.values[:-1]


def _with_own_time(sheet: Sheet, header: Header, dialect: Dialect) -> Sheet:
    """Programs that log numbers rather than waveforms add a time, and X only counts the rows."""
    if _number(header, "Delta_X", 1, dialect) == 1:
        sheet.keep([column for column, name in enumerate(sheet.names) if name != "X_Value"])
    return sheet


def _header(lines: list[str], delimiter: str) -> Header:
    rows = ([cell.strip() for cell in line.rstrip(delimiter).split(delimiter)] for line in lines)
    return {cells[0]: cells for cells in rows}


def _cell(header: Header, key: str, column: int) -> str:
    return (header.get(key, [])[column:] or [""])[0]


def _number(header: Header, key: str, column: int, dialect: Dialect) -> float:
    with suppress(ValueError):
        return dialect.number(_cell(header, key, column)).real
    return math.nan


def _began(header: Header, column: int) -> float:
    with suppress(ValueError):
        day, _, seconds, _ = parse_stamp(
            " ".join(_cell(header, k, column) for k in ("Date", "Time"))
        )
        return DAY * day + seconds
    return math.nan


def _times(stamps: Array, segments: dict[int, Header], column: int, dialect: Dialect) -> Array:
    """A channel's times. Where X starts afresh in each segment, the headers' clocks place it."""
    times, firsts = stamps.copy(), [*segments, len(stamps)]
    start = end = began = step = math.nan
    for first, stop, header in zip(firsts, firsts[1:], segments.values(), strict=False):
        part = times[first:stop]
        if not len(part):
            continue
        stated = _number(header, "Delta_X", column, dialect)
        step = stated if stated > 0 else step
        if np.isnan(part).all():
            offset = np.nan_to_num(_number(header, "X0", column, dialect))
            part[:] = offset + (step if step > 0 else 1.0) * np.arange(len(part))
        if not first:
            start, began = part[0], _began(header, column)
        elif part[0] == start:
            pause = _began(header, column) - began + start - end - step
            if len(part) > 1:  # a waveform: its samples keep to its step
                pause = step * round(pause / step) if pause > max(step / 2, STAMP_DOUBT) else 0
            part += end + step + (pause if pause > -step else 0) - start
        end = np.nanmax(part)
    return times
