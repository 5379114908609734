"""One figure of the report with its words, and what the figures share."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogFormatter, NullFormatter

from streamcfsa.experiments.found import long_unit
from streamcfsa.monitor.alarm_plot import shade_alarms
from streamcfsa.monitor.labels import EVENT_COLOURS
from streamcfsa.monitor.report.digest import Digest

# In inches. On a phone, the narrow one leaves the labels their size.
WIDTH, NARROW = 11.0, 4.4
# Enough of the run's end to see it repeat.
SHOWN_CYCLES = 3
RELEARNING_COLOURS = {"relearning": "#d9822b", "relearned": "#1d8a4e"}


class Section(NamedTuple):
    heading: str
    caption: str
    figure: Figure | None = None
    narrow: Callable[[], Figure] | None = None
    """For a drawing that cannot become charts: its form for a phone. It may reuse `figure`."""


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure((width, height), layout="constrained")


def add_legend(figure: Figure, columns: int = 7) -> None:
    """One row under the figure, with each label once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def label_time(bottom: Axes, top: Axes, dt: float | None, what: str = "time") -> None:
    """Samples below, as in every message, and the plant's time above where it is known."""
    bottom.set_xlabel(f"{what} (samples)")
    if dt:
        unit = long_unit(dt * usual_tick(top))
        step = dt / unit[1] if unit else dt
        above = top.secondary_xaxis(
            "top", functions=(lambda n: np.multiply(n, step), lambda t: np.divide(t, step))
        )
        above.xaxis.set_major_formatter(partial(_in_unit, unit[0]) if unit else EngFormatter("s"))
        above.xaxis.set_minor_formatter(NullFormatter())
        if top.get_xscale() == "linear":
            above.locator_params("x", nbins=6)
        above.tick_params(colors="0.45")


def usual_tick(axes: Axes) -> float:
    """A typical length along the horizontal axis, by which to choose its unit."""
    low, high = axes.get_xlim()
    return float((high - low) / 3 if axes.get_xscale() == "linear" else np.sqrt(low * high))


def _in_unit(plural: str, value: float, _: int) -> str:
    return f"{value:g} {plural.removesuffix('s') if value == 1 else plural}"


def log_scale(axes: Axes) -> None:
    """With plain numbers, as Matplotlib's own are mathematics, which is turned off."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def mark_locks(axes: Axes, digest: Digest) -> None:
    for event in digest.summary.events:
        if colour := EVENT_COLOURS.get(event.kind):
            axes.axvline(event.seq, color=colour, linestyle="--", linewidth=1, label=event.kind)


def mark_alarms(axes: Axes, digest: Digest, channel: int | None = None) -> None:
    alarms = (a for a in digest.summary.alarms if channel is None or channel in a.channels)
    shade_alarms(axes, [(alarm.start, alarm.end) for alarm in alarms])


def mark_relearning(axes: Axes, digest: Digest) -> None:
    for event in digest.summary.events:
        if colour := RELEARNING_COLOURS.get(event.kind):
            axes.axvline(event.seq, color=colour, linestyle="--", lw=1.2, label=event.kind)


def mark_periods(axes: Axes, periods: Sequence[float]) -> None:
    for period, dashes in zip(periods, cycle(("--", "-.", ":"))):
        label = f"cycle of {period:.6g} samples"
        axes.axvline(period, color=EVENT_COLOURS["locked"], linestyle=dashes, lw=1.2, label=label)
