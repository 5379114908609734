"""The words, units and colours that every view shares. Users' text in them is not yet escaped."""

import numpy as np

from streamcfsa.experiments.found import in_use, mode_text, pace_text, period_text, with_the_rest
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.wording import counted, fault_counts, printable
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.live import Moment, NodeState
from streamcfsa.nodes.alarm_text import alarm_text
from streamcfsa.stream.messages import Start

MEASURED, FORECAST, BASELINE, LIMIT = "#27313d", "#1f77d0", "#e08a1e", "#c8372d"
EVENT_COLOURS = {"locked": "#1d8a4e", "lost": LIMIT}
ALARM = "#f0483e"
# For several actuators or probes in one plot.
SERIES = (FORECAST, "#7b4fb8", "#11998e", "#c2548a", "#8a6d3b", "#5b6b7d")
EXPERT_COLOURS = {
    "cycles": "#1d8a4e",
    "modes": "#7b4fb8",
    "autoregression": FORECAST,
    "across channels": "#1a9aa6",
    "replay": "#c2548a",
    "last value": BASELINE,
}
# Periods and modes beyond these are only counted, so that a live page keeps its height.
MOST_LISTED, MOST_IN_A_REPORT = 3, 12
# An exact forecast has error 0, which a logarithmic axis cannot show.
SMALLEST_ERROR = 1e-16
# A longer name would push the figures aside.
LONGEST_NAME = 40


def ongoing_alarm(moment: Moment) -> str | None:
    s = moment.summary
    if moment.is_under_way and s.alarm:
        return printable(f"ALARM: {alarm_text(s.alarm, s.names)}")
    return None


def alarm_lines(summary: Summary) -> list[str]:
    return [printable(alarm_text(alarm, summary.names)) for alarm in summary.alarms]


def probe_limits(start: Start, probe: int) -> list[float]:
    """Those that are finite."""
    bounds = start.control.probe_bounds(len(start.probes))[:, probe]
    limits: list[float] = bounds[np.isfinite(bounds)].tolist()
    return limits


def period_lines(summary: Summary, most: int = MOST_LISTED) -> list[str]:
    return _listed([_period_line(period, summary.dt) for period in summary.periods], most)


def _period_line(period: float, dt: float | None) -> str:
    return period_text(period, None) + (f", {pace_text(period * dt)}" if dt and period > 1 else "")


def mode_lines(summary: Summary, most: int = MOST_LISTED) -> list[str]:
    return _listed([mode_text(mode) for mode in summary.modes], most)


def _listed(lines: list[str], most: int) -> list[str]:
    return with_the_rest(lines, most - (len(lines) > most), "smaller")


def expert_shares(summary: Summary) -> list[tuple[str, float, str]]:
    """Each expert in use, with its share and its colour."""
    shares = in_use(summary.experts).items()
    return [(short(name), share, expert_colour(name)) for name, share in shares]


def expert_colour(name: str) -> str:
    return EXPERT_COLOURS.get(name, SERIES[-1])


def headline(moment: Moment) -> str:
    samples, steps = moment.summary.samples, moment.start and moment.start.steps
    if moment.phase == "waiting":
        return "waiting for the first sample" if moment.start else "waiting for a run"
    if moment.phase == "running":
        return f"sample {samples}" + (f" of {steps}" if steps else "")
    why = {
        "stalled": f"nothing new for {moment.idle_seconds:.0f} s",
        "failed": printable(moment.summary.error or ""),
        "finished": "the run finished",
        "interrupted": "the run was interrupted",
    }
    return f"the stream stopped after {counted(samples, 'samples')}: {why[moment.phase]}"


def title(summary: Summary) -> str:
    return short(summary.name) or "streamcfsa"


def subtitle(summary: Summary) -> str:
    count = summary.channels
    return f"{counted(count, 'channels')}, {summary.mode}" if count else ""


def node_figures(node: NodeState) -> tuple[str, str, str]:
    """Its samples, its rate and what has gone wrong."""
    if node.health is None:
        return "", "", ""
    faults = ", ".join(fault_counts(node.health.counts))
    rate = "" if node.condition in ("silent", "gone") else number(node.health.rate, unit="/s")
    return str(node.health.samples), rate, faults or "none"


def ahead(horizon: int) -> str:
    return f"{counted(horizon, 'samples')} ahead"


def spread(start: Start, most: int) -> list[int]:
    """Up to `most` channels, evenly spread."""
    count = min(most, start.channels)
    return [index * start.channels // count for index in range(count)]


def channel_name(start: Start, channel: int) -> str:
    if start.length:
        return f"x = {positions(start, np.array(channel)):.3g} m"
    name = short(start.names[channel]) if start.names else str(channel)
    return f"channel {name}" if name.isdigit() else name


def unit(start: Start, *channels: int) -> str:
    """The unit that these channels share; with none named, that of all."""
    units = set(start.units)
    if channels and len(start.units) > 1:
        units = {start.units[channel] for channel in channels}
    return "mixed units" if len(units) > 1 else short("".join(units)) or "stream units"


def positions(start: Start, channels: Array) -> Array:
    return channels * (start.length / max(start.channels - 1, 1) if start.length else 1.0)


def position_label(start: Start) -> str:
    return "position (m)" if start.length else "channel (number)"


def short(text: str) -> str:
    return printable(text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 1] + "…")


def number(value: float | None, style: str = ".3g", unit: str = "") -> str:
    if value is None:
        return "-"
    return f"{value:{'.0f' if style == '.3g' and 100 <= value < 1e9 else style}}{unit}"
