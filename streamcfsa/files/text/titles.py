"""The names, units and settings that stand above a text file's data."""

import re
from itertools import pairwise

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.text.cells import Kind, is_comment, uncommented
from streamcfsa.files.text.plan import Plan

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


def read_titles(lines: list[str], plan: Plan) -> None:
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
    if not (values := [*filter(None, cells[1:])]):
        return False
    return bool(_CHANNEL_LABEL.fullmatch(cells[0])) or all(map(_SCOPE_CHANNEL.fullmatch, values))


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
