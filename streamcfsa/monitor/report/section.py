"""One figure of the report with its words, and what the figures share."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogFormatter

from streamcfsa.monitor.labels import EVENT_COLOURS
from streamcfsa.monitor.report.digest import Digest

WIDTH = 11.0
# Enough of the run's end to see it repeat.
SHOWN_CYCLES = 3


class Section(NamedTuple):
    heading: str
    caption: str
    figure: Figure | None = None


def new_figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def add_legend(figure: Figure) -> None:
    """One row under the figure, with each label once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=7, frameon=False)


def label_time(bottom: Axes, top: Axes, dt: float | None, what: str = "time") -> None:
    """Samples below, as in every message, and seconds above where they are known."""
    bottom.set_xlabel(f"{what} (samples)")
    if dt:
        seconds = top.secondary_xaxis(
            "top", functions=(lambda n: np.multiply(n, dt), lambda t: np.divide(t, dt))
        )
        seconds.xaxis.set_major_formatter(EngFormatter("s"))
        seconds.locator_params("x", nbins=6)
        seconds.tick_params(colors="0.45")


def log_scale(axes: Axes) -> None:
    """With plain numbers, as Matplotlib's own are mathematics, which is turned off."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def mark_locks(axes: Axes, digest: Digest) -> None:
    for event in digest.summary.events:
        if colour := EVENT_COLOURS.get(event.kind):
            axes.axvline(event.seq, color=colour, linestyle="--", linewidth=1, label=event.kind)
