"""The rows below a header, read a block of lines at a time into one array."""

import math
import re
from array import array
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.sheet import MOST_TEXTS, TextColumn
from streamcfsa.files.source import Text
from streamcfsa.files.text.cells import Kind, is_comment
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.quantities import split_quantity
from streamcfsa.files.time.dates import NO_STAMP, STAMP, Stamp, joined_stamp, parse_stamp

# More text than this after the last row is no footer.
LONGEST_FOOTER = 50


class Heading(NamedTuple):
    """A line of a header that stands among the rows."""

    row: int
    number: int
    line: str


class _Texts:
    """A column's texts, each stored once."""

    def __init__(self) -> None:
        self._codes, self._known = array("i"), dict[str, int]()

    def add(self, text: str) -> None:
        if len(self._known) <= MOST_TEXTS:
            self._codes.append(self._known.setdefault(text, len(self._known)))

    def column(self, title: str, rows: int) -> TextColumn | None:
        if len(self._known) > MOST_TEXTS:
            return None
        codes = np.frombuffer(self._codes, np.intc)[:rows]
        return TextColumn(title, codes, list(self._known)[: codes.max(initial=0) + 1])


class Rows:
    """All the rows below the header. Clean blocks go through NumPy, the rest cell by cell."""

    def __init__(
        self, text: Text, plan: Plan, options: Options, notes: list[str], keep_blank: bool = False
    ) -> None:
        self._plan, self._keep_blank = plan, keep_blank
        self.numeric = plan.columns(Kind.NUMBER, Kind.EMPTY)
        self.dated = plan.columns(Kind.STAMP)
        self._needed = plan.columns(Kind.NUMBER, Kind.STAMP)
        if not self._needed:
            raise InputError("found no column of numbers; check its header")
        most = text.line_count - plan.first
        options.check_size(8 * most * (len(self.numeric) + 3 * bool(self.dated)), "its array")
        self.values = np.empty((most, len(self.numeric)))
        self.stamps = np.empty(most if self.dated else 0, STAMP)
        self._reads_zone_names = options.zone is None
        self.headings: list[Heading] = []
        self._texts = {column: _Texts() for column in plan.columns(Kind.TEXT)}
        self._units = [_Texts() for _ in self.numeric] if plan.dialect.has_units else []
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

    def text_columns(self) -> dict[int, TextColumn]:
        """By their places in the file."""
        columns = {
            column: texts.column(self._plan.name(column) or f"column {column}", self._filled)
            for column, texts in self._texts.items()
        }
        return {column: texts for column, texts in columns.items() if texts}

    def unit_columns(self) -> dict[int, TextColumn]:
        """The units in the cells, by their places in `values`."""
        columns = {place: units.column("", self._filled) for place, units in enumerate(self._units)}
        if None in columns.values():
            raise InputError("its cells end in thousands of different units; remove them")
        return {place: units for place, units in columns.items() if units and any(units.texts)}

    def _add_block(self, lines: list[str], first: int) -> bool:
        dialect = self._plan.dialect
        if len(self.numeric) < len(self._plan.kinds) or dialect.has_units or not lines[0].strip():
            return False
        if dialect.decimal == ",":
            if dialect.delimiter == "," or any("." in line for line in lines):
                return False
            lines = [line.replace(",", ".") for line in lines]
        delimiter = None if dialect.delimiter == " " else dialect.delimiter
        if delimiter and self._plan.kinds[-1] is Kind.EMPTY:  # a trailing separator
            lines = [f"{line}nan" if line.endswith(delimiter) else line for line in lines]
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
            if is_comment(line) or not re.search(r"\w", line):
                pass
            elif self._plan.is_heading(line):
                self.headings.append(Heading(self._count, number, line))
            else:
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
            is_short, extra = len(cells) <= self._needed[-1], cells[max(width, len(plan.names)) :]
            if (is_short or any(extra)) and not plan.is_ragged:
                raise ValueError(f"it has {len(cells)} cells where the other rows have {width}")
            cells = cells + [""] * (width - len(cells))
        row, units = [], []
        for column in self.numeric if self._units else ():
            cells[column], unit = split_quantity(cells[column])
            units.append(unit)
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
        if units:
            for texts, unit in zip(self._units, units, strict=True):
                texts.add(unit)
        for column, texts in self._texts.items():
            texts.add(cells[column].strip())

    def _stamp(self, cells: list[str]) -> Stamp:
        cell = joined_stamp(cells)
        try:
            return parse_stamp(cell, self._reads_zone_names)
        except ValueError:
            if self._plan.dialect.kind(cell) is Kind.EMPTY:
                return NO_STAMP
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
