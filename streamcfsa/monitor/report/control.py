"""What the controller did, and what came of it at the probes."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import BASELINE, LIMIT, MEASURED, SERIES, SMALLEST_ERROR
from streamcfsa.monitor.report.digest import LEAST_SPAN, Digest
from streamcfsa.monitor.report.frequencies import draw_responses, draw_spectra, has_spectra
from streamcfsa.monitor.report.section import (
    SHOWN_CYCLES,
    Section,
    add_legend,
    label_time,
    log_scale,
    mark_relearning,
    new_figure,
)

# A tenth of the rms, which must last this many samples, judged over a cycle of at most so many.
TWENTY_DECIBELS, LASTING, LONGEST_WINDOW = 0.1, 1000, 200
# A change is noticed within about this many samples, which do not count against what came before.
LEAD = 32
MOST_WAITS = 5


def control_section(digest: Digest) -> Section:
    below = [draw_spectra] * has_spectra(digest) + [draw_responses] * bool(digest.dynamics)
    figure = new_figure(5.4 + 2.6 * len(below))
    ratios = (2, *[1] * len(below))
    panels = figure.subfigures(len(ratios), squeeze=False, height_ratios=ratios)[:, 0]
    probes, inputs = panels[0].subplots(2, 2, sharex="col")
    _draw_probes(digest, *probes)
    _draw_inputs(digest, *inputs)
    for top, bottom in zip(probes, inputs, strict=True):
        label_time(bottom, top, digest.start.dt)
    waits = times_to_twenty_decibels(digest)
    _mark_moments(digest, probes[0], waits)
    caption = (
        _describe_waits(digest, waits)
        + " The whole run, with each input's range, and then its end. "
        + (
            "The probes are the true values, beside the same seeded run with no control."
            if digest.has_truth
            else "The probes are as measured, and the inputs as the controller sent them."
        )
    )
    if references := digest.start.feedforward:
        named = (
            digest.start.names[at] if digest.start.names else f"channel {at}" for at in references
        )
        caption += f" The controller also read, as reference sensors: {', '.join(named)}."
    for draw, panel in zip(below, panels[1:], strict=True):
        caption += draw(digest, panel)
    if max(len(digest.start.probes), len(digest.start.actuators)) > len(SERIES):
        caption += f" Only the first {len(SERIES)} actuators and probes are drawn."
    panels[0].align_ylabels()
    add_legend(figure)
    return Section("Control", caption, figure)


def times_to_twenty_decibels(digest: Digest) -> dict[int, int | None]:
    """From the start and from each relearning, the samples until 20 dB was reached and held."""
    bins, count = digest.misses, len(digest.start.probes)
    width = math.ceil(min(_disturbance_period(digest), LONGEST_WINDOW) / bins.stretch)
    ends = bins.times + bins.stretch / 2
    left, whole = (
        np.convolve(np.nansum(half**2, axis=1), np.ones(width))[: len(ends)]
        for half in np.hsplit(bins.rms(), [count])
    )
    if not digest.has_truth:
        whole = left[min(digest.first // bins.stretch + width, len(left)) - 1]
    quiet = left < TWENTY_DECIBELS**2 * whole
    starts = sorted(
        {e.seq for e in digest.summary.events if e.kind == "relearning"} | {digest.first}
    )
    waits: dict[int, int | None] = {}
    for start, end in pairwise([*starts, digest.end + bins.stretch + LEAD]):
        within = (ends > start) & (ends <= end - LEAD)
        held = (
            time
            for time in ends[within]
            if quiet[within & (ends >= time) & (ends <= time + LASTING)].all()
        )
        waits[start] = next((math.ceil(time - start) for time in held), None)
    return waits


def _disturbance_period(digest: Digest) -> float:
    """Of its strongest tone. The run's own period may be of the little that control leaves."""
    rows = digest.last_probes if digest.has_truth else digest.last_inputs
    values = np.nan_to_num(rows.values[:, -len(digest.start.probes) :])
    if len(values) < 4 or not np.ptp(values, axis=0).any():
        return digest.span
    power = np.sum(abs(np.fft.rfft(values / abs(values).max(), axis=0)[1:]) ** 2, axis=1)
    return max(len(values) * rows.samples.step / (1 + int(power.argmax())), LEAST_SPAN)


def _shown_samples(digest: Digest) -> float:
    return SHOWN_CYCLES * max(digest.span, _disturbance_period(digest))


def _describe_waits(digest: Digest, waits: dict[int, int | None]) -> str:
    parts = [
        f"{f'{wait} samples' if wait else 'not reached'} from "
        + (f"the relearning at sample {start}" if index else "the start")
        for index, (start, wait) in enumerate(waits.items())
    ]
    more = f"; and {len(parts) - MOST_WAITS} more relearnings" * (len(parts) > MOST_WAITS)
    basis = "" if digest.has_truth else " below the first cycle"
    return f"Time to 20 dB{basis}: {'; '.join(parts[:MOST_WAITS])}{more}."


def _mark_moments(digest: Digest, axes: Axes, waits: dict[int, int | None]) -> None:
    for start, wait in waits.items():
        if wait:
            axes.axvline(start + wait, color=MEASURED, linestyle="-.", lw=1, label="20 dB")
    mark_relearning(axes, digest)


def _draw_probes(digest: Digest, whole: Axes, end: Axes) -> None:
    start, count = digest.start, len(digest.start.probes)
    times, both = digest.last_probes.last(_shown_samples(digest))
    misses = np.maximum(digest.misses.rms(), SMALLEST_ERROR)
    targets = start.control.target(times, count)
    for index, colour in enumerate(SERIES[:count]):
        if digest.has_truth:
            whole.plot(digest.misses.times, misses[:, count + index], color=BASELINE, lw=1)
            end.plot(times, both[:, count + index], color=BASELINE, lw=1, label="no control")
        whole.plot(digest.misses.times, misses[:, index], color=colour)
        end.plot(times, both[:, index], color=colour, label=f"probe or actuator {index}")
        end.plot(times, targets[:, index], ":", color=MEASURED, lw=1, label="reference")
        for limit in labels.probe_limits(start, index):
            end.axhline(limit, color=LIMIT, linestyle="--", lw=1, label="limits")
    log_scale(whole)
    # A plant that starts from rest has no error at first, which would flatten all the rest.
    if len(known := misses[np.isfinite(misses)]):
        whole.set_ylim(bottom=max(whole.get_ylim()[0], np.quantile(known, 0.02) / 10))
    unit = labels.unit(start, *start.probes)
    whole.set_ylabel(f"rms distance from reference\n({unit})")
    end.set_ylabel(f"probe ({unit})")


def _draw_inputs(digest: Digest, whole: Axes, end: Axes) -> None:
    times, inputs = digest.last_inputs.last(_shown_samples(digest))
    ranges = digest.inputs
    for index, (actuator, colour) in enumerate(zip(digest.start.actuators, SERIES, strict=False)):
        low, high = ranges.low[:, index], ranges.high[:, index]
        whole.fill_between(ranges.times, low, high, color=colour, alpha=0.5)
        end.plot(times, inputs[:, index], color=colour, label=f"probe or actuator {index}")
        for axes in whole, end:
            for limit in actuator.lower, actuator.upper:
                axes.axhline(limit, color=LIMIT, linestyle="--", lw=1, label="limits")
            axes.set_ylabel("input (actuator units)")
