"""A run in plain lines: its progress, and its summary."""

import sys
from collections import defaultdict
from collections.abc import Sequence

import msgspec

from streamcfsa.experiments.found import found_rows
from streamcfsa.experiments.summary import Summary
from streamcfsa.nodes.alarm_text import alarm_text
from streamcfsa.stream.messages import Counts, Event, Numbers, Stop

# A summary lists the newest few; each was printed as it happened.
MOST_ALARMS = 5


def printable(text: str) -> str:
    """Text from a file or a socket, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, plural: str) -> str:
    return f"{count} {plural.removesuffix('s') if count == 1 else plural}"


def decibels(value: float) -> str:
    return f"{value:z.1f} dB"


def event_line(event: Event) -> str:
    return f"sample {event.seq}: " * (event.seq >= 0) + printable(event.text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def print_event(event: Event) -> None:
    say(event_line(event))


def progress_line(summary: Summary, steps: int | None) -> str:
    parts = [f"{summary.samples}{f'/{steps}' if steps else ''} samples", summary.state]
    if len(summary.periods) > 1:
        parts.append(f"periods {', '.join(f'{period:.6g}' for period in summary.periods)}")
    elif summary.period:
        parts.append(f"period {summary.period:.6g}")
    if summary.nrmse is not None:
        parts.append(f"error {summary.nrmse:.2g} (last value {_number(summary.baseline_nrmse)})")
    if summary.integrated_error is not None:
        parts.append(f"integrated error {summary.integrated_error:.4g}")
    elif summary.attenuation_db is not None:
        parts.append(f"attenuation {decibels(summary.attenuation_db)}")
    if count := summary.alarm_count:
        parts.append(counted(count, "alarms"))
    parts.append(f"{_rate(summary.rate)}/s")
    if summary.latency_ms is not None:
        parts.append(f"latency {_milliseconds(summary.latency_ms)}")
    return "  ".join([*parts, f"dropped {summary.dropped}"])


def describe(summary: Summary) -> str:
    ending = "failed" if summary.error else "interrupted" if summary.interrupted else "done"
    title = (
        f"{printable(summary.name) or 'run'}: {ending}, {counted(summary.samples, 'samples')} "
        f"of {counted(summary.channels, 'channels')}, {summary.mode}"
    )
    errors = error_rows(summary.horizons, summary.nrmse_by_horizon, summary.baseline_by_horizon)
    rows = [*_cycle(summary), *errors, *_alarms(summary), *_control(summary), *_timing(summary)]
    return "\n".join([title, *(f"  {label:<14} {text}" for label, text in rows)])


def describe_node(stop: Stop) -> str:
    """The last words of a node that ran alone."""
    parts = [counted(stop.samples, "samples")]
    if stop.status:
        parts.append(stop.status.state)
        parts += [f"period {stop.status.period:.6g}"] if stop.status.period else []
    if stop.nrmse and stop.baseline:
        parts.append(f"error {_number(stop.nrmse[0])} (last value {_number(stop.baseline[0])})")
    if stop.attenuation_db is not None:
        parts.append(f"attenuation {decibels(stop.attenuation_db)}")
    if stop.latency_ms is not None:
        parts += [f"latency {_milliseconds(stop.latency_ms)}", f"{stop.dropped} dropped"]
    return f"{stop.node}: {', '.join([*parts, *fault_counts(stop.counts)])}"


def error_rows(horizons: Sequence[int], nrmse: Numbers, baseline: Numbers) -> list[tuple[str, str]]:
    lines = [
        f"{horizon} ahead: {_number(ours)}, against {_number(theirs)} for the last value"
        for horizon, ours, theirs in zip(horizons, nrmse, baseline, strict=False)
        if ours is not None
    ]
    return [("" if index else "error (nrmse)", line) for index, line in enumerate(lines)]


def _cycle(summary: Summary) -> list[tuple[str, str]]:
    s = summary
    found = found_rows(s.periods, s.modes, s.experts, s.dt)
    found = [(label, printable(text)) for label, text in found]
    if not (s.locked and s.period):
        why = "no, the cycle was lost" if s.state == "lost" else "no cycle found"
        return [("locked", why), *found]
    return [
        ("locked", f"at sample {s.locked_at}, confidence {s.confidence:.3f}"),
        ("transient", counted(s.transient or 0, "samples")),
        *found,
    ]


def _alarms(summary: Summary) -> list[tuple[str, str]]:
    if summary.score is None and not summary.alarms:
        return []
    lines = [printable(alarm_text(alarm, summary.names)) for alarm in summary.alarms[-MOST_ALARMS:]]
    if earlier := summary.alarm_count - len(lines):
        lines.insert(0, f"{earlier} earlier, and then:")
    none = "none" if summary.score else "none, since it first learns from about 500 samples"
    return [("" if index else "alarms", line) for index, line in enumerate(lines or [none])]


def _control(summary: Summary) -> list[tuple[str, str]]:
    if not summary.controlled:
        return []
    parts = [printable(summary.control_mode or "no controller")]
    if summary.control_reason:
        parts[0] += f" ({printable(summary.control_reason)})"
    if summary.at_limits is not None:
        parts.append(f"at a limit {summary.at_limits:.0%} of the time")
    if changes := sum(event.kind == "relearned" for event in summary.events):
        parts.append(f"{counted(changes, 'changes')} of plant relearned")
    rows = [("control", ", ".join([*parts, counted(summary.fallbacks, "fallbacks")]))]
    if summary.attenuation_db is not None:
        rows.append(("attenuation", decibels(summary.attenuation_db)))
    if summary.integrated_error is not None:
        rows.append(("targets", target_text(summary)))
    if summary.beyond_limits is not None:
        rows.append(("probe limits", limit_text(summary)))
    return rows


def target_text(summary: Summary) -> str:
    parts, wait = [], summary.settling_time
    if summary.overshoot is not None:
        parts.append(
            "a move did not settle" if wait is None else f"settling time {counted(wait, 'samples')}"
        )
        parts.append(f"overshoot {summary.overshoot:.1%}")
    return ", ".join([*parts, f"integrated error {summary.integrated_error:.4g}"])


def limit_text(summary: Summary) -> str:
    return f"passed by at most {summary.beyond_limits:.3g}" if summary.beyond_limits else "kept"


def _timing(summary: Summary) -> list[tuple[str, str]]:
    rows = [("rate", f"{_rate(summary.rate)} samples/s")]
    if summary.latency_ms is not None:
        tail = f"{_milliseconds(summary.latency_p99_ms)} at the 99th percentile"
        rows.append(("latency", f"{_milliseconds(summary.latency_ms)} median, {tail}"))
    losses = [f"{summary.dropped} dropped"]
    if summary.mode == "realtime":
        losses += [
            counted(summary.missed_deadlines, "missed deadlines"),
            counted(summary.restarts, "restarts"),
        ]
    rows.append(("losses", ", ".join(losses)))
    alike = defaultdict(list)
    for role, counts in summary.counts.items():
        if faults := fault_counts(msgspec.structs.replace(counts, missed_deadlines=0, fallbacks=0)):
            alike[", ".join(faults)].append(role)
    rows += [("", f"{', '.join(roles)}: {faults}") for faults, roles in alike.items()]
    return rows


def fault_counts(counts: Counts) -> list[str]:
    named = msgspec.structs.asdict(counts).items()
    return [counted(count, name.replace("_", " ")) for name, count in named if count]


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.3g}"


def _milliseconds(value: float | None) -> str:
    return f"{value:.0f} ms" if value and value >= 100 else f"{_number(value)} ms"


def _rate(rate: float) -> str:
    return f"{rate:.0f}" if rate >= 100 else f"{rate:.3g}"
