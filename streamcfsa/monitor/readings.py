"""A run's headline figures, and what a live view must say before them."""

from typing import NamedTuple

from streamcfsa.experiments.found import pace_text
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.wording import counted, decibels, printable
from streamcfsa.monitor.labels import number, short
from streamcfsa.monitor.live import Moment

_AWAY = ("silent", "failed")
_TONES = {"locked": "good", "controlling": "good", "lost": "bad", "none": "bad"}
# The readings that cannot be current without each node.
_READINGS = {
    "plant": ("rate", "latency"),
    "estimator": ("cycle", "period", "alarms"),
    "forecaster": ("control", "error", "latency"),
}


class Reading(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: str = ""
    """The value is "good", "pending" or "bad"."""


def live_readings(moment: Moment) -> list[Reading]:
    """The headline figures, less those whose node or stream has fallen silent."""
    found = readings(moment.summary)
    if not moment.is_under_way:
        return found
    away = {node.role: node.condition for node in moment.nodes if node.condition in _AWAY}
    if moment.phase == "stalled":
        away.setdefault("plant", "silent")

    def current(reading: Reading) -> Reading:
        lacking = (role for role, own in _READINGS.items() if role in away and reading.label in own)
        if (role := next(lacking, None)) is None:
            return reading
        if reading.label == "control":
            return Reading("control", away[role], f"was {reading.value}", "bad")
        return Reading(reading.label, "-", f"{'stream' if role == 'plant' else role} {away[role]}")

    return [*map(current, found)]


def troubles(moment: Moment) -> list[str]:
    """What a view must say first: which of a running loop's nodes are not at work."""
    lines = []
    for node in moment.nodes if moment.is_under_way else ():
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
        Reading("period", number(s.period, ".6g"), period),
        Reading("error", number(s.nrmse), f"last value: {number(s.baseline_nrmse)}"),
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
    tail = f"99 %: {number(s.latency_p99_ms, unit=' ms')}"
    late = f"{counted(s.missed_deadlines, 'deadlines')} missed" if s.mode == "realtime" else ""
    found += [
        Reading("rate", number(s.rate), "samples/s"),
        Reading("latency", number(s.latency_ms, unit=" ms"), tail),
        Reading("dropped", str(s.dropped), late),
    ]
    # Nothing in a failed run is shown in green.
    return [each._replace(tone="") if s.error and each.tone == "good" else each for each in found]


def _control_reading(s: Summary) -> Reading:
    mode = short(s.control_mode or "none")
    note = printable(s.control_reason or "") or counted(s.fallbacks, "fallbacks")
    return Reading("control", mode, note, _TONES.get(mode, "pending"))


def _target_readings(s: Summary, limited: str) -> list[Reading]:
    overshoot = f"overshoot: {number(s.overshoot, '.1%')}"
    unsettled = "not settled" if s.overshoot is not None else "-"
    settling = unsettled if s.settling_time is None else counted(s.settling_time, "samples")
    return [
        Reading("integrated error", number(s.integrated_error), limited),
        Reading("settling time", settling, overshoot),
    ]
