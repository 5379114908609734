"""Headers that name their tool. What they state outranks what the numbers suggest."""

import re
from collections.abc import Callable

from streamcfsa.files import labels
from streamcfsa.files.options import Options
from streamcfsa.files.text.cells import Dialect, Kind, uncommented
from streamcfsa.files.text.header import plan_below, plan_text
from streamcfsa.files.text.plan import Plan

# A tool names itself within this many lines.
TOP_LINES = 60

_OPENFOAM_NAME = re.compile(r"(forces?|moments?|)\(([^()]*)\)|(\S+)")
_COMPONENTS = {
    1: [""],
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_INFLUX_BOOKKEEPING = ("", "table", "_start", "_stop")


def plan_known(lines: list[str], options: Options) -> Plan:
    """The form that a known header states, or else the one that the lines suggest."""
    plans = (planner(lines, options) for planner in _PLANNERS)
    return next(filter(None, plans), None) or plan_text(lines, options)


def _find(pattern: str, lines: list[str]) -> int | None:
    return next((n for n, line in enumerate(lines[:TOP_LINES]) if re.match(pattern, line)), None)


def _cells(line: str, plan: Plan) -> list[str]:
    return [cell.strip().strip('"').strip() for cell in plan.dialect.split(line)]


def _campbell(lines: list[str], options: Options) -> Plan | None:
    """TOA5: the logger, the names, the units, and how each value was processed."""
    if _find(r'"?TOA5"?[,;\t]', lines[:1]) is None or len(lines) < 5:
        return None
    plan = plan_below(lines, 4, options, "Campbell TOA5")
    plan.names, plan.units = _cells(lines[1], plan), _cells(lines[2], plan)
    plan.skip(lambda name: name == "RECORD")
    plan.heading, plan.header_lines = re.compile(r'"?TOA5.*'), frozenset(lines[1:4])
    return plan


def _yokogawa(lines: list[str], options: Options) -> Plan | None:
    """A setting on each line, with a cell for each trace."""
    names = _find(r'"?TraceName\s*"?\s*[,;\t]', lines)
    if names is None:
        return None
    is_row = re.compile(r'[\s",;]*[+-]?\.?\d').match
    first = next((n for n in range(names, len(lines)) if is_row(lines[n])), len(lines))
    plan = plan_below(lines, first, options, "Yokogawa")
    rows = {cells[0]: cells[1:] for line in lines[:first] if (cells := _cells(line, plan))}
    traces = [*filter(None, rows.get("TraceName", []))]
    before = max(0, plan.columns(Kind.NUMBER)[-1] + 1 - len(traces))
    is_timed = before > 0 and plan.kinds[before - 1] is Kind.NUMBER
    plan.names = [""] * (before - is_timed) + ["Time"] * is_timed + traces
    plan.units = [""] * before + rows.get("VUnit", [])
    unit = (rows.get("HUnit") or ["s"])[0]
    for name, scale in (("HResolution", unit), ("SampleRate", ""), ("HOffset", unit)):
        for cell in rows.get(name, [])[:1]:
            plan.settings += labels.setting_in(f"{name}={cell} {scale}", plan.dialect.decimal)
    return plan


def _openfoam(lines: list[str], options: Options) -> Plan | None:
    """Comments, the last of which begins with Time. The columns after it are all results."""
    first = next((n for n, line in enumerate(lines) if line.strip()[:1] not in "#"), 0)
    comments = [line for line in lines[:first] if line.strip()]
    if not comments or not re.match(r"#\s*Time(\s*$|\s+(?![(\[]\w+[)\]]))", comments[-1]):
        return None
    plan = plan_text(lines, options)
    names = _openfoam_names(uncommented(comments[-1]))
    has_vectors = re.search(r"\(\w+,? \w", comments[-1]) and len(names) == len(plan.kinds)
    if plan.kinds[0] is not Kind.NUMBER or (labels.is_time(plan.name(0)) and not has_vectors):
        return plan
    plan.tool, plan.time_column = "OpenFOAM", 0
    if len(names) == len(plan.kinds):
        plan.names = names
    else:
        plan.names = ["Time", *_component_names(names[1:], comments, lines[plan.first])]
    plan.units = []
    return plan


def _openfoam_names(header: str) -> list[str]:
    """`forces(pressure viscous)` is two vectors, and `(total_x total_y total_z)` is one."""
    names: list[str] = []
    for group, inside, plain in _OPENFOAM_NAME.findall(header):
        parts = inside.replace(",", " ").split()
        vectors = [f"{group} {part} {axis}" for part in parts for axis in "xyz"]
        names += vectors if group else parts or [plain]
    return names


def _component_names(titles: list[str], comments: list[str], row: str) -> list[str]:
    """Such as `probe 2 x`, for a row of vectors or tensors. Probes of a scalar stay numbered."""
    sizes = [len(each.split()) for each in re.findall(r"\([^()]*\)|[^\s()]+", row)[1:]]
    if not {*sizes} <= {*_COMPONENTS} or {*sizes} == {1}:
        return []
    # Probes that lie outside the mesh are left out, so their numbers may have gaps.
    listed = (re.match(r"#\s*Probe((?:\s+\d+)+)\s*$", line) for line in comments)
    placed = re.findall(r"^#\s*Probe (\d+) \(", "\n".join(comments), re.MULTILINE)
    choices = [titles, *(each[1].split() for each in listed if each), placed]
    titles = next((each for each in choices if len(each) == len(sizes)), [])
    return [
        f"{'probe ' * title.isdigit()}{title} {component}".strip()
        for title, size in zip(titles or map(str, range(len(sizes))), sizes, strict=True)
        for component in _COMPONENTS[size]
    ]


def _influxdb(lines: list[str], options: Options) -> Plan | None:
    """Annotated CSV: only `_time` is a row's time, and each table may repeat the header."""
    header = _find(r",?result,table,(.*,)?_time(,|$)", lines)
    if header is None:
        return None
    plan = plan_below(lines, header + 1, options, "InfluxDB")
    plan.dialect = Dialect(",", ".")
    plan.names = _cells(lines[header], plan)
    plan.skip(_INFLUX_BOOKKEEPING.__contains__)
    # Tags are text, even those that look like numbers.
    for column, name in enumerate(plan.names[: len(plan.kinds)]):
        is_tag = "_value" in plan.names and name not in (*_INFLUX_BOOKKEEPING, "_time", "_value")
        if is_tag or name == "result":
            plan.kinds[column] = Kind.TEXT
    plan.header_lines = frozenset([lines[header]])
    return plan


_PLANNERS: tuple[Callable[[list[str], Options], Plan | None], ...] = (
    _campbell,
    _yokogawa,
    _influxdb,
    _openfoam,
)
