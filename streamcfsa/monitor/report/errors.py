"""The forecast's error, by time and by horizon."""

import numpy as np
from matplotlib.axes import Axes

from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import BASELINE, FORECAST, SMALLEST_ERROR
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.monitor.report.section import (
    Section,
    add_legend,
    label_time,
    log_scale,
    mark_alarms,
    mark_locks,
    new_figure,
)

HEADING = "Error by time and by horizon"
# More bars than this leave no room for their numbers.
MOST_NUMBERED = 4


def error_section(digest: Digest) -> Section:
    if not np.isfinite(digest.errors.rms()).any():
        return Section(HEADING, "The recording holds no forecast whose sample had arrived.")
    figure = new_figure(3.6)
    by_time, by_horizon = figure.subplots(1, 2, width_ratios=(5, 2))
    _draw_by_time(by_time, digest)
    _draw_by_horizon(by_horizon, digest)
    add_legend(figure)
    since = "lock or start of control" if digest.summary.controlled else "lock"
    stretch = f"since the newest {since}, if any" if digest.is_whole else "at the end"
    caption = (
        "Errors are against the measured values, noise included, beside those of holding the last "
        f"value. Those by horizon are taken {stretch}, and "
        "divided by the stream's standard deviation."
    )
    return Section(HEADING, caption, figure)


def _draw_by_time(axes: Axes, digest: Digest) -> None:
    horizons, times = digest.start.horizons, digest.errors.times
    ours, theirs = np.hsplit(np.maximum(digest.errors.rms(), SMALLEST_ERROR), 2)
    for horizon, alpha in {max(horizons): 0.35, min(horizons): 1.0}.items():
        for errors, name, colour in (ours, "forecast", FORECAST), (theirs, "last value", BASELINE):
            curve, label = errors[:, horizons.index(horizon)], f"{name}, {horizon} ahead"
            # Where only a block's last state is forecast, stretches without any are no gaps.
            shown = np.isfinite(curve) | (digest.start.block == 1)
            axes.plot(times[shown], curve[shown], color=colour, alpha=alpha, lw=1.1, label=label)
    heights, along = np.full(len(digest.refits), 0.02), axes.get_xaxis_transform()
    axes.plot(digest.refits, heights, "|", color="0.45", mew=0.6, transform=along, label="refit")
    mark_locks(axes, digest)
    mark_alarms(axes, digest)
    log_scale(axes)
    axes.margins(y=0.1)
    axes.set_ylabel(f"rms error ({labels.unit(digest.start)})")
    label_time(axes, axes, digest.start.dt)


def _draw_by_horizon(axes: Axes, digest: Digest) -> None:
    s = digest.summary
    rows = sorted(zip(s.horizons, s.nrmse_by_horizon, s.baseline_by_horizon, strict=False))
    table = np.array(rows, float).reshape(-1, 3)
    errors, places = np.maximum(table[:, 1:], SMALLEST_ERROR), np.arange(len(table))
    if np.isfinite(errors).any():
        for column, (side, colour) in enumerate(((-0.2, FORECAST), (0.2, BASELINE))):
            bars = axes.bar(places + side, errors[:, column], 0.4, color=colour)
            if len(rows) <= MOST_NUMBERED:
                axes.bar_label(bars, fmt="%.2g", fontsize=8)
        log_scale(axes)
        axes.set_ylim(np.nanmin(errors) / 10, np.nanmax(errors) * 3)
    axes.set_xticks(places, [str(row[0]) for row in rows])
    axes.set(xlabel="horizon (samples)", ylabel="rms error ÷ deviation")
    axes.grid(False, axis="x")
    axes.margins(x=0.04)
