"""The stream against its forecast: a wave across the channels, or traces in time."""

from collections.abc import Sequence

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Select
from bokeh.plotting import figure

from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import FORECAST, MEASURED
from streamcfsa.monitor.web.canvas import (
    CARD,
    GAP,
    TIME,
    add_alarm_strips,
    canvas,
    plain,
    send,
    send_alarms,
    source,
)
from streamcfsa.online.status import Alarm
from streamcfsa.stream.messages import Snapshot, Start

# Two rows of two; each has a menu of all the channels.
MOST_TRACES = 4
TRACE_HEIGHT = 180


class Wave:
    def __init__(self, start: Start) -> None:
        self._start = start
        axes = labels.position_label(start), f"value ({labels.unit(start)})"
        wave = canvas("Measured and predicted wave", *axes)
        self._range = source("x", "low", "high")
        # The range also keeps the axis still while the wave swings.
        wave.varea("x", "low", "high", source=self._range, color="#eef1f4", legend_label="range")
        # At the scale of the wave, a good forecast's interval is thinner than its line.
        close_up = canvas("The same, less the forecast", *axes)
        self._curves = [_add_curves(plot, dots=True) for plot in (wave, close_up)]
        self.layout = row(wave, close_up, sizing_mode="stretch_width", spacing=GAP)

    def show(self, snapshot: Snapshot) -> None:
        x, past = labels.positions(self._start, snapshot.channels), snapshot.measured
        send(self._range, x=x, low=np.fmin.reduce(past), high=np.fmax.reduce(past))
        ours = snapshot.forecast[0]
        for (measured, forecast), less in zip(self._curves, (0, ours), strict=True):
            lower, upper = snapshot.lower[0] - less, snapshot.upper[0] - less
            send(measured, x=x, y=past[-1] - less)
            send(forecast, x=x, y=ours - less, lower=lower, upper=upper)


class Traces:
    def __init__(self, start: Start) -> None:
        self._traces = [_Trace(start, c) for c in labels.spread(start, MOST_TRACES)]
        cards = [trace.layout for trace in self._traces]
        pairs = [cards[first : first + 2] for first in range(0, len(cards), 2)]
        rows = [row(*pair, sizing_mode="stretch_width", spacing=GAP) for pair in pairs]
        self.layout = column(*rows, sizing_mode="stretch_width", spacing=GAP)

    def show(self, snapshot: Snapshot) -> None:
        for trace in self._traces:
            trace.show(snapshot)

    def mark(self, alarms: Sequence[Alarm]) -> None:
        for trace in self._traces:
            trace.mark(alarms)


class _Trace:
    def __init__(self, start: Start, channel: int) -> None:
        self._start, self._channel = start, channel
        self._snapshot: Snapshot | None = None
        names = [(str(c), labels.channel_name(start, c)) for c in range(start.channels)]
        menu = Select(options=[*names], value=str(channel), margin=(6, 0, 0, 68))
        menu.on_change("value", self._choose)
        self._plot = canvas("", TIME, labels.unit(start, channel), height=TRACE_HEIGHT, styles={})
        self._measured, self._forecast = _add_curves(self._plot, dots=False)
        self._alarms = add_alarm_strips(self._plot)
        self.layout = column(menu, self._plot, sizing_mode="stretch_width", styles=CARD)

    def _choose(self, attr: str, old: str, new: str) -> None:
        if new in map(str, range(self._start.channels)):
            self._channel = int(new)
            self._plot.yaxis.axis_label = plain(labels.unit(self._start, self._channel))
            if self._snapshot:
                self.show(self._snapshot)

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = s = snapshot
        for c in np.flatnonzero(s.channels == self._channel):
            send(self._measured, x=s.samples, y=s.measured[:, c])
            interval = {"lower": s.lower[:, c], "upper": s.upper[:, c]}
            send(self._forecast, x=s.targets, y=s.forecast[:, c], **interval)

    def mark(self, alarms: Sequence[Alarm]) -> None:
        if self._snapshot:
            own = (alarm for alarm in alarms if self._channel in alarm.channels)
            send_alarms(self._alarms, own, self._snapshot.samples[0])
            self._plot.legend.items[-1].visible = len(self._alarms.data["x"]) > 0


def _add_curves(plot: figure, dots: bool) -> tuple[ColumnDataSource, ColumnDataSource]:
    measured, forecast = source("x", "y"), source("x", "y", "lower", "upper")
    ours = {"source": forecast, "color": FORECAST}
    plot.varea("x", "lower", "upper", alpha=0.25, legend_label="95 % interval", **ours)
    plot.line("x", "y", width=2, legend_label="forecast", **ours)
    theirs = {"source": measured, "color": MEASURED, "legend_label": "measured"}
    if dots:
        plot.scatter("x", "y", size=2, **theirs)
    else:
        plot.line("x", "y", width=1.3, **theirs)
    return measured, forecast
