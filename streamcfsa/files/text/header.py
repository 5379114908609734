"""Where a text file's data begins, what each column holds, and what the lines above it say."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options
from streamcfsa.files.text.cells import Dialect, Kind, find_dialect, is_comment, uncommented

# The columns are judged on this many lines, from the later half of those given.
JUDGED_LINES = 60
# A header below more rows of numbers than this interrupts the data; it does not end a preamble.
MOST_SETTING_ROWS = 2
# Names, units, and a level or two of grouping.
MOST_HEADER_ROWS = 4
# No scope writes more rows of settings.
MOST_SETTINGS = 100

_CHANNEL_LABEL = re.compile(r"(?i)(channel|source|trace|waveform)s?( (data|name))?[ =:]*")
_SCOPE_CHANNEL = re.compile(r"(?i)(ch?|chan|channel|math)[ _]?(\d+|[a-d])\b.*")
_SCOPE_SETTING = re.compile(
    r"(?i).*\b(scale|offset|position|coupling|invert(ed)?|bandwidth|atten(uation)?|div)\b.*|.*:"
)
_SETTING_VALUE = re.compile(r"(?i)[+-]?\.?\d.*|x\d+|[ad]c.{0,4}|gnd|on|off|yes|no|full|true|false")


@dataclass
class Plan:
    dialect: Dialect
    kinds: list[Kind]
    """What each column holds. An EMPTY one may come to hold numbers."""
    first: int = 0
    """How many lines stand above the data."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    settings: list[tuple[str, float]] = field(default_factory=list)
    tool: str = ""
    """What wrote the file, if its header is a known one."""
    time_column: int | None = None
    heading: re.Pattern[str] | None = None
    header_lines: frozenset[str] = frozenset()
    """Lines that fit `heading`, or are one of these, are a header that comes again."""
    is_ragged: bool = False
    """Rows may stop short, or end in a comment."""

    def skip(self, is_bookkeeping: Callable[[str], bool]) -> None:
        """Pass over the columns with such names."""
        for column, name in enumerate(self.names[: len(self.kinds)]):
            if is_bookkeeping(name):
                self.kinds[column] = Kind.SKIPPED

    def is_heading(self, line: str) -> bool:
        return line in self.header_lines or bool(self.heading and self.heading.fullmatch(line))

    def columns(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def found(self, line: str) -> list[Kind]:
        """What a line has in the columns of numbers and dates, as far as it reaches."""
        cells = self.dialect.split(line)
        wanted = self.columns(Kind.NUMBER, Kind.STAMP)
        return [self.dialect.kind(cells[column]) for column in wanted if column < len(cells)]


def plan_text(lines: list[str], options: Options) -> Plan:
    """Work out a file's form from its first lines."""
    plan = _plan_columns(lines, options)
    plan.first = _first_row(lines, plan)
    _read_header(lines[: plan.first], plan)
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


def _read_header(lines: list[str], plan: Plan) -> None:
    for line in lines:
        plan.settings += labels.setting_in(uncommented(line), plan.dialect.decimal)
    rows: list[list[str]] = []
    for line in reversed(lines):
        if not re.search(r"\w", line):
            continue
        cells = _header_cells(uncommented(line), plan)
        if _holds_settings(cells, plan):
            continue
        named = [bool(cells[c]) for c in plan.columns(Kind.NUMBER) if c < len(cells)]
        if len(named) == len(plan.columns(Kind.NUMBER)) and 2 * sum(named) >= len(named):
            rows.insert(0, cells)
        elif rows or any(cells[1:]):
            if not rows and not is_comment(line):
                _refuse_split_decimals(cells, plan)
            break
        if len(rows) == MOST_HEADER_ROWS:
            break
    for upper, lower in pairwise(rows):  # some scopes write each setting below its name
        for name, cell in zip(upper, lower, strict=False):
            plan.settings += labels.setting_in(f"{name}={cell}", plan.dialect.decimal)
    if len(rows) > 1 and 2 * sum(map(labels.is_unit, rows[-1])) >= len(plan.columns(Kind.NUMBER)):
        plan.units = rows.pop()
    if rows:
        plan.names = rows.pop()
    if not _differ(plan.names) and (channels := _channel_row(lines, plan)):
        rows = [["", *channels[1:]]]
    while rows and not _differ(plan.names):
        groups = rows.pop() + [""] * len(plan.names)
        plan.names = [f"{a} {b}".strip() for a, b in zip(groups, plan.names, strict=False)]


def _differ(names: list[str]) -> bool:
    return len(set(named := [*filter(None, names)])) == len(named)


def _channel_row(lines: list[str], plan: Plan) -> list[str]:
    """The row in which a scope names its channels, however far above the data."""
    for cells in (_header_cells(uncommented(line), plan) for line in lines[-MOST_SETTINGS:]):
        if len(cells) > plan.columns(Kind.NUMBER)[-1] and _differ(cells) and _names_channels(cells):
            return cells
    return []


def _names_channels(cells: list[str]) -> bool:
    values = [*filter(None, cells[1:])]
    is_labelled = bool(values) and bool(_CHANNEL_LABEL.fullmatch(cells[0]))
    return is_labelled or (bool(values) and all(map(_SCOPE_CHANNEL.fullmatch, values)))


def _holds_settings(cells: list[str], plan: Plan) -> bool:
    """A row such as Gain,10,10. Channels may be named by numbers, but by different ones."""
    values = [cell for cell in cells[1:] if cell]
    if values and not _names_channels(cells) and not labels.may_be_time(cells[0]):
        # A first channel may be called "position" too, but then the others have names.
        are_settings = all(_SETTING_VALUE.fullmatch(cell) for cell in values)
        if cells[0].endswith("=") or (are_settings and _SCOPE_SETTING.fullmatch(cells[0])):
            return True
    if len(values) > 1 and all(plan.dialect.kind(cell) is Kind.STAMP for cell in values):
        return len(set(values)) == 1  # when each channel was taken
    if not values or any(plan.dialect.kind(cell) is not Kind.NUMBER for cell in values):
        return False
    is_heading = labels.may_be_time(cells[0]) or labels.is_index(cells[0])
    is_named = plan.dialect.kind(cells[0]) is Kind.TEXT
    return is_named and not is_heading and len(set(values)) < max(2, len(values))


def _header_cells(line: str, plan: Plan) -> list[str]:
    width = plan.columns(Kind.NUMBER, Kind.STAMP, Kind.TEXT)[-1] + 1
    if plan.dialect.delimiter == " ":
        line = line[1:-1] if line.startswith('("') else line  # as Fluent writes it
        spaced = re.split(r"\s{2,}|\t", line.strip())
        # A unit in brackets belongs to the name before it.
        words = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)
        options = [spaced, words, line.split(",")]
    else:
        options = [plan.dialect.split(line), line.split(), line.split(",")]
    fitting = [cells for cells in options if len(cells) == width]
    if len(options[0]) >= width and plan.dialect.delimiter != " ":
        cells = options[0]
    elif fitting and (plan.dialect.delimiter in " \t" or line[:1] == " "):
        cells = fitting[0]
    else:
        cells = plan.dialect.split(line)
        if len(cells) == width - 1 > 1 and line[:1] in '" ':
            cells.insert(0, "")  # R and pandas leave the row names' column out of the header
        elif plan.dialect.delimiter == " ":
            cells = []
    return [cell.strip().strip("\"'") for cell in cells]


def _refuse_split_decimals(header: list[str], plan: Plan) -> None:
    are_names = all(plan.dialect.kind(cell) is Kind.TEXT for cell in header)
    if plan.dialect.delimiter == "," and len(header) > 1 and are_names:
        raise InputError(
            f"the header has {len(header)} names but the rows have {len(plan.kinds)} cells; "
            "if commas also mark decimals, export with semicolons; or give --skip-lines"
        )


def _judge_sparse_columns(lines: list[str], plan: Plan) -> None:
    """Tektronix writes its settings beside the first rows, in columns that are empty below."""
    sparse = plan.columns(Kind.EMPTY)
    for line in lines[:JUDGED_LINES] if sparse else []:
        cells = plan.dialect.split(line)
        for column in sparse:
            if column < len(cells) and plan.dialect.kind(cells[column]) is Kind.TEXT:
                plan.kinds[column] = Kind.TEXT
