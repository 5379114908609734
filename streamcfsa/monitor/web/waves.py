"""The stream against its forecast: a wave across the channels, or traces in time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, Div, Select, TextInput
from bokeh.plotting import figure

from streamcfsa.monitor import labels
from streamcfsa.monitor.channels import channel_at, find_channel
from streamcfsa.monitor.labels import FORECAST, MEASURED
from streamcfsa.monitor.web.canvas import (
    CARD,
    GAP,
    TIME,
    abreast,
    add_alarm_strips,
    add_readout,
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
TRACE_HEIGHT = 220
PICKING_HINT = "or click the wave"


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
        self.plots = wave, close_up
        self._curves = [_add_curves(plot, axes[0], dots=True) for plot in self.plots]
        self.layout = abreast(wave, close_up)

    def show(self, snapshot: Snapshot) -> None:
        x, past = labels.positions(self._start, snapshot.channels), snapshot.measured
        send(self._range, x=x, low=np.fmin.reduce(past), high=np.fmax.reduce(past))
        ours = snapshot.forecast[0]
        for (measured, forecast), less in zip(self._curves, (0, ours), strict=True):
            lower, upper = snapshot.lower[0] - less, snapshot.upper[0] - less
            send(measured, x=x, y=(newest := past[-1] - less))
            send(forecast, x=x, y=ours - less, lower=lower, upper=upper, measured=newest)


class Traces:
    def __init__(self, start: Start) -> None:
        channels = labels.spread(start, MOST_TRACES)
        self._traces = [_Trace(start, channel) for channel in channels]
        cards = [trace.with_menu() for trace in self._traces]
        pairs = [cards[first : first + 2] for first in range(0, len(cards), 2)]
        rows = [abreast(*pair) for pair in pairs]
        self.layout = column(*rows, sizing_mode="stretch_width", spacing=GAP)

    def show(self, snapshot: Snapshot) -> None:
        for trace in self._traces:
            trace.show(snapshot)

    def mark(self, alarms: Sequence[Alarm]) -> None:
        for trace in self._traces:
            trace.mark(alarms)


class PickedTrace:
    """Any one channel of a wide stream. `pick` asks the forecaster for it."""

    def __init__(self, start: Start, pick: Callable[[int | None], None]) -> None:
        self._start, self._pick, self._trace = start, pick, _Trace(start, None)
        ways = "number or position (0.5 m)" if start.length else "name or number"
        self._box = TextInput(placeholder=f"A channel's {ways}", width=290, margin=0)
        self._box.on_change("value", lambda attr, old, new: self._find(new))
        self._note = Div(text=PICKING_HINT, render_as_text=True, disable_math=True)
        self._trace.plot.visible = False
        top = abreast(self._box, self._note, least=None)
        top.margin = 8
        self.layout = column(top, self._trace.plot, sizing_mode="stretch_width", styles=CARD)

    def pick_at(self, position: float | None) -> None:
        if position is not None:
            self._choose(channel_at(self._start, position))

    def _find(self, text: str) -> None:
        channel = find_channel(self._start, text)
        if channel is None and text.strip():
            self._note.text = "No one channel is called that."
        else:
            self._choose(channel)

    def _choose(self, channel: int | None) -> None:
        self._pick(channel)
        self._trace.plot.visible = channel is not None
        self._trace.choose(channel)
        self._tell()

    def _tell(self) -> None:
        if (channel := self._trace.channel) is None:
            self._note.text = PICKING_HINT
            return
        name = labels.channel_name(self._start, channel)
        name += f" (channel {channel})" * (name != f"channel {channel}")
        self._note.text = name + ": waiting for its samples" * (not self._trace.has_samples)

    def show(self, snapshot: Snapshot) -> None:
        had_samples = self._trace.has_samples
        self._trace.show(snapshot)
        if self._trace.has_samples != had_samples:
            self._tell()

    def mark(self, alarms: Sequence[Alarm]) -> None:
        self._trace.mark(alarms)


class _Trace:
    def __init__(self, start: Start, channel: int | None) -> None:
        self._start, self.has_samples = start, False
        self._snapshot: Snapshot | None = None
        self.plot = canvas("", TIME, "", height=TRACE_HEIGHT, styles={})
        self._measured, self._forecast = _add_curves(self.plot, "sample", dots=False)
        self._alarms = add_alarm_strips(self.plot)
        self.choose(channel)

    def with_menu(self) -> Any:
        names = [(str(c), labels.channel_name(self._start, c)) for c in range(self._start.channels)]
        menu = Select(options=[*names], value=str(self.channel), margin=(6, 0, 0, 68))

        def choose(attr: str, old: str, new: str) -> None:
            if new in dict(names):
                self.choose(int(new))

        menu.on_change("value", choose)
        return column(menu, self.plot, sizing_mode="stretch_width", styles=CARD)

    def choose(self, channel: int | None) -> None:
        self.channel = channel
        if channel is not None:
            self.plot.yaxis.axis_label = plain(labels.unit(self._start, channel))
        if self._snapshot:
            self.show(self._snapshot)

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = s = snapshot
        found = np.flatnonzero(s.channels == self.channel)[:1]
        if len(found) or self.has_samples:
            past, ahead = (s.samples, s.targets) if len(found) else (found, found)
            y, lower, upper = (each[:, found].ravel() for each in (s.forecast, s.lower, s.upper))
            send(self._measured, x=past, y=s.measured[:, found].ravel())
            send(self._forecast, x=ahead, y=y, lower=lower, upper=upper)
        self.has_samples = bool(len(found))

    def mark(self, alarms: Sequence[Alarm]) -> None:
        if self._snapshot:
            own = (alarm for alarm in alarms if self.channel in alarm.channels)
            send_alarms(self._alarms, own, self._snapshot.samples[0])
            self.plot.legend.items[-1].visible = len(self._alarms.data["x"]) > 0


def _add_curves(plot: figure, x: str, dots: bool) -> tuple[ColumnDataSource, ColumnDataSource]:
    measured, forecast = source("x", "y"), source("x", "y", "lower", "upper", *["measured"] * dots)
    ours = {"source": forecast, "color": FORECAST}
    plot.varea("x", "lower", "upper", alpha=0.25, legend_label="95 % interval", **ours)
    ahead = plot.line("x", "y", width=2, legend_label="forecast", **ours)
    theirs = {"source": measured, "color": MEASURED, "legend_label": "measured"}
    if dots:
        plot.scatter("x", "y", size=2, **theirs)
        add_readout(plot, ahead, x, measured="measured", y="forecast")
    else:
        add_readout(plot, plot.line("x", "y", width=1.3, **theirs), x, y="measured")
        add_readout(plot, ahead, x, y="forecast")
    return measured, forecast
