"""A run in one sentence."""

from streamcfsa.experiments.found import pace_text
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.wording import printable, target_text
from streamcfsa.monitor.labels import SMALLEST_ERROR, ahead

# Errors within this ratio of each other are called alike.
ALIKE = 1.1
# Beyond this ratio the error is rounding, and the ratio means nothing.
EXACT = 1e6


def verdict(summary: Summary) -> str:
    clauses = [
        c for c in (_cycle(summary), _forecast(summary), _control(summary), _alarms(summary)) if c
    ]
    sentence = "; ".join(clauses)
    if summary.error:
        return f"The run failed ({printable(summary.error)}); until then, {sentence}."
    if summary.interrupted:
        return f"The run was interrupted; until then, {sentence}."
    return f"{sentence[0].upper()}{sentence[1:]}."


def _cycle(s: Summary) -> str:
    if not (s.locked and s.period):
        text = "the stream left its cycle" if s.state == "lost" else "no cycle was found"
        if count := len(s.modes):
            text += f", but {count} damped mode{'s are' if count > 1 else ' is'} in use"
        return text
    cycle = "a steady state" if s.period == 1 else f"a cycle of {s.period:.6g} samples"
    cycle += f" ({pace_text(s.period_seconds)})" if s.period_seconds and s.period != 1 else ""
    again = " again" * any(event.kind == "lost" for event in s.events)
    text = f"the estimator locked{again} on {cycle} at sample {s.locked_at}"
    if others := [f"{period:.6g}" for period in s.periods[1:]]:
        kind = "others" if len(others) > 1 else "another"
        text += f", and found {kind} of {', '.join(others)} samples"
    return text


def _forecast(s: Summary) -> str:
    """At the shortest horizon and at the longest, as either alone can flatter."""
    rows = zip(s.horizons, s.nrmse_by_horizon, s.baseline_by_horizon, strict=False)
    known = (row for row in rows if None not in row)
    ratios = {h: held / (ours or SMALLEST_ERROR) for h, ours, held in known if held}
    if not ratios:
        return ""
    near, far = min(ratios), max(ratios)
    text = f"{_compared(ratios[near])} at {ahead(near)}"
    if far > near:
        also = _compared(ratios[far])
        text += f" and at {far}" if text.startswith(also) else f" and {also} at {far}"
    return f"against holding the last value, the forecast's error is {text}"


def _compared(ratio: float) -> str:
    if ratio > EXACT:
        return "over a million times smaller"
    if 1 / ALIKE < ratio < ALIKE:
        return "about the same"
    times = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"{times:g} times {'smaller' if ratio > 1 else 'larger'}"


def _alarms(s: Summary) -> str:
    if not s.alarms:
        return ""
    if s.alarm_count == 1:
        return f"the pattern broke at sample {s.alarms[0].start}"
    return f"the pattern broke {s.alarm_count} times, last at sample {s.alarms[-1].start}"


def _control(s: Summary) -> str:
    if s.integrated_error is not None:
        return f"on the targets: {target_text(s)}"
    if s.attenuation_db is None:
        return ""
    if not round(s.attenuation_db, 1):
        return "control left the error at the probes as it was"
    change = "cut" if s.attenuation_db >= 0 else "raised"
    return f"control {change} the error at the probes by {abs(s.attenuation_db):.1f} dB"
