"""Delimited text, read a block of lines at a time into one array."""

import math
import re
from array import array
from bisect import bisect_right
from typing import IO

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.cells import Kind, is_comment
from streamcfsa.files.dates import calendar_clock, parse_stamp
from streamcfsa.files.header import Plan, plan_text
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import Text

# The form of a file is judged on this many lines, which is well past any preamble...
HEAD_LINES = 4000
# ...or, where lines are long, on this many characters but no fewer than this many lines.
HEAD_CHARACTERS, FEWEST_HEAD_LINES = 1 << 20, 6
# More text than this after the last row is no footer.
LONGEST_FOOTER = 50


def read_text(file: IO[bytes], options: Options) -> Sheet:
    text = Text(file, options.encoding)
    head = _head(text, options.skip_lines)
    plan = plan_text(head, options)
    head = head[plan.first :]
    plan.first += options.skip_lines
    notes = [f"{text.encoding} text"] if text.encoding != "utf-8" else []
    notes.append(f"{plan.dialect}, data from line {plan.first + 1}")
    # In a single column an empty line is an empty cell, unless every other line is one.
    keep_blank = len(plan.kinds) == 1 and (len(head) < FEWEST_HEAD_LINES or any(head[1::2]))
    rows = Rows(text, plan, options, notes, keep_blank)
    sheet = Sheet(rows.values, notes, row_names=rows.row_names, place=rows.place)
    if plan.names:
        sheet.names = [plan.name(column) for column in rows.numeric]
        sheet.units = [(plan.units[column:] or [""])[0] for column in rows.numeric]
    sheet.dt, sheet.start = labels.stated_timing(plan.settings)
    if rows.dated:
        sheet.clock = calendar_clock(rows.stamps, options.dates, notes, rows.place)
        notes.append("time from its time stamps")
    _account_for_text(head, plan, options, sheet)
    return sheet


def _head(text: Text, skip: int) -> list[str]:
    head: list[str] = []
    for block in text.blocks(skip):
        head += block
        is_long = sum(map(len, head)) > HEAD_CHARACTERS and len(head) >= FEWEST_HEAD_LINES
        if is_long or len(head) >= HEAD_LINES:
            break
    return head[:HEAD_LINES]


def _account_for_text(head: list[str], plan: Plan, options: Options, sheet: Sheet) -> None:
    """Say which columns are left out, and refuse to leave out what looks like data."""
    if not plan.columns(Kind.TEXT) or sheet.row_names:
        return
    rows = [cells for cells in map(plan.dialect.split, head) if len(cells) == len(plan.kinds)]
    names = []
    for column in plan.columns(Kind.TEXT):
        cells = [row[column].strip() for row in rows]
        names.append(plan.name(column) or f"column {column}")
        numeric = [cell for cell in cells if re.match(r"[^\w]{0,3}\d", cell)]
        is_data = 2 * len(numeric) > len(cells) and len(set(numeric)) > 1
        if is_data and options.channels is None:
            raise InputError(
                f"line {plan.first + 1} on: {quoted(names[-1])} holds cells such as "
                f"{quoted(numeric[0])}, neither plain numbers nor dates; move units to the "
                "header, or name the other columns with --channels"
            )
        sheet.has_labels |= len(set(cells[len(cells) // 2 :])) > 1
    sheet.notes.append(f"left out the text in {listing(names)}")


class Rows:
    """All the rows below the header. Clean blocks go through NumPy, the rest cell by cell."""

    def __init__(
        self, text: Text, plan: Plan, options: Options, notes: list[str], keep_blank: bool = False
    ) -> None:
        self._plan, self._keep_blank = plan, keep_blank
        self.numeric = plan.columns(Kind.NUMBER, Kind.EMPTY)
        self.dated = plan.columns(Kind.STAMP)
        self._needed = plan.columns(Kind.NUMBER, Kind.STAMP)
        most = text.line_count - plan.first
        options.check_size(8 * most * (len(self.numeric) + 3 * bool(self.dated)), "its array")
        self.values = np.empty((most, len(self.numeric)))
        self.stamps = np.empty((most if self.dated else 0, 3))
        self.row_names: list[str] = []
        may_be_rows = options.layout == "rows" or most < len(self.numeric)
        self._names_rows = may_be_rows and plan.kinds[0] is Kind.TEXT
        self._count = self._filled = 0
        # From each of these rows on, a row's line is its number plus the offset beside it.
        self._breaks, self._offsets = array("q"), array("q")
        self._strays: list[tuple[int, str, str]] = []
        line = plan.first + 1
        for block in text.blocks(plan.first):
            if not self._add_block(block, line):
                for number, each in enumerate(block, line):
                    self._add_line(each, number)
            line += len(block)
        self._judge_footer(notes)
        self.values, self.stamps = self.values[: self._filled], self.stamps[: self._filled]

    def place(self, row: int) -> str:
        return f"line {row + self._offsets[bisect_right(self._breaks, row) - 1]}"

    def _add_block(self, lines: list[str], first: int) -> bool:
        dialect = self._plan.dialect
        if len(self.numeric) < len(self._plan.kinds) or not lines[0].strip():
            return False
        if dialect.decimal == ",":
            if dialect.delimiter == "," or any("." in line for line in lines):
                return False
            lines = [line.replace(",", ".") for line in lines]
        delimiter = None if dialect.delimiter == " " else dialect.delimiter
        try:
            block = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return False
        if block.shape != (len(lines), len(self.numeric)):
            return False
        self.values[self._count : self._count + len(block)] = block
        self._advance(len(block), first, is_filled=True)
        return True

    def _add_line(self, line: str, number: int) -> None:
        if not (line.strip() or self._keep_blank):
            return
        cells = self._plan.dialect.split(line)
        is_filled = any(map(str.strip, cells))
        try:
            self._store(cells if is_filled else [""] * len(self._plan.kinds))
        except ValueError as error:
            if not is_comment(line) and re.search(r"\w", line):
                self._strays.append((number, line, str(error)))
                if len(self._strays) > LONGEST_FOOTER:
                    self._refuse_stray()
        else:
            if self._names_rows:
                self.row_names.append(cells[0].strip() if cells else "")
            self._advance(1, number, is_filled)

    def _store(self, cells: list[str]) -> None:
        plan, width = self._plan, len(self._plan.kinds)
        if len(cells) != width:
            if len(cells) <= self._needed[-1] or any(cells[max(width, len(plan.names)) :]):
                raise ValueError(f"it has {len(cells)} cells where the other rows have {width}")
            cells = cells + [""] * (width - len(cells))
        row = []
        for column in self.numeric:
            try:
                row.append(plan.dialect.number(cells[column]))
            except ValueError:
                if plan.kinds[column] is Kind.NUMBER:
                    raise ValueError(f"{quoted(cells[column])} is not a number") from None
                row.append(math.nan)
        if self.dated:
            self.stamps[self._count] = self._stamp([cells[column] for column in self.dated[:2]])
        try:
            self.values[self._count] = row
        except TypeError:
            self.values = self.values.astype(complex)
            self.values[self._count] = row

    def _stamp(self, cells: list[str]) -> tuple[float, float, float]:
        cell = cells[0]
        if len(cells) == 2 and (":" in cells[0]) != (":" in cells[1]):
            cell = " ".join(sorted(cells, key=lambda part: ":" in part))  # date, then time of day
        try:
            return parse_stamp(cell)
        except ValueError:
            if self._plan.dialect.kind(cell) is Kind.EMPTY:
                return math.nan, math.nan, math.nan
            raise ValueError(f"{quoted(cell)} is not a date or a time") from None

    def _advance(self, rows: int, line: int, is_filled: bool) -> None:
        if not self._offsets or self._offsets[-1] != line - self._count:
            self._breaks.append(self._count)
            self._offsets.append(line - self._count)
        self._count += rows
        if is_filled:
            if self._strays:
                self._refuse_stray()
            self._filled = self._count

    def _judge_footer(self, notes: list[str]) -> None:
        if not self._strays:
            return
        number, line, _ = self._strays[0]
        found = self._plan.found(line)
        is_footer = not found or found[0] is Kind.TEXT
        is_cut = len(self._strays) == 1 and len(found) < len(self._needed)
        if not self._filled or not (is_footer or is_cut):
            self._refuse_stray()
        notes.append(f"left out the {'text' if is_footer else 'unfinished row'} at line {number}")

    def _refuse_stray(self) -> None:
        number, line, cause = self._strays[0]
        is_heading = set(self._plan.found(line)) == {Kind.TEXT} and line[:1].isalpha()
        if is_heading:
            raise InputError(
                f"line {number}: {quoted(line)} interrupts the data; "
                "if another run begins there, export one run to each file"
            )
        raise InputError(f"line {number}: {cause}; correct it, or leave a missing value empty")
