"""The picture of a series with its scores and alarms."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.labels import ALARM
from streamcfsa.monitor.table_axes import channel_label, time_axis
from streamcfsa.online.status import Alarm

MOST_TRACES = 4
# A longer series is drawn as the range of each of this many stretches.
MOST_POINTS = 4000
# The scores' axis starts here; all that is lower is calm.
LOWEST_SCORE = 0.4


def shade_alarms(axes: Axes, spans: Sequence[tuple[float, float]]) -> None:
    """With an edge, so that an alarm of one sample shows on any axis."""
    for start, end in spans:
        axes.axvspan(start, end, color=ALARM, alpha=0.25, lw=1.5, zorder=0.8, label="alarm")


def draw_alarms(
    figure: Figure,
    table: Table,
    scores: Array,
    alarms: Sequence[Alarm],
    channels: Sequence[int] | None = None,
) -> Axes:
    """A panel for each channel, by default those most at fault. Returns the scores' panel."""
    channels = channels or _worst_channels(alarms, len(table.names))
    figure.set_size_inches(10, 2.4 + 1.5 * len(channels))
    figure.set_layout_engine("constrained")
    *panels, bottom = figure.subplots(len(channels) + 1, sharex=True, squeeze=False)[:, 0]
    times = time_axis(bottom, table, 0, len(scores))
    for axes, channel in zip(panels, channels, strict=True):
        _draw_series(axes, times, table.samples[:, channel].real, color="0.2")
        axes.set_ylabel(channel_label(table, channel), parse_math=False)
        shade_alarms(
            axes, [(times[a.start], times[a.end]) for a in alarms if channel in a.channels]
        )
    _draw_series(bottom, times, np.where(scores > 0, scores, np.nan), color="C0")
    bottom.axhline(1, color=ALARM, linestyle="--", lw=1)
    shade_alarms(bottom, [(times[alarm.start], times[alarm.end]) for alarm in alarms])
    bottom.set(yscale="log", ylabel="score", ylim=(LOWEST_SCORE, 1.5 * max(scores.max(), 2)))
    bottom.yaxis.set_major_formatter("{x:g}")
    bottom.yaxis.set_minor_formatter("")
    title = f"{len(alarms) or 'No'} alarm{'s' * (len(alarms) != 1)}"
    some = f" ({len(channels)} of {len(table.names)} channels)"
    figure.suptitle(title + some * (len(channels) < len(table.names)))
    lowest: Axes = bottom
    return lowest


def _worst_channels(alarms: Sequence[Alarm], count: int) -> list[int]:
    blamed = Counter(channel for alarm in alarms for channel in alarm.channels)
    ranked = [channel for channel, _ in blamed.most_common()] + list(range(min(count, MOST_TRACES)))
    return sorted(list(dict.fromkeys(ranked))[:MOST_TRACES])


def _draw_series(axes: Axes, times: Array, values: Array, **style: Any) -> None:
    if len(values) > 2 * MOST_POINTS:
        starts = np.arange(MOST_POINTS) * len(values) // MOST_POINTS
        ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        times, values = np.repeat(times[starts], 2), np.column_stack(ends).ravel()
    axes.plot(times, values, lw=0.7, **style)
    axes.margins(x=0)
