"""What the controller did, and what came of it at the probes."""

import numpy as np
from matplotlib.axes import Axes

from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import BASELINE, LIMIT, MEASURED, SERIES, SMALLEST_ERROR
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.monitor.report.section import (
    SHOWN_CYCLES,
    Section,
    add_legend,
    label_time,
    log_scale,
    new_figure,
)


def control_section(digest: Digest) -> Section:
    figure = new_figure(5.4)
    probes, inputs = figure.subplots(2, 2, sharex="col")
    _draw_probes(digest, *probes)
    _draw_inputs(digest, *inputs)
    for top, bottom in zip(probes, inputs, strict=True):
        label_time(bottom, top, digest.start.dt)
    figure.align_ylabels()
    add_legend(figure)
    caption = "Left: the whole run, with each input's range. Right: its end. " + (
        "The probes are the true values, beside the same seeded run with no control."
        if digest.has_truth
        else "The probes are as measured, and the inputs as the controller sent them."
    )
    if max(len(digest.start.probes), len(digest.start.actuators)) > len(SERIES):
        caption += f" Only the first {len(SERIES)} actuators and probes are drawn."
    return Section("Control", caption, figure)


def _draw_probes(digest: Digest, whole: Axes, end: Axes) -> None:
    start, count = digest.start, len(digest.start.probes)
    times, both = digest.last_probes.last(SHOWN_CYCLES * digest.span)
    misses = np.maximum(digest.misses.rms(), SMALLEST_ERROR)
    targets = start.control.target(times, count)
    for index, colour in enumerate(SERIES[:count]):
        if digest.has_truth:
            whole.plot(digest.misses.times, misses[:, count + index], color=BASELINE, lw=1)
            end.plot(times, both[:, count + index], color=BASELINE, lw=1, label="no control")
        whole.plot(digest.misses.times, misses[:, index], color=colour)
        end.plot(times, both[:, index], color=colour, label=f"probe or actuator {index}")
        end.plot(times, targets[:, index], ":", color=MEASURED, lw=1, label="reference")
    log_scale(whole)
    unit = labels.unit(start, *start.probes)
    whole.set_ylabel(f"rms distance from reference\n({unit})")
    end.set_ylabel(f"probe ({unit})")


def _draw_inputs(digest: Digest, whole: Axes, end: Axes) -> None:
    times, inputs = digest.last_inputs.last(SHOWN_CYCLES * digest.span)
    ranges = digest.inputs
    for index, (actuator, colour) in enumerate(zip(digest.start.actuators, SERIES, strict=False)):
        low, high = ranges.low[:, index], ranges.high[:, index]
        whole.fill_between(ranges.times, low, high, color=colour, alpha=0.5)
        end.plot(times, inputs[:, index], color=colour, label=f"probe or actuator {index}")
        for axes in whole, end:
            for limit in actuator.lower, actuator.upper:
                axes.axhline(limit, color=LIMIT, linestyle="--", lw=1, label="limits")
            axes.set_ylabel("input (actuator units)")
