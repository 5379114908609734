"""The words, units and colours that every view shares. Users' text in them is not yet escaped."""

from typing import NamedTuple

import numpy as np

from streamcfsa.experiments.found import in_use, mode_text, pace_text, period_text, with_the_rest
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.wording import counted, decibels, fault_counts, printable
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

_AWAY = ("silent", "failed")
_TONES = {"locked": "good", "controlling": "good", "lost": "bad", "none": "bad"}
# The node that each reading comes from.
_SOURCES = dict.fromkeys(("cycle", "period", "alarms"), "estimator")
_SOURCES |= dict.fromkeys(("control", "error"), "forecaster")
_SOURCES |= dict.fromkeys(("rate", "latency"), "plant")


class Reading(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: str = ""
    """The value is "good", "pending" or "bad"."""


def live_readings(moment: Moment) -> list[Reading]:
    """The headline figures, less those whose node or stream has fallen silent."""
    found = readings(moment.summary)
    if moment.phase not in ("running", "stalled"):
        return found
    away = {node.role: node.condition for node in moment.nodes if node.condition in _AWAY}
    if moment.phase == "stalled":
        away.setdefault("plant", "silent")

    def current(reading: Reading) -> Reading:
        if (role := _SOURCES.get(reading.label, "")) not in away:
            return reading
        if reading.label == "control":
            return Reading("control", away[role], f"was {reading.value}", "bad")
        return Reading(reading.label, "-", f"{'stream' if role == 'plant' else role} {away[role]}")

    return [*map(current, found)]


def troubles(moment: Moment) -> list[str]:
    """What a view must say first: which of a running loop's nodes are not at work."""
    lines = []
    for node in moment.nodes if moment.phase in ("running", "stalled") else ():
        if node.condition in _AWAY and node.role != "recorder":
            is_controller = node.role == "forecaster" and moment.summary.controlled
            what = "is silent" if node.condition == "silent" else "has failed"
            line = f"The {'controller' if is_controller else node.role} {what}"
            line += f": no word for {node.quiet_seconds:.0f} s." if node.quiet_seconds else "."
            if is_controller and (count := moment.summary.fallbacks):
                line += f" The plant has fallen back {counted(count, 'times')}."
            lines.append(line)
    return lines


def old_plots(moment: Moment) -> str | None:
    if moment.stale_seconds is None:
        return None
    return f"The plots are {moment.stale_seconds:.0f} s old."


def readings(summary: Summary) -> list[Reading]:
    """The headline figures."""
    s = summary
    since = f"at sample {s.locked_at}" if s.locked and s.locked_at is not None else ""
    period = "samples" if s.period else ""
    if s.period == 1:
        period = "sample, a steady state"
    elif s.period_seconds:
        period += f", {pace_text(s.period_seconds)}"
    found = [
        *([_control_reading(s)] if s.controlled else []),
        Reading("cycle", s.state, since, _TONES.get(s.state, "pending")),
        Reading("period", _number(s.period, ".6g"), period),
        Reading("error", _number(s.nrmse), f"last value: {_number(s.baseline_nrmse)}"),
    ]
    if s.score is not None or s.alarms:
        newest = f"newest at {s.alarms[-1].start}" if s.alarms else ""
        found.append(Reading("alarms", str(s.alarm_count), newest))
    if s.controlled:
        limited = f"{s.at_limits:.0%} at a limit" if round(s.at_limits or 0, 2) else ""
        if s.integrated_error is None:
            attenuation = "-" if s.attenuation_db is None else decibels(s.attenuation_db)
            found.append(Reading("attenuation", attenuation, limited))
        else:
            found += _target_readings(s, limited)
    tail = f"99 %: {_number(s.latency_p99_ms, unit=' ms')}"
    late = f"{counted(s.missed_deadlines, 'deadlines')} missed" if s.mode == "realtime" else ""
    return [
        *found,
        Reading("rate", _number(s.rate), "samples/s"),
        Reading("latency", _number(s.latency_ms, unit=" ms"), tail),
        Reading("dropped", str(s.dropped), late),
    ]


def ongoing_alarm(moment: Moment) -> str | None:
    s = moment.summary
    if moment.phase in ("running", "stalled") and s.alarm:
        return printable(f"ALARM: {alarm_text(s.alarm, s.names)}")
    return None


def alarm_lines(summary: Summary) -> list[str]:
    return [printable(alarm_text(alarm, summary.names)) for alarm in summary.alarms]


def _control_reading(s: Summary) -> Reading:
    mode = short(s.control_mode or "none")
    note = printable(s.control_reason or "") or counted(s.fallbacks, "fallbacks")
    return Reading("control", mode, note, _TONES.get(mode, "pending"))


def _target_readings(s: Summary, limited: str) -> list[Reading]:
    overshoot = f"overshoot: {_number(s.overshoot, '.1%')}"
    unsettled = "not settled" if s.overshoot is not None else "-"
    settling = unsettled if s.settling_time is None else counted(s.settling_time, "samples")
    return [
        Reading("integrated error", _number(s.integrated_error), limited),
        Reading("settling time", settling, overshoot),
    ]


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
    rate = "" if node.condition in ("silent", "gone") else _number(node.health.rate, unit="/s")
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


def _number(value: float | None, style: str = ".3g", unit: str = "") -> str:
    if value is None:
        return "-"
    return f"{value:{'.0f' if style == '.3g' and 100 <= value < 1e9 else style}}{unit}"
