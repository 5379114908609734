"""A stream's rows, read as its first lines showed them to be laid out."""

import math
import re
from collections.abc import Iterator
from itertools import groupby, islice

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.columns import split_columns
from streamcfsa.files.options import Options, quoted, select
from streamcfsa.files.sheet import DAY, Sheet
from streamcfsa.files.tabulating import channel_names, channel_units, overflows, stated_grid
from streamcfsa.files.text.cells import Kind, is_comment
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.quantities import split_quantity
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.dates import joined_stamp, parse_stamp
from streamcfsa.files.time.regular import plain_step
from streamcfsa.model.arrays import Array
from streamcfsa.sources.gaps import Gaps
from streamcfsa.sources.source import About, Gap, Garbled, Piece


class Columns:
    """A row is parsed into its numbers, and then two readings of its date: day or month first."""

    def __init__(self, plan: Plan, head: list[str], above: list[str], options: Options) -> None:
        """`head` is the first rows, and `above` the lines over them, which may come again."""
        self._plan, self._above = plan, set(above)
        self._numeric = plan.columns(Kind.NUMBER, Kind.EMPTY)
        self._dated = plan.columns(Kind.STAMP)[:2]
        self._last_needed = max(plan.columns(Kind.NUMBER, Kind.STAMP), default=0)
        self._is_plain = len(self._numeric) == len(plan.kinds) and plan.dialect.decimal == "."
        parts = [part for part in self._parse(head) if isinstance(part, np.ndarray)]
        if not parts:
            raise InputError("found no complete row of numbers; check --delimiter and --decimal")
        rows = np.vstack(parts)
        sheet = self._sheet(rows, options)
        self._channels, self._times = sheet.kept, self._time_columns(rows, sheet.clock)
        self._gaps = Gaps.judged_on(_steps(rows[:, self._times])) if self._times else None
        self._last = np.full((1, len(self._times)), np.nan)
        names, dt = tuple(sheet.names), options.dt or self._dt(sheet, options)
        size = f"{len(names)} channel{'s' * (len(names) > 1)}"
        note = "; ".join([size + (f", step {dt:.6g} s" if dt else ", no time"), *sheet.notes])
        self.about = About(names, channel_units(sheet), dt, note)

    def read(self, lines: list[str]) -> Iterator[Piece]:
        for part in self._parse(lines):
            if isinstance(part, str):
                yield from self.garbled(part)
                continue
            values = part[:, self._channels]
            values[overflows(values)] = np.nan
            stamps = np.vstack([self._last, part[:, self._times]])
            self._last = stamps[-1:]
            yield from self._gaps.place(values, _steps(stamps)) if self._gaps else [values]

    def garbled(self, line: str) -> Iterator[Piece]:
        """A line with digits was most likely a sample, and one without, a message."""
        if not (is_comment(line) or line in self._above or self._plan.is_heading(line)):
            yield Garbled(f"{quoted(line)} is not a row like the others")
            yield from self.interrupted() if re.search(r"\d", line) else ()

    def interrupted(self) -> Iterator[Piece]:
        """Samples were lost here. If there are stamps, those will tell how many."""
        if not self._gaps:
            yield Gap(1)

    def finish(self) -> Iterator[Piece]:
        yield from self._gaps.finish() if self._gaps else ()

    def _sheet(self, rows: Array, options: Options) -> Sheet:
        plan, count = self._plan, len(self._numeric)
        sheet = Sheet(rows[:, :count], [plan.tool or str(plan.dialect)], settings=plan.settings)
        sheet.time_column, sheet.kept = plan.time_column, list(range(count))
        sheet.names = [plan.name(column) for column in self._numeric] if plan.names else []
        sheet.units = [(plan.units[c:] or [""])[0] for c in self._numeric] if plan.units else []
        if self._dated:
            sheet.clock = Clock(np.fmin(rows[:, -2], rows[:, -1]))
            sheet.notes.append("time from its time stamps")
        with np.errstate(all="ignore"):
            split_columns(sheet, options)
        sheet.names = channel_names(sheet)
        if options.channels is not None:
            sheet.keep(select(options.channels, sheet.names, "--channels"))
        return sheet

    def _time_columns(self, rows: Array, clock: Clock | None) -> list[int]:
        if clock is None or self._dated:
            return [-2, -1] if clock else []
        same = (c for c, column in enumerate(rows.T) if np.array_equal(column, clock.stamps, True))
        return list(islice(same, 1))

    def _dt(self, sheet: Sheet, options: Options) -> float | None:
        if not (sheet.clock and sheet.clock.unit):
            return stated_grid(sheet, options).dt
        gaps = self._gaps or Gaps.judged_on(np.diff(sheet.clock.stamps))
        return plain_step(gaps.step * sheet.clock.unit, 0.0) if gaps else None

    def _parse(self, lines: list[str]) -> Iterator[Array | str]:
        """Runs of rows, and between them the lines that are none."""
        if lines and self._is_plain:
            delimiter = self._plan.dialect.delimiter.strip(" ") or None
            try:
                block = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            except ValueError:
                pass
            else:
                if block.shape == (len(lines), len(self._numeric)):
                    yield block
                    return
        for is_row, run in groupby(map(self._row, lines), lambda row: isinstance(row, list)):
            parts = list(run)
            yield from [np.array(parts)] if is_row else map(str, parts)

    def _row(self, line: str) -> list[float] | str:
        plan, cells = self._plan, self._plan.dialect.split(line)
        width = len(plan.kinds)
        if len(cells) <= self._last_needed or any(cells[width:]):
            return line
        cells += [""] * (width - len(cells))
        numbers = [cells[column] for column in self._numeric]
        numbers = [split_quantity(n)[0] for n in numbers] if plan.dialect.has_units else numbers
        try:
            row = [float(plan.dialect.number(cell)) for cell in numbers]  # type: ignore[arg-type]
            return row + _seconds([cells[c] for c in self._dated]) if self._dated else row
        except (ValueError, TypeError):
            return line


@np.errstate(all="ignore")
def _steps(stamps: Array) -> Array:
    """Where a date reads two ways, the one with the smaller step."""
    steps = np.diff(stamps, axis=0)
    nearest = np.where(np.isnan(steps), np.inf, abs(steps)).argmin(axis=1)
    return np.asarray(steps[np.arange(len(steps)), nearest])


def _seconds(cells: list[str]) -> list[float]:
    day_first, month_first, seconds, offset = parse_stamp(joined_stamp(cells))
    seconds -= 0.0 if math.isnan(offset) else offset
    return [DAY * day_first + seconds, DAY * month_first + seconds]
