"""A loop with set-points: each probe beside its target and its limits, and the inputs below."""

from matplotlib.axes import Axes

from streamcfsa.experiments.wording import limit_text, target_text
from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import LIMIT, MEASURED, SERIES
from streamcfsa.monitor.report.digest import Bins, Digest
from streamcfsa.monitor.report.frequencies import draw_responses
from streamcfsa.monitor.report.section import (
    Section,
    add_legend,
    label_time,
    mark_relearning,
    new_figure,
)

# In inches.
ROW, RESPONSES = 1.9, 2.6


def target_section(digest: Digest) -> Section:
    start, summary = digest.start, digest.summary
    count = min(len(start.probes), len(SERIES))
    heights = [ROW * (count + 1) + 0.5] + [RESPONSES] * bool(digest.dynamics)
    figure = new_figure(sum(heights))
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    *probes, inputs = panels[0].subplots(count + 1, sharex=True)
    for probe, axes in enumerate(probes):
        _draw_probe(digest, probe, axes)
    _draw_inputs(digest, inputs)
    mark_relearning(probes[0], digest)
    label_time(inputs, probes[0], start.dt)
    caption = "The true probes" if digest.has_truth else "The measured probes"
    caption += " beside their targets, and then the inputs."
    if summary.integrated_error is not None:
        caption += f" Over the whole run, with its start: {target_text(summary)}."
    if summary.beyond_limits is not None:
        caption += f" The probes' limits were {limit_text(summary)}."
    if digest.dynamics:
        caption += draw_responses(digest, panels[1])
    if max(len(start.probes), len(start.actuators)) > len(SERIES):
        caption += f" Only the first {len(SERIES)} actuators and probes are drawn."
    panels[0].align_ylabels()
    add_legend(figure)
    return Section("Control", caption, figure)


def _draw_probe(digest: Digest, probe: int, axes: Axes) -> None:
    start, levels, count = digest.start, digest.levels, len(digest.start.probes)
    _draw_range(axes, levels, probe)
    if probe in start.control.aimed_probes(count):
        target = levels.high[:, count + probe]
        axes.step(levels.times, target, ":", where="mid", color=MEASURED, lw=1.2, label="target")
    for limit in labels.probe_limits(start, probe):
        axes.axhline(limit, color=LIMIT, linestyle="--", lw=1, label="limits")
    channel = start.probes[probe]
    axes.set_ylabel(f"{labels.channel_name(start, channel)}\n({labels.unit(start, channel)})")


def _draw_inputs(digest: Digest, axes: Axes) -> None:
    for index, actuator in enumerate(digest.start.actuators[: len(SERIES)]):
        _draw_range(axes, digest.moves, index)
        for limit in actuator.lower, actuator.upper:
            axes.axhline(limit, color=LIMIT, linestyle="--", lw=1, label="limits")
    axes.set_ylabel("input\n(actuator units)")


def _draw_range(axes: Axes, bins: Bins, column: int) -> None:
    """All that it covered in each stretch, so that no peak is averaged away."""
    low, high, label = bins.low[:, column], bins.high[:, column], f"probe or actuator {column}"
    axes.fill_between(bins.times, low, high, color=SERIES[column], lw=1.2, label=label)
