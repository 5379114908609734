"""Working out a text file's form from its first lines."""

import re
from collections import Counter
from contextlib import suppress
from itertools import pairwise

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options
from streamcfsa.files.text.cells import Dialect, Kind, find_dialect, is_comment
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.titles import read_titles

# The columns are judged on this many lines, from the later half of those given.
JUDGED_LINES = 60
# A header below more rows of numbers than this interrupts the data; it does not end a preamble.
MOST_SETTING_ROWS = 2


def plan_text(lines: list[str], options: Options) -> Plan:
    """Work out a file's form from its first lines."""
    plan = _plan_columns(lines, options)
    plan.first = _first_row(lines, plan)
    read_titles(lines[: plan.first], plan)
    _judge_sparse_columns(lines[plan.first :], plan)
    # A restarted program writes its header again; the time then shows whether it is one run.
    if plan.columns(Kind.STAMP) or any(map(labels.may_be_time, plan.names)):
        plan.header_lines = frozenset(lines[: plan.first])
    return plan


def plan_below(lines: list[str], first: int, options: Options, tool: str) -> Plan:
    """The form of the rows below a header that is known."""
    plan = _plan_columns(lines[first:], options)
    plan.first, plan.tool = first, tool
    return plan


def _plan_columns(lines: list[str], options: Options) -> Plan:
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    later = filled[len(filled) // 2 :]
    body = later[:: len(later) // JUDGED_LINES + 1]
    dialect = find_dialect(body, next((line for line in lines if line.strip()), ""), options)
    plan = Plan(dialect, _column_kinds([dialect.split(line) for line in body], dialect))
    if not plan.columns(Kind.NUMBER):
        example = f" in lines such as {body[0][:60]!r}" if body else ""
        raise InputError(f"found no column of numbers{example}; check --delimiter and --decimal")
    return plan


def _column_kinds(rows: list[list[str]], dialect: Dialect) -> list[Kind]:
    if not rows:
        return []
    width = Counter(map(len, rows)).most_common(1)[0][0]
    kinds = []
    for cells in zip(*(row for row in rows if len(row) == width), strict=True):
        found = [dialect.kind(cell) for cell in cells]
        commonest = max((Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=found.count)
        kinds.append(commonest if commonest in found else Kind.EMPTY)
    return kinds


def _first_row(lines: list[str], plan: Plan) -> int:
    wanted: list[Kind] = [kind for kind in plan.kinds if kind in (Kind.NUMBER, Kind.STAMP)]
    all_text = [Kind.TEXT] * len(wanted)
    rows: list[int] = []
    header = None
    for number, line in enumerate(lines):
        found = [] if is_comment(line) or _is_decoration(line, plan) else plan.found(line)
        if len(found) < len(wanted) or set(found) == {Kind.EMPTY}:
            # With no time to show the loss, an empty or short first row must not pass for preamble.
            below_header = header == number - 1 and line.strip() and Kind.TEXT not in found
            if found and below_header and not rows:
                rows.append(number)
        elif found == all_text:
            if len(wanted) > 1 and (header is None or line != lines[header]):
                rows = []
            header = number
        elif _fits(found, wanted) or (header == number - 1 and _is_damaged_row(line, found)):
            rows.append(number)
        if len(rows) > MOST_SETTING_ROWS:
            break
    if not rows:
        raise InputError("found no complete row of numbers; check --delimiter and --skip-lines")
    first = rows[0]
    if _numbers_the_columns([lines[row] for row in rows], plan):
        return first + 1
    above = lines[first - 1] if first and not is_comment(lines[first - 1]) else ""
    found = plan.found(above)
    if len(found) == len(wanted) and Kind.TEXT in found and set(found) != {Kind.TEXT}:
        # A header may hold numbers, but does not begin with one.
        return first - bool(
            found[0] is wanted[0] or re.search(r"\d[.,]\d", plan.dialect.split(above)[0])
        )
    return first


def _is_decoration(line: str, plan: Plan) -> bool:
    """A rule of dashes; or settings above each channel, named in an otherwise empty column."""
    is_indented = plan.kinds[:2] == [Kind.EMPTY, Kind.NUMBER]
    is_named = plan.dialect.kind("".join(plan.dialect.split(line)[:1])) is Kind.TEXT
    return (is_indented and is_named) or ("--" in line and not re.search(r"\d", line))


def _fits(found: list[Kind], wanted: list[Kind]) -> bool:
    return all(kind in (want, Kind.EMPTY) for kind, want in zip(found, wanted, strict=True))


def _is_damaged_row(line: str, found: list[Kind]) -> bool:
    """Below a header, mostly fractions and dates are data rather than more names."""
    return len(found) > 2 and found.count(Kind.TEXT) == 1 and bool(re.search(r"\d\.\d", line))


def _numbers_the_columns(rows: list[str], plan: Plan) -> bool:
    """Whether the first row is a header such as pandas writes for nameless columns: 0,1,2."""
    cells = [cell.strip() for cell in plan.dialect.split(rows[0])]
    if len(cells) > 1 and cells == [f"({number})" for number in range(1, len(cells) + 1)]:
        return True
    counted = cells[1:] if cells[0] == "" else cells
    if len(cells) < 2 or counted != [str(number) for number in range(len(counted))]:
        return False
    if cells[0] == "":
        return True
    with suppress(ValueError, IndexError):
        firsts = [plan.dialect.number(plan.dialect.split(row)[0]).real for row in rows]
        steps = [later - earlier for earlier, later in pairwise(firsts)]
        if steps[0] > 0 and abs(steps[1] - steps[0]) < 1e-3 * steps[0]:
            return False  # the 0 is the first time
    return any(plan.dialect.decimal in row for row in rows[1:])


def _judge_sparse_columns(lines: list[str], plan: Plan) -> None:
    """Tektronix writes its settings beside the first rows, in columns that are empty below."""
    sparse = plan.columns(Kind.EMPTY)
    for line in lines[:JUDGED_LINES] if sparse else []:
        cells = plan.dialect.split(line)
        for column in sparse:
            if column < len(cells) and plan.dialect.kind(cells[column]) is Kind.TEXT:
                plan.kinds[column] = Kind.TEXT
