"""Delimited text as a sheet."""

import re
from typing import IO

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import Sheet, TextColumn
from streamcfsa.files.source import Text
from streamcfsa.files.text import quantities
from streamcfsa.files.text.cells import Kind, is_accounted
from streamcfsa.files.text.known_headers import plan_known
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.rows import Rows
from streamcfsa.files.time.dates import calendar_clock

# The form of a file is judged on this many lines, which is well past any preamble...
HEAD_LINES = 4000
# ...or, where lines are long, on this many characters but no fewer than this many lines.
HEAD_CHARACTERS, FEWEST_HEAD_LINES = 1 << 20, 6
# No solver has more probes.
MOST_COMMENTS = 200_000


def read_text(file: IO[bytes], options: Options, is_workbook: bool = False) -> Sheet:
    text = Text(file, options.encoding)
    head = first_lines(text, options.skip_lines)
    return read_planned(text, head, plan_known(head, options), options, is_workbook)


def read_planned(
    text: Text, head: list[str], plan: Plan, options: Options, is_workbook: bool = False
) -> Sheet:
    """`head` is the first lines, from which the plan was made."""
    head = head[plan.first :]
    plan.first += options.skip_lines
    notes = [f"{text.encoding} text"] if text.encoding != "utf-8" else []
    form = [plan.tool, "" if is_workbook else str(plan.dialect), f"data from line {plan.first + 1}"]
    notes.append(", ".join(filter(None, form)))
    # In a single column an empty line is an empty cell, unless every other line is one.
    keep_blank = len(plan.kinds) == 1 and (len(head) < FEWEST_HEAD_LINES or any(head[1::2]))
    rows = Rows(text, plan, options, notes, keep_blank)
    sheet = Sheet(rows.values, notes, row_names=rows.row_names, place=rows.place)
    sheet.settings, sheet.time_column = plan.settings, plan.time_column
    if plan.names:
        sheet.names = [plan.name(column) for column in rows.numeric]
        sheet.units = [(plan.units[column:] or [""])[0] for column in rows.numeric]
    if rows.dated:
        sheet.clock = calendar_clock(rows.stamps, options.dates, notes, rows.place)
        notes.append("time from its time stamps")
    if rows.headings:
        notes.append(f"passed over further headers, the first at line {rows.headings[0].number}")
    _account_for_signs(head, plan, notes)
    _account_for_text(head, plan, options, sheet)
    texts = rows.text_columns()
    sheet.texts = list(texts.values())
    _convert_units(sheet, rows.unit_columns() | _units_beside(texts, rows.numeric))
    return sheet


def first_lines(text: Text, skip: int) -> list[str]:
    """Comments at the top are not counted: a solver writes one for each of its probes."""
    head: list[str] = []
    comments = 0
    for block in text.blocks(skip):
        head += block
        while comments < min(len(head), MOST_COMMENTS) and head[comments].startswith("#"):
            comments += 1
        rest = head[comments:]
        is_long = sum(map(len, rest)) > HEAD_CHARACTERS and len(rest) >= FEWEST_HEAD_LINES
        if is_long or len(rest) >= HEAD_LINES:
            break
    return head[: comments + HEAD_LINES]


def _account_for_signs(head: list[str], plan: Plan, notes: list[str]) -> None:
    bracketed = (line for line in head if "(" in line and not line.lstrip().startswith("#"))
    numeric = plan.columns(Kind.NUMBER)
    for cells in map(plan.dialect.split, bracketed):
        if any(is_accounted(cells[column]) for column in numeric if column < len(cells)):
            notes.append("numbers in brackets taken as negative")
            return


def _account_for_text(head: list[str], plan: Plan, options: Options, sheet: Sheet) -> None:
    """Refuse to leave out what looks like data."""
    if not plan.columns(Kind.TEXT) or sheet.row_names:
        return
    rows = [cells for cells in map(plan.dialect.split, head) if len(cells) == len(plan.kinds)]
    names = []
    for column in plan.columns(Kind.TEXT):
        cells = [row[column].strip() for row in rows]
        names.append(plan.name(column) or f"column {column}")
        numeric = [cell for cell in cells if re.match(r"[^\w]{0,3}\d", cell)]
        is_data = 2 * len(numeric) > len(cells) and len(set(numeric)) > 1
        is_key = labels.names_series(names[-1]) or options.pivot not in (None, "none")
        if is_data and not is_key and options.channels is None:
            raise InputError(
                f"line {plan.first + 1} on: {quoted(names[-1])} holds cells such as "
                f"{quoted(numeric[0])}, neither numbers nor dates; correct them, "
                "or name the other columns with --channels"
            )
    sheet.notes.append(f"no samples in the text of {listing(names)}")


def _units_beside(texts: dict[int, TextColumn], numeric: list[int]) -> dict[int, TextColumn]:
    """Columns of units to the right of numbers, as when spaces also separate cells."""
    return {
        numeric.index(column - 1): units
        for column, units in texts.items()
        if column - 1 in numeric and quantities.have_prefixes(units.texts)
    }


def _convert_units(sheet: Sheet, columns: dict[int, TextColumn]) -> None:
    for column, written in columns.items():
        units = quantities.convert(sheet.values[:, column], written)
        sheet.units = sheet.units or [""] * sheet.values.shape[1]
        sheet.units[column] = units.texts[0] or sheet.units[column]
        if len(units.texts) > 1:
            sheet.mixed_units[column] = units
    if any(any(each.texts) for each in columns.values()):
        sheet.notes.append("units inside cells, without their prefixes where those change")
